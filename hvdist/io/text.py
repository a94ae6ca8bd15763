"""Reading a table of text, block by block: its rows, and the breaks between its sets.

Arrow parses the blocks that hold nothing but rows. The first block, and any other, goes through
Python's `csv`, which is slow but tells the line of each row.
"""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise, takewhile
from typing import Any

import numpy as np

from hvdist.io.cells import NUMBER, Kind
from hvdist.io.declaration import DECLARATION_START
from hvdist.io.layout import SAMPLE_ROWS, Layout, find_layout
from hvdist.io.lines import BLOCK_BYTES, COMMENT, NO_ROW, SPACES, comment_text, rows_in
from hvdist.io.options import FileError, Reading, ReadOptions
from hvdist.io.programs import apply_comments
from hvdist.io.table import Column, Table, as_arrow, check_shape
from hvdist.runtime.notes import plural

_NULLS = ["", "NA", "N/A", "#N/A", "null", "NULL"]  # that leave a long column of floats plain


class NotPlainError(Exception):
    """A column that began as plain floats has other cells too, so it must be read as text."""


def read_text(
    blocks: Iterator[str], options: ReadOptions, as_text: bool = True, separator: str = ""
) -> Table:
    """Unless `as_text`, plain floats of a long file lose their spelling, which saves memory."""
    head, following = next(blocks, ""), next(blocks, None)
    if following is not None and len(re.findall(r"(?m)^[^#%/\n]*\d", head)) < 4 * SAMPLE_ROWS:
        head, following = head + following, next(blocks, None)
    if (layout := find_layout(head, options.header, separator)) is None:
        return _without_rows(head)
    body = _Body(layout, options, as_text or following is None)
    *above, first_rows = head.split("\n", layout.first_line - 1)
    body.add_lines(first_rows)
    with ThreadPoolExecutor(1) as decoder:  # which works while Arrow parses
        while following is not None:
            coming = decoder.submit(next, blocks, None)
            if not body.add_plain(following):
                body.add_lines(following)
            following = coming.result()
    table = body.table()
    if layout.header is None:
        comments = [comment_text(line) for line in above if COMMENT.match(line)]
        apply_comments(table, comments, layout.line_above)
    return table


def _without_rows(text: str) -> Table:
    """Only hvdist's own header says that a table is meant to be empty."""
    for separator in ",\t ":
        rows = [cells for _, cells in rows_in(enumerate(text.split("\n")[:2]), separator)]
        if len(rows) == 1 and rows[0][-1].startswith(DECLARATION_START):
            return Table([Column(name, as_arrow([])) for name in rows[0]], 0)
    raise FileError("it has no rows of numbers" if text.strip() else "it is empty")


class _Body:
    """Collects the rows, as chunks of each column."""

    def __init__(self, layout: Layout, options: ReadOptions, as_text: bool) -> None:
        self._layout = layout
        self._options = options
        self._line = layout.first_line
        self._lines: list[Any] = []
        self._chunks: list[list[Any]] = [[] for _ in range(layout.width)]
        self._gaps: list[int] = []  # the lines that are blank or comments
        self._headers: list[int] = []  # the lines on which the header comes again
        self._commented_rows: list[int] = []
        usual = "," if layout.separator == ";" else "."
        marks = {options.decimal} if options.decimal else layout.decimal_marks() or {usual}
        self._decimal = marks.pop() if len(marks) == 1 and not as_text else usual
        plain = re.compile(rf"-?\d+(?:[{self._decimal}]\d+)?(?:[eE][-+]?\d+)?")
        columns = zip(*(row for row in layout.sample if len(row) == layout.width), strict=True)
        self._floats = {
            k for k, cells in enumerate(columns) if not as_text and all(map(plain.fullmatch, cells))
        }

    def add_plain(self, block: str) -> bool:
        """Returns whether Arrow has read it as rows, with one on each line."""
        import pyarrow as pa
        from pyarrow import csv

        layout = self._layout
        if layout.separator == SPACES:
            block = block.replace("\t", " ")
        # Any line that is no row makes Arrow fail, or leaves a null, or begins with such a mark.
        may_pass = not self._floats or any(mark in block for mark in "#%/")
        if "\0" in block or (may_pass and self._has_other_lines(block)):
            return False
        names = [str(k) for k in range(layout.width)]
        kinds = {n: pa.float64() if k in self._floats else pa.string() for k, n in enumerate(names)}
        try:
            table = csv.read_csv(
                pa.BufferReader(block.encode()),
                csv.ReadOptions(column_names=names, block_size=BLOCK_BYTES // 8),
                csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=kinds, null_values=_NULLS, decimal_point=self._decimal
                ),
            )
        except pa.ArrowMemoryError:
            raise
        except pa.ArrowException:  # also if a cap on memory leaves no room for its threads
            return False
        if any(column.null_count for column in table.columns) and self._has_other_lines(block):
            return False
        if '"' in block and (layout.is_padded or table.num_rows != block.count("\n")):
            return False
        self._add(table.columns, np.arange(self._line, self._line + table.num_rows))
        self._line += table.num_rows
        return True

    def _has_other_lines(self, block: str) -> bool:
        """Searching for a line feed is many times quicker than searching for `^`."""
        odd = NO_ROW.pattern
        if self._layout.separator == SPACES:
            odd += "|.*(?: [ #]| //| $)| "
        if self._layout.header and max(self._layout.header, key=len) in block:
            return True
        return re.search(rf"(?m)\n(?:{odd})", f"\n{block[:-1]}") is not None

    def add_lines(self, block: str) -> None:
        layout, width = self._layout, self._layout.width
        lines = list(enumerate(block.split("\n")[:-1], self._line))
        self._line += len(lines)
        rows, numbers = [], []
        for number, cells in rows_in(self._noting_gaps(lines), layout.separator, layout.is_padded):
            if layout.header and cells[0].strip() == layout.header[0] and self._is_header(cells):
                self._headers.append(number)
            else:
                rows.append(cells if len(cells) == width else self._fitted(cells, number))
                numbers.append(number)
        if rows:
            columns = [self._as_column(k, list(c)) for k, c in enumerate(zip(*rows, strict=True))]
            self._add(columns, np.array(numbers))

    def _noting_gaps(self, lines: list[tuple[int, str]]) -> Iterator[tuple[int, str]]:
        for number, line in lines:
            # A spreadsheet writes an empty row as its tabs alone. That is no break between sets.
            if NO_ROW.match(line) and set(line) != {"\t"}:
                self._gaps.append(number)
                cells = re.split(r"[\s,;|]+", comment_text(line))
                if (
                    len(cells) == self._layout.width
                    and sum(map(bool, map(NUMBER.fullmatch, cells))) > 1
                ):
                    self._commented_rows.append(number)
            yield number, line

    def _is_header(self, cells: list[str]) -> bool:
        is_same = [cell.strip() for cell in cells] == self._layout.header
        return is_same and not all(NUMBER.fullmatch(cell) for cell in cells if cell)

    def _fitted(self, cells: list[str], line: int) -> list[str]:
        """A short row has empty cells, unless nothing tells which of them are missing."""
        width = self._layout.width
        cause = f"{plural(len(cells), 'value')} where other rows have {width}"
        if any(map(str.strip, cells[width:])):
            raise FileError(cause, place=f"line {line}")
        if self._layout.separator != SPACES:
            return (cells + [""] * width)[:width]
        if not self._options.skip_incomplete:
            skipping = Reading("such rows are to be passed over", skip_incomplete=True)
            raise FileError(cause, skipping, place=f"line {line}")
        return [""] * width

    def _as_column(self, k: int, cells: list[str]) -> Any:
        import pyarrow as pa

        if k not in self._floats:
            return as_arrow(cells)
        text = "\n".join("nan" if cell in _NULLS else cell.strip() for cell in cells)
        if self._decimal == "." or "." not in text:
            with suppress(pa.ArrowInvalid):
                floats = as_arrow(text.replace(self._decimal, ".").split("\n")).cast(pa.float64())
                if len(floats) == len(cells):
                    return floats
        raise NotPlainError

    def _add(self, columns: list[Any], lines: Any) -> None:
        self._lines.append(lines.astype(np.uint32))
        check_shape(sum(map(len, self._lines)), len(columns))
        for chunks, column in zip(self._chunks, columns, strict=True):
            chunks += getattr(column, "chunks", [column])

    def table(self) -> Table:
        import pyarrow as pa
        import pyarrow.compute as pc

        layout, lines = self._layout, np.concatenate(self._lines)
        columns = [Column(None, pa.chunked_array(chunks)) for chunks in self._chunks]
        for column in columns if layout.is_padded else ():
            column.cells = pc.utf8_trim_whitespace(column.cells) if column.is_text else column.cells
        table = Table(columns, len(lines), lines=lines, decimal=self._decimal)
        if layout.header is not None:
            _name_columns(table, layout.header, layout.separator == SPACES)
        while not columns[-1].name and columns[-1].kind is Kind.NOTHING:
            columns.pop()  # of separators at the ends of the lines
        if commented := self._commented_rows:
            rows = plural(len(commented), "commented row")
            table.notes.append(f"passed over {rows}, from line {commented[0]}")

        def rows_after(breaks: list[int]) -> list[int]:
            return sorted(set(lines.searchsorted(breaks).tolist()) - {0, table.rows})

        is_spaced = layout.separator == SPACES
        table.set_starts += rows_after(self._headers + (self._gaps if is_spaced else []))
        gaps = [] if is_spaced or layout.header else rows_after(self._gaps)
        is_in_blocks = gaps and all(b - a > 1 for a, b in pairwise([0, *gaps, table.rows]))
        if is_in_blocks and not (self._options.union or self._options.by):
            cause = "empty rows or comments may part sets, which a column named set should number"
            raise FileError(cause, Reading("it is one set", union=True), place=table.place(gaps[0]))
        return table


def _name_columns(table: Table, header: list[str], is_spaced: bool) -> None:
    """A header may be one name short: R and pandas leave out the first, and others the last."""
    columns = table.columns
    if len(header) < len(columns):
        first = columns[0]
        if first.kind is Kind.LABELS or first.throughout(
            lambda n: n == n[0] // 1 + np.arange(len(n))
        ):
            header = ["", *header]
        elif columns[-1].kind is Kind.NUMBERS:
            if not is_spaced or first.is_whole:  # else that line is a title
                every = list(range(len(columns)))
                choices = {"the first": every[1:], "the last": every[:-1], "no column": every}
                readings = [
                    Reading(f"{which} is to be left out", columns=table.choice(chosen))
                    for which, chosen in choices.items()
                ]
                cause = f"{len(columns)} values, but the header above names {len(header)}"
                table.doubts.append(FileError(cause, *readings, place=table.place(0)))
            return
    for column, name in zip(columns, header, strict=False):
        column.name = name.replace("\n", " ")
    for column in takewhile(lambda c: re.fullmatch(r"|Unnamed: [\d.]+", str(c.name)), columns):
        column.is_index = column.kind is not Kind.NUMBERS or column.is_whole  # as pandas writes it
