"""Telling numbers from labels in a text file, and reading them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hvdist.io.raw import FileError
from hvdist.io.table import Column

NUMBER = re.compile(
    r"[-+\u2212]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[ed][-+\u2212]?\d+)?|inf(?:inity)?|nan)",
    re.IGNORECASE | re.ASCII,
)
MISSING = frozenset({"", "na", "n/a", "#n/a", "null", "none", "-", "?", "<na>"})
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


def read_column(name: str | None, title: str, cells: list[str], lines: Sequence[int]) -> Column:
    numeric = [NUMBER.fullmatch(cell) is not None for cell in cells]
    if all(numeric):
        return Column(name, cells, np.array([float(cell.translate(_PLAIN)) for cell in cells]))
    row = numeric.index(False)
    if any(numeric):
        cause = f"{cells[row]!r} is not a number" if cells[row] else "a value is missing"
    elif all(_DRESSED.fullmatch(cell) and not _DATE.fullmatch(cell) for cell in cells):
        cause = f"{cells[row]!r} is not a plain number (no units, brackets or digit groups)"
    elif all(cell.lower() in MISSING for cell in cells) and any(cells):
        cause = "every value is missing"
    else:
        return Column(name, cells)
    return Column(name, cells, fault=FileError(f"in {title}, {cause}", f"line {lines[row]}"))


def check_decimal_marks(
    columns: list[Column], lines: Sequence[int], usual: str, decimal: str | None
) -> None:
    """Refuse numbers whose point or comma may really be grouping thousands.

    `usual` is the decimal mark that goes with the file's separator, `decimal` the caller's word.
    """
    texts = [c.cells for c in columns if isinstance(c.cells, list)]
    found = {
        mark: [(row, cell) for cells in texts for row, cell in enumerate(cells) if mark in cell]
        for mark in ".,"
    }
    if decimal is None and found["."] and found[","]:
        decimal = min(".,", key=lambda mark: -len(found[mark]))
    for mark, cells in found.items():
        if not cells:
            continue
        row, cell = min(cells)
        if decimal not in (None, mark):
            cause = f"{cell!r} has {mark!r} where the decimal mark is {decimal!r}"
            raise FileError(cause, f"line {lines[row]}")
        if not decimal and mark != usual and all(_MAYBE_THOUSANDS.fullmatch(c) for _, c in cells):
            cause = f"{cell!r} could be a decimal or thousands; if a decimal, add --decimal {mark}"
            raise FileError(cause, f"line {lines[row]}")


def typed(cells: list[str]) -> list[Any]:
    """Whole numbers or floats, if that loses nothing; "007" and long identifiers stay text."""
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", cell, re.ASCII) for cell in cells):
        return [int(cell) for cell in cells]
    if all(NUMBER.fullmatch(cell) and not re.fullmatch(r"0\d+|\d{16,}", cell) for cell in cells):
        return [float(cell.translate(_PLAIN)) for cell in cells]
    return cells
