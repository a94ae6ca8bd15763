"""Reading a table of text, block by block: its rows, and the breaks between its sets.

Arrow parses the blocks of a long file. Any that it cannot, and all of a short file, are cut into
cells here, which is slow but can say what is wrong and where.
"""

import re
from bisect import bisect_right
from collections.abc import Container, Iterator
from itertools import chain, pairwise, takewhile
from typing import Any

import numpy as np

from hvdist.errors import counted
from hvdist.io.cells import MISSING_WORDS, NUMBER, is_plain_float, numbers_in, stripped, text_column
from hvdist.io.column_evidence import is_whole
from hvdist.io.comments import name_from_comments
from hvdist.io.dialect import (
    SPACES,
    NumberedLine,
    cells_of,
    comment_text,
    is_blank,
    is_comment,
    joined_where_quoted,
)
from hvdist.io.layout import LAYOUT_LINES, ROW_NAMES, Layout, content_of, find_layout
from hvdist.io.lines import BLOCK_BYTES, decoded
from hvdist.io.reading_log import Doubt, ReadingLog
from hvdist.io.streams import FileError
from hvdist.io.table import Column, LineNumbers, Table, as_arrow, as_numpy, check_shape

_COMMENT_BYTES = (b"#", b"%", b"/")
_COMMENT_LINE, _BLANK_LINE = rb"[ \t]*(?:#|%|//)", rb'[ \t,;|"]*\n'
_NULLS = sorted({spelt for word in MISSING_WORDS for spelt in (word, word.upper(), word.title())})


def _has_line(start: bytes, block: bytes) -> bool:
    """Whether a line starts so. A search for a line feed is many times quicker than one for `^`."""
    return bool(re.match(start, block) or re.search(b"\n" + start, block))


def read_text(
    blocks: Iterator[bytes], log: ReadingLog, separator: str = "", as_text: Container[int] = ()
) -> Table:
    head, lines = b"", [""]
    for block in blocks:
        lines = decoded(head := head + block).split("\n")
        if len(head) > 2 * BLOCK_BYTES or len(content_of(enumerate(lines))) > 2 * LAYOUT_LINES:
            break
    layout, following = find_layout(lines, log, separator), next(blocks, None)
    body = _Body(layout, log, following is not None, as_text)
    body.add_lines(head)
    if following is not None:
        for block in chain([following], blocks):
            body.add_block(block)
    start = layout.last_above if layout.width == 0 else 0
    rest = lines[start:]
    if not body.rows and any(comment_text(line) and not is_blank(line) for line in rest):
        raise FileError("it has no rows of numbers, only names or comments")
    return body.table() if body.rows else Table([], 0)


class _Body:
    """Collects the rows. In a long file, columns that are plainly floats are not kept as text."""

    def __init__(
        self, layout: Layout, log: ReadingLog, is_long: bool, as_text: Container[int]
    ) -> None:
        self._layout, self._log, self._is_long = layout, log, is_long
        self._decimal = "," if layout.separator == ";" else "."
        self.rows, self._line, self._numbers = 0, 1, LineNumbers()
        self._breaks: list[int] = []  # the lines that are blank or comments
        self._headers: list[int] = []  # the lines on which the header comes again
        self._commented_rows: list[int] = []
        self._variables: list[str] = []  # Octave's
        cells = [[row[k] for row in layout.sample if k < len(row)] for k in range(layout.width)]
        commas = any("," in cell and NUMBER.fullmatch(cell) for cell in chain(*cells))
        commas = commas or log.options.decimal == ","
        self._floats: list[int] = []
        if is_long and not commas:
            parsed = (k for k in range(layout.width) if k not in as_text)
            self._floats = [k for k in parsed if is_plain_float(cells[k], self._decimal)]
        self._float_rows = bytearray()  # grows in place, where joining would double the memory
        self._unreadable: dict[int, dict[int, str]] = {k: {} for k in self._floats}
        self._texts: dict[int, Any] = {
            k: [] for k in range(len(cells)) if k not in self._unreadable
        }

    def add_block(self, block: bytes) -> None:
        header = b"" if self._floats else self._layout.header.encode()  # or Arrow stumbles itself
        is_odd = b"\0" in block or self._variables or (header and header in block)
        is_odd = is_odd or (
            any(mark in block for mark in _COMMENT_BYTES) and _has_line(_COMMENT_LINE, block)
        )
        count, first = int(np.count_nonzero(np.frombuffer(block, np.uint8) == 10)), self.rows
        if is_odd or not self._parsed(block, count):
            self.add_lines(block)
            return
        self._numbers.note(first, self._line)
        self._line += count

    def add_lines(self, block: bytes) -> None:
        layout, lines = self._layout, decoded(block, self._line).split("\n")[:-1]
        rows = list(enumerate(lines, self._line))
        rows = joined_where_quoted(rows, layout.separator) if b'"' in block else rows
        rows = [line for line in rows if self._is_row(*line)]
        for row, (number, _) in enumerate(rows, self.rows):
            self._numbers.note(row, number)
        self._line += len(lines)
        if self._is_long and self.rows and rows:
            spaced = layout.separator == SPACES
            tidy = "".join(f"{' '.join(line.split()) if spaced else line}\n" for _, line in rows)
            if self._parsed(tidy.encode(), len(rows)):
                return
        self._cut(rows)

    def _is_row(self, number: int, line: str) -> bool:
        layout = self._layout
        if number <= layout.last_above:
            return False
        if is_blank(line):
            # A spreadsheet writes an empty row as its tabs alone. That is not a break between sets.
            if not line or line != "\t" * (layout.width - 1):
                self._breaks.append(number)
            return False
        if line == layout.header and re.search(r"[^\W\d]", line):
            self._headers.append(number)
            return False
        if not is_comment(line) or layout.is_row_like_comment(line):
            wanted = self._log.options.array
            return not (wanted and self._variables) or wanted == self._variables[-1]
        self._breaks.append(number)
        if layout.fits(comment_text(line)):
            self._commented_rows.append(number)
        self._variables += re.findall(r"^# name: (\w+)$", line)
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
        kinds = {n: pa.string() if int(n) in self._texts else pa.float64() for n in names}
        try:
            table = csv.read_csv(
                pa.BufferReader(block),
                csv.ReadOptions(column_names=names, block_size=BLOCK_BYTES // 8),
                csv.ParseOptions(delimiter=separator),
                csv.ConvertOptions(column_types=kinds, null_values=_NULLS),
            )
        except pa.ArrowMemoryError:
            raise
        except pa.ArrowException:  # also if a cap on memory leaves no room for its threads
            return False
        has_gaps = not self._floats or any(table.column(k).null_count for k in self._floats)
        if table.num_rows != count or (has_gaps and _has_line(_BLANK_LINE, block)):
            return False
        may_shift = separator == SPACES and (has_gaps or self._texts)
        if may_shift and (b"  " in block or b" \n" in block or _has_line(b" ", block)):
            return False
        floats = np.empty((count, len(self._floats)))
        for place, k in enumerate(self._floats):
            floats[:, place] = as_numpy(table.column(k))
        for k, parts in self._texts.items():
            parts += table.column(k).chunks
        self._added(floats)
        return True

    def _cut(self, rows: list[NumberedLine]) -> None:
        layout, width = self._layout, self._layout.width
        is_padded = layout.separator == "|" or f"{layout.separator} " in layout.header
        cells = [cells_of(line, layout.separator, verbatim=not is_padded) for _, line in rows]
        for (number, _), row in zip(rows, cells, strict=True):
            # Under a header, a short row has empty cells, which matter only in an objective.
            is_unclear = len(row) < width and (not layout.names or layout.separator == SPACES)
            if len(row) > width or (is_unclear and not self._log.options.skip_incomplete):
                count = counted(len(row), "value")
                hint = "; --skip-incomplete passes over such rows" if is_unclear else ""
                raise FileError(f"{count} where other rows have {width}{hint}", f"line {number}")
            if is_unclear and layout.separator == SPACES:
                row.clear()  # nothing tells which of its cells are missing
            row += [""] * (width - len(row))
        floats = np.empty((len(rows), len(self._floats)))
        for place, k in enumerate(self._floats):
            texts = stripped([row[k] for row in cells])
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
        layout, log = self._layout, self._log
        floats = np.frombuffer(self._float_rows).reshape(self.rows, len(self._floats))
        names: list[Any] = layout.names or [None] * layout.width
        columns = [self._column(k, name, floats) for k, name in enumerate(names)]
        table = Table(columns, self.rows, lines=self._numbers, matrix=(self._floats, floats))
        table.decimal = self._decimal
        if names[0] == ROW_NAMES:
            _place_short_header(table, log)
        for column in takewhile(lambda c: re.fullmatch(r"|Unnamed: [\d.]+", str(c.name)), columns):
            column.is_index = is_whole(column)  # pandas and R give their indices no names
        if layout.names is None:
            name_from_comments(table, layout.comments, layout.separator, log)
        if lines := self._commented_rows:
            rows = f"{len(lines)} rows that are" if lines[1:] else "a row that is"
            log.notes.append(f"passed over {rows} commented out, from line {lines[0]}")
        if self._variables[1:] and not log.options.array:
            choice = " or ".join(f"--array {name}" for name in self._variables[:12])
            log.guess("Octave's variables were taken as sets", if_wrong=choice)
        is_spaced, gaps = layout.separator == SPACES, self._rows_after(self._breaks)
        table.set_starts += self._rows_after(self._headers + (self._breaks if is_spaced else []))
        if gaps and not is_spaced and not (log.options.union or log.options.by):
            what = "its rows were taken as one set, across empty rows and comments"
            has_blocks = all(b - a > 1 for a, b in pairwise([0, *gaps, self.rows]))
            if has_blocks and not self._headers and all(c.holds_numbers for c in columns):
                log.guess(what, "--union", "number the sets in a column named set")
            else:
                log.notes.append(what)
        return table

    def _rows_after(self, lines: list[int]) -> list[int]:
        """The rows that follow these lines, except for the first row."""
        numbers = self._numbers
        runs = {bisect_right(numbers.lines, line) for line in lines} - {0, len(numbers.rows)}
        return sorted(numbers.rows[run] for run in runs)


def _place_short_header(table: Table, log: ReadingLog) -> None:
    """Place a header that is one name short: R and pandas omit the first, and others the last."""
    columns, names, first = table.columns, table.names[1:], table.columns[0].numbers
    columns[0].name, cause = "", f"{len(columns)} values, but the header above names {len(names)}"
    if first is None or (is_whole(columns[0]) and np.array_equal(first[1:], first[:-1] + 1)):
        return
    if not columns[-1].holds_numbers:
        for column, name in zip(columns, [*names, None], strict=True):
            column.name = name
    elif is_whole(columns[0]) and len(np.unique(first)) == len(first):
        log.doubts.append(Doubt(f"its rows have {cause}: the first was taken as an index"))
    elif not log.options.counts_columns:
        raise FileError(f"{cause}; choose --columns by number", table.place(0))
