"""Reading a sheet of an Excel workbook. It becomes CSV, to have titles and totals told alike."""

import csv
import io
from collections.abc import Iterator
from itertools import islice
from typing import Any

from hvdist.errors import without_others_warnings
from hvdist.io.arrays import chosen_part
from hvdist.io.reading_log import ReadingLog
from hvdist.io.streams import Stream
from hvdist.io.table import Table
from hvdist.io.text import read_text

BLOCK_ROWS = 5000  # rows in a block, and in the test of whether a sheet holds numbers
MAX_ROWS = 2**20  # Excel's own limit; a forged row number would make all the rows before it


def _blocks(sheet: Any) -> Iterator[bytes]:
    rows = islice(sheet.iter_rows(values_only=True), MAX_ROWS)
    while some := list(islice(rows, BLOCK_ROWS)):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(some)
        yield text.getvalue().replace("\r", "").encode(errors="replace")


def _holds_numbers(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), BLOCK_ROWS)
    return any(type(cell) in (int, float) for row in rows for cell in row)


def read_workbook(stream: Stream, log: ReadingLog) -> Table:
    from openpyxl import load_workbook

    with without_others_warnings():  # about styles and extensions
        workbook = load_workbook(stream, read_only=True, data_only=True)
        for sheet in workbook.worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
        names = [sheet.title for sheet in workbook.worksheets]
        filled = [] if log.options.array else [n for n in names if _holds_numbers(workbook[n])]
        name = chosen_part(filled or names, log, "sheet")
        return read_text(_blocks(workbook[name]), log, ",")
