"""Deciding which rows of a table count."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hvdist.arrays import Flags, Floats
from hvdist.io.account import Account
from hvdist.io.cells import complaint, is_missing
from hvdist.io.marks import Mark
from hvdist.io.raw import FileError
from hvdist.io.table import Table


def counted_rows(
    table: Table, account: Account, chosen: list[int], points: Floats, marks: Iterable[Mark]
) -> Flags | None:
    """None if all count. Refuses a row that would count but lacks an objective."""
    reading, counted = account.reading, np.ones(table.rows, bool)
    lacking: Any = np.isnan(points).any(1) if np.isnan(points.min(initial=0.0)) else ~counted
    for mark in () if reading.all_rows else marks:
        if not (count := np.count_nonzero(rows := mark.rows & counted)):
            continue
        share, everything = f"{count} of {table.rows} rows", "--all-rows"
        everything += " --skip-incomplete" * bool(lacking.any() and not reading.skip_incomplete)
        if not (mark.is_heeded or reading.skip_marked):
            account.guess(f"{share} count, though {mark.why}", everything, "--skip-marked")
            continue
        counted &= ~rows
        what = f"{share} count for nothing, as {mark.why}"
        if mark.is_sure or reading.skip_marked or lacking[rows].all():
            account.notes.append(what)
        else:
            account.guess(what, "--skip-marked", everything)
    if count := np.count_nonzero(lacking := lacking & counted):
        _refuse_faults(table, chosen, points, counted, reading.skip_incomplete)
        if count == np.count_nonzero(counted):
            raise FileError(f"every row lacks one of {table.titles(chosen)}; choose --columns")
        account.notes.append(f"passed over {count} of {table.rows} rows, which lack an objective")
    return None if (counted := counted & ~lacking).all() else counted


def _refuse_faults(
    table: Table, chosen: list[int], points: Floats, counted: Flags, skips: bool
) -> None:
    cells = ((row, k, text) for k in chosen for row, text in table.columns[k].unreadable.items())
    mend = "mend it, or choose --columns"
    faults = [(row, k, mend) for row, k, text in cells if counted[row] and not is_missing(text)]
    for row, place in () if skips else np.argwhere(np.isnan(points) & counted[:, None])[:1]:
        faults.append((row, chosen[place], "--skip-incomplete passes over such rows"))
    if faults:
        row, k, hint = min(faults, key=lambda fault: fault[:2])
        raise FileError(f"{complaint(table, k, row)}; {hint}", table.place(row))
