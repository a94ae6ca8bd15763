"""Reading a sheet of an Excel workbook. It becomes CSV, to have titles and headers told alike."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any
from xml.etree.ElementTree import iterparse

from hvdist.errors import without_others_warnings
from hvdist.io.array_files import choose_part
from hvdist.io.options import FileError, Reading, ReadOptions
from hvdist.io.streams import Stream
from hvdist.io.table import Table
from hvdist.io.text import read_text

BLOCK_ROWS = 5000  # rows in a block, and in the test of whether a sheet holds numbers
MAX_ROWS = 2**20  # Excel's own limit; a forged row number would make all the rows before it
MAX_SHEET_COLUMNS = 2**14  # likewise


class _Sheet:
    """A sheet's values, and what openpyxl tells of it only if it loads every cell at once."""

    def __init__(self, sheet: Any, has_stale_zeros: bool) -> None:
        from openpyxl.utils import range_boundaries

        self._sheet = sheet
        self._hidden_rows: set[int] = set()
        self._hidden_columns: set[int] = set()
        self._merged: dict[int, list[tuple[int, int]]] = {}  # by first row: column, and last row
        self.hidden_with_values: dict[str, int] = {}  # the first such row, and column
        with sheet._get_source() as source:  # noqa: SLF001
            for _, element in iterparse(source):
                tag, is_hidden = (
                    element.tag.rpartition("}")[2],
                    element.get("hidden") in ("1", "true"),
                )
                if tag == "c":
                    _refuse_uncomputed(element, has_stale_zeros)
                elif tag == "row":
                    self._hidden_rows |= {int(element.get("r", 0))} if is_hidden else set()
                    element.clear()
                elif tag == "col" and is_hidden:
                    last = min(int(element.attrib["max"]), MAX_SHEET_COLUMNS)
                    self._hidden_columns.update(range(int(element.attrib["min"]), last + 1))
                elif tag == "mergeCell":
                    column, first, _, last = range_boundaries(element.get("ref"))
                    self._merged.setdefault(first, []).append((column, last))

    def rows(self, with_hidden: bool) -> Iterator[list[Any]]:
        filling: dict[int, tuple[int, Any]] = {}  # by column: the last row, and the value
        for number, values in enumerate(
            islice(self._sheet.iter_rows(values_only=True), MAX_ROWS), 1
        ):
            row = dict(enumerate(values, 1))
            row |= {column: value for column, (last, value) in filling.items() if number <= last}
            filling |= {c: (last, row.get(c)) for c, last in self._merged.get(number, ())}
            is_hidden = number in self._hidden_rows
            for column in row if is_hidden else self._hidden_columns & row.keys():
                if row[column] is not None:
                    self.hidden_with_values.setdefault(
                        *(("row", number) if is_hidden else ("column", column))
                    )
                    row[column] = row[column] if with_hidden else None
            yield [row.get(column) for column in range(1, max(row, default=0) + 1)]


def _refuse_uncomputed(cell: Any, has_stale_zeros: bool) -> None:
    if cell.find("{*}f") is None:
        return
    value = cell.findtext("{*}v")
    if (not value and cell.get("t") != "str") or (value == "0" and has_stale_zeros):
        remedy = "open the workbook in a spreadsheet, and save it"
        raise FileError(f"its formula has no stored value; {remedy}", place=f"cell {cell.get('r')}")


def _blocks(rows: Iterator[list[Any]]) -> Iterator[str]:
    while some := list(islice(rows, BLOCK_ROWS)):
        text, width = io.StringIO(), max(map(len, some))
        padded = (row + [None] * (width - len(row)) for row in some)
        csv.writer(text, lineterminator="\n").writerows(padded)
        yield text.getvalue().replace("\r", "")


def _holds_numbers(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), BLOCK_ROWS)
    return any(type(cell) in (int, float) for row in rows for cell in row)


def read_workbook(stream: Stream, options: ReadOptions) -> Table:
    from openpyxl import load_workbook

    # XlsxWriter stores 0 for each formula, and asks for all to be computed on opening.
    with zipfile.ZipFile(stream) as archive:
        has_stale_zeros = bool(
            re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
        )
    with without_others_warnings():  # about styles and extensions
        workbook = load_workbook(stream, read_only=True, data_only=True)
        for sheet in workbook.worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
        names = [sheet.title for sheet in workbook.worksheets]
        if options.array is None:
            shown = [name for name in names if workbook[name].sheet_state == "visible"]
            names = [name for name in shown if _holds_numbers(workbook[name])] or shown
        sheet = _Sheet(workbook[choose_part(names, options, "sheet")], has_stale_zeros)
        rows = sheet.rows(with_hidden=options.hidden is not False)
        table = read_text(_blocks(rows), options, separator=",")
    for what, number in sheet.hidden_with_values.items() if options.hidden is None else ():
        counting = Reading("what is hidden counts", hidden=True)
        doubt = FileError(
            f"its {what} {number} is hidden", counting, Reading("it does not", hidden=False)
        )
        if what == "row":
            raise doubt
        table.doubts.append(doubt)
    return table
