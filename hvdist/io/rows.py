"""Deciding which rows of a table count, and which sets they form."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import Flags, Floats, Ints
from hvdist.io.bookkeeping import is_flag, is_violation, is_whole
from hvdist.io.cells import NUMBER, complaint, is_missing
from hvdist.io.names import Role, role_of, words_of
from hvdist.io.options import Reading
from hvdist.io.raw import FileError
from hvdist.io.table import Column, Table, as_list

_SUMMARY = re.compile(r"(?:grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
_NO = re.compile(r"false|f|no|n|0(?:\.0*)?|falsch|faux|infeasible")
_YES = re.compile(r"true|t|yes|y|1(?:\.0*)?|wahr|vrai")
_BAD_STATE = re.compile(
    r"(?:\w+\.)?(?:fail(?:ed|ure)?|pruned|error(?:ed)?|crashed|killed|time[d _]*out|mem_?out"
    r"|infeasible|invalid|abandoned|aborted|cancell?ed|diverged|early[ _]stopped"
    r"|running|waiting|pending)\b.*"
)
_MARKING = {Role.GOOD_FLAG: _NO, Role.BAD_FLAG: _YES, Role.STATE: _BAD_STATE}


class Group(NamedTuple):
    rows: slice | Ints  # of the table, whether they count or not
    labels: dict[str, Any]  # its value in each column that it was grouped by


def _where(column: Column, holds: Callable[[str], object]) -> Flags:
    values, codes = column.distinct()
    return np.array([bool(holds(str(value).strip().lower())) for value in values], bool)[codes]


def _lists_an_excess(text: str) -> bool:
    numbers = re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", text)
    return _YES.fullmatch(text) is not None or any(float(number) > 0 for number in numbers)


def _violated(table: Table, k: int) -> Flags:
    column = table.columns[k]
    if (numbers := column.numbers) is None or column.unreadable:  # Optuna lists them in one cell
        return _where(column, _lists_an_excess)
    name = words_of(column.name or "")
    # Deb's program, jMetal and MOEA Framework write a violation as any number but 0.
    if name.startswith(("constr violation", "overall")):
        return np.abs(numbers) > 0
    if (numbers < 0).any() and not (numbers > 0).any() and not name.startswith("system"):
        table.doubts.append(
            f"{table.title(k)} is negative in some rows, which were taken to be feasible"
        )
    return numbers > 0


def _unmarked(table: Table, chosen: list[int]) -> Flags:
    """The rows that no column marks as infeasible, failed or pruned."""
    counted, roles = np.ones(table.rows, bool), [role_of(column.name) for column in table.columns]
    for k, (column, role) in enumerate(zip(table.columns, roles, strict=True)):
        if k in chosen or column.fault:
            continue
        if role is Role.VIOLATION and (is_violation(column) or column.name == "CV"):
            marked = _violated(table, k)
        elif role in _MARKING and (role is Role.STATE or is_flag(column)):
            marked = _where(column, _MARKING[role].fullmatch)
        else:
            if role is Role.VIOLATION:
                table.doubts.append(f"{table.title(k)} is never 0, and was taken for no violation")
            continue
        if count := np.count_nonzero(marked & counted):
            table.notes.append(
                f"{count} of {table.rows} rows count for nothing, "
                f"as {table.title(k)} marks them infeasible, failed or unfinished"
            )
        counted &= ~marked
    constraints = [k for k, role in enumerate(roles) if role is Role.CONSTRAINT and k not in chosen]
    broken = [
        k
        for k in constraints
        if (n := table.columns[k].numbers) is not None and (n[counted] > 0).any()
    ]
    if broken and not {Role.VIOLATION, Role.GOOD_FLAG, Role.BAD_FLAG} & set(roles):
        table.doubts.append(
            f"rows count whatever {table.titles(broken)} holds, since programs differ in "
            "which sign is feasible; add a column `feasible` or `violation`"
        )
    return counted


def counted_rows(
    table: Table, chosen: list[int], points: Floats, reading: Reading, marks: bool = True
) -> Flags | None:
    """None if all count. Refuses a row that would count but lacks an objective."""
    _refuse_summary_row(table)
    counted = _unmarked(table, chosen) if marks else np.ones(table.rows, bool)
    if np.isnan(points.min(initial=0.0)):
        gaps = np.isnan(points) & counted[:, None]
        faults = [
            (row, k)
            for k in chosen
            for row, cell in table.columns[k].unreadable.items()
            if counted[row] and not is_missing(cell)
        ]
        incomplete = gaps.any(axis=1)
        if not reading.skip_incomplete and incomplete.any():
            faults.append((row := int(incomplete.argmax()), chosen[int(gaps[row].argmax())]))
        if faults:
            row, k = min(faults)
            missing = is_missing(table.columns[k].unreadable.get(row, ""))
            hint = (
                "--skip-incomplete passes over such rows"
                if missing
                else "mend it, or choose --columns"
            )
            raise FileError(f"{complaint(table, k, row)}; {hint}", table.place(row))
        if count := np.count_nonzero(incomplete):
            if count == np.count_nonzero(counted):
                raise FileError(f"every row lacks one of {table.titles(chosen)}; choose --columns")
            table.notes.append(f"passed over {count} of {table.rows} rows, which lack an objective")
        counted &= ~incomplete
    return None if counted.all() else counted


def _refuse_summary_row(table: Table) -> None:
    for column in table.columns:
        if column.is_text and table.rows > 2:
            last = (as_list(column.cells[table.rows - 1 :])[0] or "").strip()
            if _SUMMARY.fullmatch(last) and last not in as_list(column.cells[: table.rows - 1]):
                cause = f"the row {last!r} looks like a summary, not a point; delete or rename it"
                raise FileError(cause, table.place(table.rows - 1))


def _label(cell: Any) -> Any:
    """1 and 1.0 are one seed."""
    if isinstance(cell, str) and NUMBER.fullmatch(cell := cell.strip()):
        return re.sub(r"\.0*$", "", cell)
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _labelled(column: Column) -> tuple[list[str], Ints]:
    values, codes = column.distinct()
    places: dict[str, int] = {}
    merged = [places.setdefault(_label(value), len(places)) for value in values]
    return list(places), codes if len(places) == len(values) else np.array(merged, np.int64)[codes]


def groups_of(table: Table, chosen: list[int], by: list[int], union: bool) -> list[Group]:
    if union or not table.rows:
        return [Group(slice(0, table.rows), {})]
    if by:
        return _grouped(table, by)
    starts = _by_set_column(table, chosen) or table.set_starts
    _doubt_several_runs(table, chosen, starts)
    return [Group(slice(*ends), {}) for ends in pairwise([*starts, table.rows])]


def _grouped(table: Table, by: list[int]) -> list[Group]:
    labelled, keys = {k: _labelled(table.columns[k]) for k in by}, np.zeros(table.rows, np.int64)
    for values, codes in labelled.values():
        keys = np.unique(keys * len(values) + codes, return_inverse=True)[1]
    order = np.argsort(keys, kind="stable")
    members = sorted(
        np.split(order, np.flatnonzero(np.diff(keys[order])) + 1), key=lambda rows: rows[0]
    )
    return [
        Group(
            rows,
            {
                table.columns[k].name or str(k + 1): values[codes[rows[0]]]
                for k, (values, codes) in labelled.items()
            },
        )
        for rows in members
    ]


def _by_set_column(table: Table, chosen: list[int]) -> list[int] | None:
    """A column named "set", as moocore writes it, tells the sets apart."""
    for k, column in enumerate(table.columns):
        if (column.name or "").lower() == "set" and k not in chosen:
            values, codes = _labelled(column)
            starts = [0, *(np.flatnonzero(np.diff(codes)) + 1).tolist()]
            for number, start in enumerate(starts):
                if codes[start] != number:
                    cause = (
                        f"set {values[codes[start]]} begins a second time; add --by {column.name}"
                    )
                    raise FileError(cause, table.place(start))
            return starts
    return None


def _doubt_several_runs(table: Table, chosen: list[int], starts: list[int]) -> None:
    varying = []
    for k, column in enumerate(table.columns):
        if (
            k not in chosen
            and role_of(column.name) is Role.RUN
            and not column.fault
            and is_whole(column)
        ):
            values, codes = column.distinct()
            within_sets = np.delete(codes[1:] != codes[:-1], np.array(starts[1:], np.int64) - 1)
            varying += [column.name or ""] * bool(len(values) < table.rows and within_sets.any())
    if varying:
        names = ",".join(varying)
        shown = names if re.fullmatch(r"[\w,]+", names) else repr(names)
        table.doubts.append(
            f"it seems to hold several runs, which were taken together; "
            f"add --by {shown} to part them, or --union"
        )
