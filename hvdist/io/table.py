"""A file's columns, before it is decided which of them are objectives, and which rows count."""

import re
from bisect import bisect_right
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hvdist.arrays import MAX_POINTS, Floats, Ints
from hvdist.io.column_roles import Role, role_of, words_of
from hvdist.io.streams import FileError, check_size

MAX_COLUMNS = 100_000  # each takes Python's time, and more than this are surely a transposed table
_PLAIN_NAME = re.compile(r"[^\W\d][\w./]*")


def check_shape(rows: int, columns: int) -> None:
    if rows > MAX_POINTS:
        raise FileError(f"its rows are over the limit of {MAX_POINTS:,}")
    if columns > MAX_COLUMNS:
        raise FileError(f"{columns:,} columns are over the limit of {MAX_COLUMNS:,}")
    check_size(4 * rows * columns)


def as_list(cells: Any) -> list[Any]:
    if isinstance(cells, list):
        return cells
    return list(cells.to_pylist() if hasattr(cells, "to_pylist") else cells.tolist())


# Arrow's own conversions import pandas, which takes longer than reading a million rows.


def as_numpy(cells: Any) -> Any:
    """Arrow's numbers, in chunks or not, as a NumPy array. Nulls become NaN."""
    if cells.null_count or not len(cells):
        return cells.to_numpy(zero_copy_only=False)
    chunks = [np.from_dlpack(chunk) for chunk in getattr(cells, "chunks", [cells]) if len(chunk)]
    return np.concatenate(chunks) if chunks[1:] else chunks[0]


def as_arrow(texts: list[str]) -> Any:
    import pyarrow as pa

    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.StringArray.from_buffers(len(texts), *map(pa.py_buffer, (offsets, b"".join(encoded))))


@dataclass(eq=False)
class Column:
    name: str | None
    cells: Any  # as they came: a list, a NumPy array or an Arrow array
    numbers: Floats | None = None  # None for labels; NaN where a cell is missing or unreadable
    unreadable: dict[int, str] = field(default_factory=dict)  # by row, the text that is no number
    fault: str | None = None  # why no cell of it can be used
    is_index: bool = False
    is_text: bool = False  # whether its cells are texts that may stand for numbers
    amounts: list[str] | None = None  # its texts less the unit that all of them have
    is_doubtful: bool = False  # whether its cells, such as 0:00:03, may be numbers or labels
    whole: tuple[str, Any] | None = None  # the name and cells of the Arrow column that it is from

    @property
    def words(self) -> str:
        return words_of(self.name or "")

    @property
    def role(self) -> Role | None:
        return role_of(self.name)

    @property
    def is_empty(self) -> bool:
        return self.is_text and self.numbers is None and not any(as_list(self.cells[:999]))

    @property
    def holds_numbers(self) -> bool:
        return self.numbers is not None or self.fault is not None or self.is_doubtful

    def at(self, rows: Ints) -> Any:
        """The cells in these rows, in the same kind of container."""
        cells = self.cells
        return [cells[row] for row in rows] if isinstance(cells, list) else cells.take(rows)

    def distinct(self) -> tuple[list[Any], Ints]:
        """Its values in order of first appearance, and the index among those of each row's
        value."""
        if isinstance(self.cells, list):
            places: dict[Any, int] = {}
            codes = [places.setdefault(cell, len(places)) for cell in self.cells]
            return list(places), np.array(codes, np.int64)
        import pyarrow as pa
        import pyarrow.compute as pc

        cells = pa.chunked_array([self.cells]) if isinstance(self.cells, np.ndarray) else self.cells
        values = pc.unique(cells)
        return values.to_pylist(), as_numpy(pc.index_in(cells, values))


@dataclass
class LineNumbers:
    """The line of each row of a text, kept as runs of rows on consecutive lines."""

    rows: list[int] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def __getitem__(self, row: int) -> int:
        run = bisect_right(self.rows, row) - 1
        return self.lines[run] + row - self.rows[run]

    def note(self, row: int, line: int) -> None:
        if not self.rows or line - row != self.lines[-1] - self.rows[-1]:
            self.rows.append(row)
            self.lines.append(line)


@dataclass
class Table:
    columns: list[Column]
    rows: int
    set_starts: list[int] = field(default_factory=lambda: [0])
    lines: LineNumbers | None = None
    declared: list[int] = field(default_factory=list)  # the objectives, by the file's own word
    maximised: list[int] = field(default_factory=list)  # likewise
    variables: list[int] = field(default_factory=list)  # likewise, where a user named the columns
    declaring: list[int] = field(default_factory=list)  # the column whose name says all that
    marks_are_sure: bool = False  # whether the program that wrote it says which rows count
    names_are_sure: bool = True  # not if they come from a comment, which may be mere prose
    is_transposed: bool = False
    decimal: str = "."  # the decimal mark that goes with its separator
    matrix: tuple[list[int], Floats] | None = None  # some columns, and the array that holds them

    @property
    def names(self) -> list[str | None]:
        return [column.name for column in self.columns]

    @property
    def named_by_user(self) -> list[int]:
        """A problem's own variables and objectives, among which `status` or `set` mean nothing
        else."""
        return self.variables + self.declared if self.variables else []

    def place(self, row: int) -> str:
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"

    def title(self, index: int) -> str:
        name = self.columns[index].name
        return repr(name) if name and not name.isidentifier() else name or f"column {index + 1}"

    def option(self, flag: str, indices: list[int]) -> str:
        """A flag that chooses these columns, in words that any shell passes on as they are."""
        every, words = self.names, [self.columns[k].name or "" for k in indices]
        if words[10:] or not all(_PLAIN_NAME.fullmatch(w) and every.count(w) == 1 for w in words):
            runs = np.split(np.add(indices, 1), np.flatnonzero(np.diff(indices) != 1) + 1)
            # A lone number could be taken for a column's name.
            words = [
                f"{r[0]}-{r[-1]}" if len(r) > 1 or str(r[0]) in every else f"{r[0]}" for r in runs
            ]
        return f"{flag} {','.join(words)}"

    def titles(self, indices: list[int]) -> str:
        titles = [self.title(k) for k in indices]
        return ", ".join(titles if len(titles) <= 12 else [*titles[:6], "...", *titles[-5:]])

    def numbers_of(self, indices: list[int]) -> Floats:
        if self.matrix is not None and self.matrix[0] == indices:
            return self.matrix[1]
        numbers = np.empty((self.rows, len(indices)))
        for place, k in enumerate(indices):
            numbers[:, place] = self.columns[k].numbers
        return numbers
