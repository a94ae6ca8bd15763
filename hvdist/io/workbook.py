"""Reading a sheet of an Excel workbook. It becomes CSV, to have titles and totals told alike."""

import csv
import io
from collections.abc import Iterator
from itertools import islice
from typing import Any

from hvdist.errors import without_others_warnings
from hvdist.io.arrays import chosen_part
from hvdist.io.options import Reading
from hvdist.io.raw import FileError, Stream
from hvdist.io.table import Table
from hvdist.io.text import read_text

ROWS = 5000  # in a block, and in the look at whether a sheet holds numbers
MAX_ROWS = 2**20  # Excel's own limit; a forged row number would make all the rows before it


def _blocks(sheet: Any) -> Iterator[bytes]:
    rows = islice(sheet.iter_rows(values_only=True), MAX_ROWS)
    while some := list(islice(rows, ROWS)):
        text = io.StringIO()
        cells = (
            ["" if cell is None else " ".join(str(cell).split()) for cell in row] for row in some
        )
        csv.writer(text, lineterminator="\n").writerows(cells)
        yield text.getvalue().encode(errors="replace")


def _holds_numbers(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), ROWS)
    return any(type(cell) in (int, float) for row in rows for cell in row)


def read_workbook(stream: Stream, reading: Reading) -> Table:
    from openpyxl import load_workbook

    try:
        with without_others_warnings():  # about styles and extensions
            sheets = {
                sheet.title: sheet
                for sheet in load_workbook(stream, read_only=True, data_only=True).worksheets
            }
            for sheet in sheets.values():
                sheet.reset_dimensions()  # some programs state them wrongly
            filled = [name for name, sheet in sheets.items() if _holds_numbers(sheet)]
            notes: list[str] = []
            name = chosen_part(
                sheets if reading.array or not filled else filled, reading.array, notes, "sheet"
            )
            table = read_text(_blocks(sheets[name]), reading, ",")[0]
    except (FileError, MemoryError):
        raise
    except Exception as error:
        raise FileError(f"the workbook is damaged or cut short ({error})") from None
    table.notes += notes
    return table
