"""Reading a table of text, block by block: its rows, and the breaks between its sets.

Arrow parses the blocks of a long file. Any that it cannot, and all of a short file, are cut into
cells here, which is slow but can say what is wrong and where.
"""

import re
from bisect import bisect_right
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from hvdist.io.cells import MISSING, NUMBER, is_plain_float, numbers_in, text_column
from hvdist.io.comments import name_from_comments
from hvdist.io.dialect import SPACES, Line, cut, joined_where_quoted
from hvdist.io.layout import (
    ROW_NAMES,
    SAMPLE,
    Layout,
    content_of,
    find_layout,
    is_blank,
    is_marked,
    unmarked,
)
from hvdist.io.lines import BLOCK, decoded
from hvdist.io.options import Reading
from hvdist.io.raw import FileError
from hvdist.io.table import Column, LineNumbers, Table, as_arrow, as_numpy, check_shape

_MARKS = (b"#", b"%", b"/")
_MARKED, _BLANK = rb"[ \t]*(?:#|%|//)", rb'[ \t,;|"]*\n'
_NULLS = sorted({spelt for word in MISSING for spelt in (word, word.upper(), word.title())})


def _has_line(start: bytes, block: bytes) -> bool:
    """A search for a line feed is many times quicker than one for `^`."""
    return bool(re.match(start, block) or re.search(b"\n" + start, block))


def usual_decimal_mark(separator: str) -> str:
    return "," if separator == ";" else "."


def read_text(
    blocks: Iterator[bytes], reading: Reading, separator: str | None = None
) -> tuple[Table, str]:
    """The table, and its separator."""
    head = b""
    for block in blocks:
        head += block
        if len(head) > 2 * BLOCK or len(content_of(decoded(head).split("\n"))) > 2 * SAMPLE:
            break
    lines = decoded(head).split("\n")
    layout, following = find_layout(lines, reading.header, separator), next(blocks, None)
    body = _Body(layout, reading, is_long=following is not None)
    body.add_lines(head)
    for block in chain([following], blocks) if following is not None else ():
        body.add_block(block)
    if not body.rows:
        if any(
            unmarked(line) and not is_blank(line)
            for line in lines[layout.width == 0 and layout.last_above :]
        ):
            raise FileError("it has no rows of numbers, only names or comments")
        return Table([], 0), SPACES
    return body.table(), layout.separator


class _Body:
    """Collects the rows. In a long file, columns that are plainly floats are not kept as text."""

    def __init__(self, layout: Layout, reading: Reading, is_long: bool) -> None:
        self._layout, self._reading, self._is_long = layout, reading, is_long
        self.rows, self._line, self._numbers = 0, 1, LineNumbers()
        self._breaks: list[int] = []  # the lines that are blank or comments
        self._commented_rows: list[int] = []
        self._octave_names = 0
        cells = [[row[k] for row in layout.sample if k < len(row)] for k in range(layout.width)]
        commas = any("," in cell and NUMBER.fullmatch(cell) for cell in chain(*cells))
        usual, floats = (
            usual_decimal_mark(layout.separator),
            is_long and not commas and reading.decimal != ",",
        )
        self._floats = [
            k for k in range(layout.width) if floats and is_plain_float(cells[k], usual)
        ]
        self._float_rows = (
            bytearray()
        )  # grows in place, where joining arrays would double the memory
        self._unreadable: dict[int, dict[int, str]] = {k: {} for k in self._floats}
        self._texts: dict[int, list[Any]] = {
            k: [] for k in range(layout.width) if k not in self._unreadable
        }

    def add_block(self, block: bytes) -> None:
        is_odd = b"\0" in block or (
            any(mark in block for mark in _MARKS) and _has_line(_MARKED, block)
        )
        count, first = int(np.count_nonzero(np.frombuffer(block, np.uint8) == 10)), self.rows
        if is_odd or not self._parsed(block, count):
            self.add_lines(block)
            return
        self._numbers.note(first, self._line)
        self._line += count

    def add_lines(self, block: bytes) -> None:
        layout, lines = self._layout, decoded(block, self._line).split("\n")[:-1]
        rows = [line for line in enumerate(lines, self._line) if self._is_row(*line)]
        rows = joined_where_quoted(rows, layout.separator) if b'"' in block else rows
        for row, (number, _) in enumerate(rows, self.rows):
            self._numbers.note(row, number)
        self._line += len(lines)
        if self._is_long and self.rows and rows:
            spaced = layout.separator == SPACES
            tidy = "".join(f"{' '.join(line.split()) if spaced else line}\n" for _, line in rows)
            if not (spaced and re.search(r"""["'#]|//""", tidy)) and self._parsed(
                tidy.encode(), len(rows)
            ):
                return
        self._cut(rows)

    def _is_row(self, number: int, line: str) -> bool:
        layout = self._layout
        if number <= layout.last_above:
            return False
        if is_blank(line):
            # A spreadsheet writes an empty row as its tabs alone. That is not a break between sets.
            self._breaks += [number] * (not line or line != "\t" * (layout.width - 1))
            return False
        if not is_marked(line) or layout.is_marked_row(line):
            return True
        self._breaks.append(number)
        self._commented_rows += [number] * layout.fits(unmarked(line))
        self._octave_names += line.startswith("# name: ")
        return False

    def _parsed(self, block: bytes, count: int) -> bool:
        """Whether Arrow read it as `count` plain rows, which are then added."""
        import pyarrow as pa
        from pyarrow import csv

        separator, names = self._layout.separator, list(map(str, range(self._layout.width)))
        if separator == SPACES:
            block = block.replace(b"\t", b" ") if b"\t" in block else block
            if any(mark in block for mark in (b'"', b"'", b"#", b"/")):
                return False
        kinds = {
            name: pa.string() if k in self._texts else pa.float64() for k, name in enumerate(names)
        }
        try:
            table = csv.read_csv(
                pa.BufferReader(block),
                csv.ReadOptions(column_names=names, block_size=BLOCK // 8),
                csv.ParseOptions(delimiter=separator),
                csv.ConvertOptions(column_types=kinds, null_values=_NULLS),
            )
        except pa.ArrowMemoryError:
            raise
        except pa.ArrowException:  # also if a cap on memory leaves no room for its threads
            return False
        has_gaps = not self._floats or any(table.column(k).null_count for k in self._floats)
        if table.num_rows != count or (has_gaps and _has_line(_BLANK, block)):
            return False
        if (
            separator == SPACES
            and (has_gaps or self._texts)
            and (b"  " in block or b" \n" in block or _has_line(b" ", block))
        ):
            return False
        floats = np.empty((count, len(self._floats)))
        for place, k in enumerate(self._floats):
            floats[:, place] = as_numpy(table.column(k))
        for k, parts in self._texts.items():
            parts += table.column(k).chunks
        self._added(floats)
        return True

    def _cut(self, rows: list[Line]) -> None:
        layout, width = self._layout, self._layout.width
        cells = [cut(line, layout.separator) for _, line in rows]
        for (number, _), row in zip(rows, cells, strict=True):
            # Under a header, a short row has empty cells, which matter only in an objective.
            is_unclear = len(row) < width and (not layout.names or layout.separator == SPACES)
            if len(row) > width or (is_unclear and not self._reading.skip_incomplete):
                count = f"{len(row)} value{'s' * (len(row) != 1)}"
                hint = "; --skip-incomplete passes over such rows" * is_unclear
                raise FileError(f"{count} where other rows have {width}{hint}", f"line {number}")
            if is_unclear and layout.separator == SPACES:
                row.clear()  # nothing tells which of its cells are missing
            row += [""] * (width - len(row))
        floats = np.empty((len(rows), len(self._floats)))
        for place, k in enumerate(self._floats):
            texts = [row[k] for row in cells]
            floats[:, place] = numbers_in(texts, self._unreadable[k], self.rows)
            for at in (at for at, text in enumerate(texts) if "," in text):
                floats[at, place], self._unreadable[k][self.rows + at] = np.nan, texts[at]
        for k, parts in self._texts.items():
            texts = [row[k] for row in cells]
            parts.append(as_arrow(texts) if self._is_long else texts)
        self._added(floats)

    def _added(self, floats: np.ndarray) -> None:
        self.rows += len(floats)
        check_shape(self.rows, self._layout.width)
        self._float_rows += floats.reshape(-1).data

    def _column(self, k: int, name: str | None, floats: np.ndarray) -> Column:
        if k not in self._texts:
            numbers = floats[:, self._floats.index(k)]
            return Column(name, numbers, numbers, self._unreadable[k])
        if not self._is_long:
            return text_column(name, self._texts[k][0])
        import pyarrow as pa

        return text_column(name, pa.chunked_array(self._texts[k], pa.string()))

    def table(self) -> Table:
        layout, numbers = self._layout, self._numbers
        floats = np.frombuffer(self._float_rows).reshape(self.rows, len(self._floats))
        names: list[Any] = layout.names or [None] * layout.width
        columns = [self._column(k, name, floats) for k, name in enumerate(names)]
        table = Table(columns, self.rows, lines=numbers, matrix=(self._floats, floats))
        table.notes, table.doubts = layout.notes, layout.doubts
        if names[0] == ROW_NAMES:
            first, columns[0].name = columns[0].numbers, ""
            if first is not None and (len(np.unique(first)) < len(first) or np.any(first % 1)):
                cause = f"{layout.width} values, but the header above names {layout.width - 1}"
                raise FileError(cause, table.place(0))
        if layout.names is None:
            name_from_comments(table, layout.comments, layout.separator)
        if lines := self._commented_rows:
            rows = (
                f"{len(lines)} rows that are commented out, from"
                if lines[1:]
                else "a row that is commented out, on"
            )
            table.notes.append(f"passed over {rows} line {lines[0]}")
        if self._octave_names > 1:
            table.doubts.append("it holds several of Octave's variables, which were taken as sets")
        runs = {bisect_right(numbers.lines, line) for line in self._breaks} - {0, len(numbers.rows)}
        if layout.separator == SPACES:
            table.set_starts += sorted(numbers.rows[run] for run in runs)
        elif runs:
            table.notes.append("took all rows as one set, passing over empty rows and comments")
        return table
