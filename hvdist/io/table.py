"""A file's columns, before it is decided which of them are objectives, and which rows count."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hvdist.inputs.arrays import MAX_POINTS, Flags, Floats, Ints
from hvdist.io import cells
from hvdist.io.cells import Kind
from hvdist.io.options import FileError
from hvdist.io.streams import check_size

MAX_COLUMNS = 100_000  # each takes Python's time, and more than this are surely a transposed table
KIND_SAMPLE = 500  # cells that tell what a long column holds, unless few of them differ
_PLAIN_NAME = re.compile(r"[^\W\d][\w./]*", re.ASCII)


def check_shape(rows: int, columns: int) -> None:
    if rows > MAX_POINTS:
        raise FileError(f"its rows are over the limit of {MAX_POINTS:,}")
    if columns > MAX_COLUMNS:
        raise FileError(f"{columns:,} columns are over the limit of {MAX_COLUMNS:,}")
    check_size(4 * rows * columns)


@lru_cache(4096)
def words_of(name: str) -> str:
    """A name in lower case with single spaces: "solutionID" and "Solution-Id" are "solution id"."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)", " ", name.replace("#", " no "))
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def as_list(values: Any) -> list[Any]:
    if isinstance(values, list):
        return values
    return list(values.to_pylist() if hasattr(values, "to_pylist") else values.tolist())


# Arrow's own conversions import pandas, which takes longer than reading a million rows.


def as_arrow(values: list[str] | NDArray[Any]) -> Any:
    import pyarrow as pa

    if isinstance(values, list):
        encoded = [text.encode(errors="replace") for text in values]
        offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
        buffers = map(pa.py_buffer, (offsets, b"".join(encoded)))
        return pa.StringArray.from_buffers(len(values), *buffers)
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    if values.dtype.kind not in "iuf":
        return pa.array(values)
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])


def as_numpy(numbers: Any, out: NDArray[Any]) -> NDArray[Any]:
    """Fill `out` with Arrow's numbers. Nulls become NaN."""
    end = 0
    for chunk in getattr(numbers, "chunks", [numbers]):
        start, end = end, end + len(chunk)
        if end > start:
            out[start:end] = chunk.to_numpy(False) if chunk.null_count else np.from_dlpack(chunk)
    return out


@dataclass(eq=False)
class Column:
    name: str | None
    cells: Any  # an Arrow array
    is_index: bool = False  # as the file says
    is_item: bool = False  # of a list in each row
    whole: tuple[str, Any] | None = None  # the name and cells of the Arrow column that it is from

    @property
    def words(self) -> str:
        return words_of(self.name or "")

    @cached_property
    def is_text(self) -> bool:
        return str(self.cells.type) in ("string", "large_string")

    @cached_property
    def texts(self) -> list[str]:
        return _stripped(self.cells)

    @cached_property
    def plain(self) -> Any:
        """Arrow's floats, if it reads all of the cells as they are."""
        import pyarrow as pa

        kind = self.cells.type
        if pa.types.is_duration(kind):
            microseconds = self.cells.cast(pa.duration("us"), safe=False).cast(pa.int64())
            return as_arrow(as_numpy(microseconds, np.empty(len(self.cells))) / 1e6)
        if self.is_text or re.match("u?int|.*float|double|decimal|null", str(kind)[:9]):
            with suppress(pa.ArrowInvalid):
                self.cells[:1].cast(pa.float64(), safe=False)  # a long column fails slowly
                return self.cells.cast(pa.float64(), safe=False)
        return None

    @cached_property
    def kind(self) -> Kind:
        if self.cells.null_count == len(self.cells) > 0:
            return Kind.NOTHING
        if self.plain is not None:
            return Kind.DURATIONS if "duration" in str(self.cells.type) else Kind.NUMBERS
        if not self.is_text:
            return Kind.LABELS
        if len(self.cells) <= KIND_SAMPLE:
            return cells.kind_of(self.texts)
        rows = np.linspace(0, len(self.cells) - 1, KIND_SAMPLE).astype(int).tolist()
        sample = [(self.cells[row].as_py() or "").strip() for row in rows]
        if 10 * len(set(sample)) < KIND_SAMPLE:  # a few results may lie among many placeholders
            sample = _stripped(self.cells.unique()[:KIND_SAMPLE])
        return cells.kind_of(sample)

    @cached_property
    def digits(self) -> list[str]:
        return cells.digits_in(self.texts)

    def read(self, decimal: str, out: Floats) -> Floats:
        """Fill `out` with its numbers. A cell that is none gives NaN."""
        if self.plain is not None and (decimal == "." or not self.is_text):
            return as_numpy(self.plain, out)
        if self.kind is Kind.DURATIONS:
            out[:] = [cells.as_seconds(text) for text in self.texts]
        else:
            out[:] = [cells.as_float(digits, decimal) for digits in self.digits]
        return out

    @cached_property
    def numbers(self) -> Floats:
        """Its numbers under its own decimal mark: enough to judge the column by."""
        has_commas = self.plain is None and "," in map(cells.decimal_mark_in, self.digits)
        return self.read("," if has_commas else ".", np.empty(len(self.cells)))

    def throughout(self, holds: Callable[[Floats], Flags]) -> bool:
        """Whether all of its numbers pass a test. The first rows usually settle that."""
        if self.kind is not Kind.NUMBERS:
            return False
        first = Column(None, self.cells[:99]) if len(self.cells) > KIND_SAMPLE else self
        return bool(holds(first.numbers).all() and holds(self.numbers).all())

    @property
    def is_whole(self) -> bool:
        return self.throughout(lambda numbers: (numbers == np.rint(numbers)) | np.isnan(numbers))

    @property
    def counts_rows(self) -> bool:
        return self.throughout(lambda n: (n == n[:1] + np.arange(len(n))) & np.isin(n[:1], (0, 1)))

    @cached_property
    def distinct(self) -> tuple[list[str], Ints]:
        """Its values as texts, in which 1 and 1.0 are the same, and which of them each row has."""
        import pyarrow as pa

        given = as_arrow(self.texts) if pa.types.is_nested(self.cells.type) else self.cells
        encoded = given.dictionary_encode(null_encoding="encode")
        encoded = encoded.combine_chunks() if hasattr(encoded, "chunks") else encoded
        places: dict[str, int] = {}
        texts = (re.sub(r"^(-?\d+)\.0*$", r"\1", text) for text in _stripped(encoded.dictionary))
        merged = np.array([places.setdefault(text, len(places)) for text in texts], np.int64)
        return list(places), merged[as_numpy(encoded.indices, np.empty(len(given), np.int64))]


def _stripped(values: Any) -> list[str]:
    """As texts, without any space or single quotes around them."""
    texts = ["" if value is None else str(value).strip() for value in values.to_pylist()]
    return [text[1:-1] if len(text) > 1 and text[0] == text[-1] == "'" else text for text in texts]


@dataclass
class Table:
    columns: list[Column]
    rows: int
    set_starts: list[int] = field(default_factory=lambda: [0])
    lines: NDArray[Any] | None = None  # of each row, in a text
    decimal: str = "."  # the mark of a number such as 1.250, unless other cells show the other
    is_transposed: bool = False
    notes: list[str] = field(default_factory=list)
    doubts: list[FileError] = field(default_factory=list)  # which a choice of columns settles
    names_are_sure: bool = True  # those from a comment may be mere prose
    # What the file declares.
    declared: list[int] = field(default_factory=list)  # the objectives
    maximised: list[int] = field(default_factory=list)
    variables: list[int] = field(default_factory=list)
    extras: list[int] = field(default_factory=list)  # of a function, which say nothing to hvdist
    declaring: list[int] = field(default_factory=list)  # see declaration.py
    bookkeeping: dict[int, str] = field(default_factory=dict)  # and whose it is
    marks_are_sure: bool = False  # all that look like marks of rows are such

    @property
    def names(self) -> list[str | None]:
        return [column.name for column in self.columns]

    def place(self, row: int) -> str:
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"

    def title(self, index: int) -> str:
        name = self.columns[index].name
        return repr(name) if name and not name.isidentifier() else name or f"column {index + 1}"

    def titles(self, indices: list[int]) -> str:
        titles = [self.title(k) for k in indices]
        return ", ".join(titles if len(titles) <= 12 else [*titles[:6], "...", *titles[-5:]])

    def choice(self, indices: list[int]) -> str:
        """These columns as the value of an option, in words that any shell passes on."""
        every = self.names
        words = [every[k] or "" for k in indices]
        if len(words) <= 10 and all(
            _PLAIN_NAME.fullmatch(w) and every.count(w) == 1 for w in words
        ):
            return ",".join(words)
        runs = np.split(np.add(indices, 1), np.flatnonzero(np.diff(indices) != 1) + 1)
        # A lone number could be taken for a column's name.
        ranges = (
            f"{r[0]}-{r[-1]}" if len(r) > 1 or str(r[0]) in every else f"{r[0]}" for r in runs
        )
        return ",".join(ranges)

    def transposed(self) -> "Table":
        """Its names become labels, and a first column of labels the names."""
        first, sets = self.columns[0], len(self.set_starts)
        has_names = first.kind is Kind.LABELS or first.name == ""
        data = self.columns[1:] if has_names else self.columns
        height = self.rows // sets
        if self.set_starts != list(range(0, self.rows, height)):
            raise FileError("its sets differ in their number of rows, and so cannot be transposed")
        check_shape(sets * len(data), height)
        names = first.texts[:height] if has_names else [None] * height
        columns = [
            Column(name, as_arrow([c.texts[top + k] for top in self.set_starts for c in data]))
            for k, name in enumerate(names)
        ]
        if any(column.name for column in data):
            labels = [column.name or "" for column in data] * sets
            columns.insert(0, Column(first.name, as_arrow(labels), is_index=True))
        starts = [len(data) * number for number in range(sets)]
        return Table(columns, sets * len(data), starts, decimal=self.decimal, is_transposed=True)
