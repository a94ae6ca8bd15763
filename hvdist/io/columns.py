"""Deciding which columns of a table are the objectives."""

import re
from collections.abc import Sequence

import numpy as np

from hvdist.errors import unknown
from hvdist.io.raw import FileError
from hvdist.io.table import Column, Table

_INDEX = re.compile(r"|unnamed: \d+|__index_level_\d+__", re.IGNORECASE)
_OUR_OWN = ("contribution", "stderr")  # what `hvdist contrib -o` adds
_SUMMARY = re.compile(r"(?:grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
_COUNTER = re.compile(r"id|idx|index|row|no\.?|nr\.?|#|set|run|seed", re.IGNORECASE)


def _numbered(table: Table, letter: str) -> list[int]:
    pattern = re.compile(rf"{letter}[_ ]?(\d+)", re.IGNORECASE)
    matches = {k: pattern.fullmatch(column.name or "") for k, column in enumerate(table.columns)}
    numbers = {k: int(match[1]) for k, match in matches.items() if match}
    return sorted(numbers, key=numbers.__getitem__)


def _is_bookkeeping(column: Column, table: Table) -> bool:
    if column.is_index or column.name is None:
        return column.is_index
    if column.name.rstrip("_") in _OUR_OWN and column in table.columns[-2:]:
        return True
    whole = column.numbers is None or bool(np.all(column.numbers == np.rint(column.numbers)))
    leading = column is table.columns[0] or column.name != ""
    return bool(
        (_INDEX.fullmatch(column.name) and leading) or (_COUNTER.fullmatch(column.name) and whole)
    )


def _requested(table: Table, wanted: Sequence[str | int]) -> list[int]:
    names = [column.name for column in table.columns]
    chosen = []
    for item in map(str, wanted):
        if names.count(item) > 1:
            raise FileError(f"{names.count(item)} columns are named {item!r}; choose by number")
        if item in names:
            chosen.append(names.index(item))
        elif item.isdecimal() and 1 <= int(item) <= len(names):
            chosen.append(int(item) - 1)
        elif item.isdecimal() or not any(names):
            raise FileError(f"there is no column {item!r}; they are numbered 1 to {len(names)}")
        else:
            raise FileError(str(unknown("column", item, filter(None, names))))
    if len(set(chosen)) < len(chosen):
        raise FileError("a column was chosen twice")
    return chosen


def _guessed(table: Table, letter: str) -> list[int]:
    named = _numbered(table, letter)
    if len(named) > 1 or (named and _numbered(table, "x")):
        return named
    return [
        k
        for k, column in enumerate(table.columns)
        if (column.numbers is not None or column.fault) and not _is_bookkeeping(column, table)
    ]


def choose_columns(table: Table, wanted: Sequence[str | int] | None, letter: str) -> list[int]:
    """The objectives' columns, or with `letter` "x" the variables'.

    Unless they were `wanted`, any choice is added to the notes.
    """
    chosen = _guessed(table, letter) if wanted is None else _requested(table, wanted)
    if not chosen:
        raise FileError("no column holds only numbers", table.place(0) if table.rows else "")
    for k in chosen:
        column = table.columns[k]
        if column.fault:
            raise column.fault
        if column.numbers is None:
            raise FileError(
                f"{table.title(k)} holds no numbers", table.place(0) if table.rows else ""
            )
        for row in np.flatnonzero(np.isnan(column.numbers)):
            raise FileError(f"{table.title(k)} is NaN or missing", table.place(int(row)))
    _refuse_summary_row(table)
    if wanted is not None:
        return chosen
    if chosen != sorted(chosen):
        table.notes.append(f"took the objectives in the order {_listed(table, chosen)}")
    if len(chosen) < len(table.columns):
        left = [k for k in range(len(table.columns)) if k not in chosen]
        table.notes.append(f"objectives {_listed(table, chosen)}; left out {_listed(table, left)}")
    first = table.columns[chosen[0]].numbers
    assert first is not None
    if table.rows > 5 and len(chosen) > 2 and first[0] in (0, 1) and np.all(np.diff(first) == 1):
        table.notes.append(
            f"took {table.title(chosen[0])} as an objective, though it counts the rows"
        )
    return chosen


def _refuse_summary_row(table: Table) -> None:
    for column in table.columns:
        if isinstance(column.cells, list) and table.rows > 2:
            *others, last = column.cells
            if _SUMMARY.fullmatch(last) and last not in others:
                cause = f"the row {last!r} looks like a summary, not a point; delete or rename it"
                raise FileError(cause, table.place(table.rows - 1))


def _listed(table: Table, indices: list[int]) -> str:
    titles = [table.title(k) for k in indices]
    return ", ".join(titles if len(titles) <= 12 else [*titles[:6], "...", *titles[-5:]])


def split_by_set_column(table: Table, chosen: list[int]) -> None:
    """A column named "set", as moocore writes it, tells the sets apart."""
    for k, column in enumerate(table.columns):
        if (column.name or "").lower() == "set" and k not in chosen and table.rows:
            labels = np.asarray(column.cells) if column.numbers is None else column.numbers
            starts = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist()]
            seen = set()
            for start in starts:
                if labels[start] in seen:
                    raise FileError(f"set {labels[start]} begins a second time", table.place(start))
                seen.add(labels[start])
            table.set_starts = starts
