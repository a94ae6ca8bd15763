"""Telling numbers from labels in a text file, and reading them."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from hvdist.arrays import Floats
from hvdist.io.raw import FileError
from hvdist.io.table import Column, Table, as_list, as_numpy

NUMBER = re.compile(
    r"[-+\u2212]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[ed][-+\u2212]?\d+)?|inf(?:inity)?|nan)",
    re.IGNORECASE | re.ASCII,
)
MISSING = frozenset({"", "na", "n/a", "#n/a", "null", "none", "-", "?", "<na>", "nat", "missing"})
SHEET_ERRORS = r"#(?:DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?|NULL!)"
LABEL_SAMPLE = 2000  # a long column with only labels among so many cells is taken to hold no number
# Numbers with a unit, a currency, brackets or grouped digits: too like data to pass for labels.
_DRESSED = re.compile(
    r"(?:[^\w]{0,3}|[A-Z]{3} )\d[\d.,'\u2019_\s]*(?:[eE][-+]?\d+)?(?:\s?[^\d\s]{1,4})?"
    r"|[\w.]+\([-\d.e+]+\)\W*"
)
_DATE = re.compile(r"\d{1,4}\.\d\d?\.\d{1,4}")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = str.maketrans({",": ".", "\u2212": "-", "d": "e", "D": "e"})


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or a mark that stands for a missing one."""
    return bool(NUMBER.fullmatch(cell) or (cell and cell.lower() in MISSING))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING or re.fullmatch(SHEET_ERRORS, cell) is not None


def numbers_in(cells: list[str], unreadable: dict[int, str], first_row: int = 0) -> Floats:
    """NaN where a cell is no number. Unless it is missing, its text is noted as `unreadable`."""
    numbers = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if NUMBER.fullmatch(cell):
            numbers[row] = float(cell.translate(_PLAIN))
        elif cell.lower() not in MISSING:
            unreadable[first_row + row] = cell
    return numbers


def _are_labels(cells: list[str]) -> bool:
    texts = [cell for cell in cells if not is_missing(cell)]
    if not texts or any(map(NUMBER.fullmatch, texts)):
        return False
    return not all(_DRESSED.fullmatch(cell) and not _DATE.fullmatch(cell) for cell in texts)


def text_column(name: str | None, cells: Any) -> Column:
    """Of a list of texts, or of Arrow's."""
    column = Column(name, cells, is_text=True)
    if isinstance(cells, list):
        if any(cells) and not _are_labels(cells):
            column.numbers = numbers_in(cells, column.unreadable)
        return column
    import pyarrow as pa

    rows = np.unique(np.linspace(0, len(cells) - 1, min(len(cells), LABEL_SAMPLE)).astype(np.int64))
    # `take` would join all chunks first, which costs as much memory again.
    if not len(rows) or _are_labels([(cells[row].as_py() or "").strip() for row in rows.tolist()]):
        return column
    column.numbers, row = np.empty(len(cells)), 0
    for chunk in cells.chunks:
        numbers = None
        with suppress(pa.ArrowInvalid):
            numbers = as_numpy(chunk.cast(pa.float64()))
        if numbers is None:
            numbers = numbers_in(stripped(chunk), column.unreadable, row)
        column.numbers[row : (row := row + len(chunk))] = numbers
    return column


def stripped(cells: Any) -> list[str]:
    return [(cell or "").strip() for cell in as_list(cells)]


def complaint(table: Table, k: int, row: int) -> str:
    """Why a cell is NaN."""
    column = table.columns[k]
    cell = column.unreadable.get(
        row, stripped(column.cells[row : row + 1])[0] if column.is_text else "nan"
    )
    if NUMBER.fullmatch(cell) and "," not in cell:
        return f"{table.title(k)} is NaN or missing"
    if _DRESSED.fullmatch(cell):
        cause = f"{cell!r} is not a plain number (no units, brackets or digit groups)"
    elif is_missing(cell) and column.numbers is not None and np.isnan(column.numbers).all():
        cause = "every value is missing"
    else:
        cause = f"{cell!r} is not a number" if cell else "a value is missing"
    return f"in {repr(column.name) if column.name else table.title(k)}, {cause}"


def is_plain_float(cells: list[str], usual: str) -> bool:
    """Whether some cells of a column show that its decimal mark is a point."""
    numbers = [cell for cell in cells if not is_missing(cell)]
    if not all(NUMBER.fullmatch(cell) and "," not in cell for cell in numbers):
        return False
    return any("." in c and (usual == "." or not _MAYBE_THOUSANDS.fullmatch(c)) for c in numbers)


def check_decimal_marks(table: Table, chosen: list[int], usual: str, decimal: str | None) -> None:
    """Refuse numbers whose point or comma may really be grouping thousands.

    `usual` is the decimal mark that goes with the file's separator, `decimal` the caller's word.
    """
    found: dict[str, list[tuple[int, str]]] = {".": [], ",": []}
    for column in (table.columns[k] for k in chosen if table.columns[k].is_text):
        for mark, cells in found.items():
            cells += [pair for pair in _holding(column.cells, mark) if NUMBER.fullmatch(pair[1])]
    if decimal is None and found["."] and found[","]:
        decimal = min(".,", key=lambda mark: -len(found[mark]))
    for mark, cells in found.items():
        if not cells:
            continue
        row, cell = min(cells)
        if decimal not in (None, mark):
            cause = f"{cell!r} has {mark!r} where the decimal mark is {decimal!r}"
            raise FileError(cause, table.place(row))
        if not decimal and mark != usual and all(_MAYBE_THOUSANDS.fullmatch(c) for _, c in cells):
            cause = f"{cell!r} could be a decimal or thousands; if a decimal, add --decimal {mark}"
            raise FileError(cause, table.place(row))


def _holding(cells: Any, mark: str) -> list[tuple[int, str]]:
    if isinstance(cells, list):
        return [(row, cell) for row, cell in enumerate(cells) if mark in cell]
    import pyarrow.compute as pc

    holds = pc.match_substring(cells, mark)
    return list(zip(as_list(pc.indices_nonzero(holds)), stripped(cells.filter(holds)), strict=True))


def typed(cells: list[str]) -> list[Any]:
    """Whole numbers or floats, if that loses nothing; "007" and long identifiers stay text."""
    given = [cell for cell in cells if cell]
    if given and all(re.fullmatch(r"0|-?[1-9]\d{0,17}", cell, re.ASCII) for cell in given):
        return [int(cell) if cell else None for cell in cells]
    if given and all(NUMBER.fullmatch(c) and not re.fullmatch(r"0\d+|\d{16,}", c) for c in given):
        return [float(cell.translate(_PLAIN)) if cell else None for cell in cells]
    return cells
