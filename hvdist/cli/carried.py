"""The rows that a command gives back. Cells that it only carries along come out as they went in."""

import re
from contextlib import suppress
from typing import Any

from hvdist.arrays import Ints
from hvdist.io.column_names import unused_name
from hvdist.io.fronts import FrontFile
from hvdist.io.table import as_list

_DIGIT_STRING = re.compile(r"0\d+|\d{16,}")  # a float would lose its first or its last digits


def _typed(cells: list[str], suffix: str) -> list[Any]:
    """Texts as numbers: for Parquet if that keeps their spelling, and for NumPy wherever
    possible."""
    given = [cell for cell in cells if cell]
    if not given:
        return cells
    for kind in (int, float):
        with suppress(ValueError):
            numbers = {cell: kind(cell) for cell in given}
            is_same = all(
                repr(n) == cell and (kind is float or abs(n) < 2**63) for cell, n in numbers.items()
            )
            if is_same or (suffix == ".npy" and not any(map(_DIGIT_STRING.fullmatch, given))):
                return [numbers.get(cell) for cell in cells]
    return cells


def columns_at(file: FrontFile, rows: Ints, suffix: str) -> dict[str, Any]:
    """A file's columns in some rows, under names that differ, for a file of this `suffix`."""
    columns: dict[str, Any] = {}
    for k, column in enumerate(file.table.columns):
        cells, unnamed = column.at(rows), "label" if k else "index"
        if k in file.objectives:
            place = file.objectives.index(k)
            has_unit, unnamed = column.amounts or column.is_doubtful, f"f{place + 1}"
            if column.is_text and (not has_unit or suffix == ".npy"):
                cells = file.points[rows, place]
        elif column.is_text and file.table.lines and suffix in (".parquet", ".npy"):
            cells = _typed(as_list(cells), suffix)
        columns[unused_name(column.name or unnamed, columns)] = cells
    return columns
