"""Deciding which rows of a table count: not infeasible, failed or unfinished ones, nor
summaries."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import Flags, Floats
from hvdist.io.cells import complaint, is_missing, stripped
from hvdist.io.column_evidence import is_mark
from hvdist.io.column_roles import MARK_ROLES, Role, kind_of, program_columns
from hvdist.io.reading_log import ReadingLog
from hvdist.io.streams import FileError
from hvdist.io.table import Column, Table

_NO = re.compile(r"false|f|no|n|0(?:\.0*)?|falsch|faux|nein|non|infeasible|invalid")
_YES = re.compile(r"true|t|yes|y|1(?:\.0*)?|wahr|vrai|ja|oui|x|ok|feasible|valid")
_NOT_ABOVE_0 = r"[\[(,;\s]*(?:-[\d.]+(?:e[-+]?\d+)?|-inf|0\.?0*)(?![\d.])"
_NO_EXCESS = re.compile(rf"{_NO.pattern}|none|\[\]|(?:{_NOT_ABOVE_0})++[,\])]*")  # Optuna's lists
_WORDS_FOR_FINE: dict[Role | None, re.Pattern[str]] = {Role.GOOD_FLAG: _YES, Role.BAD_FLAG: _NO}
_BAD_STATE = re.compile(
    r"(?:\w+\.)?(?:fail(?:ed|ure)?|pruned|error(?:ed)?|crashed|killed|time[d _]*out|mem_?out"
    r"|infeasible|invalid|abandoned|aborted|cancell?ed|diverged|early[ _]stopped"
    r"|running|waiting|pending)\b.*"
)
_SUMMARY = re.compile(
    r"(?i)\W*(?:(?:grand |sub)?totals?|sum|mean|average|avg|median|(?:min|max)(?:imum)?|best|worst"
    r"|st?d\W*(?:dev)?|count|ideal|utopia|nadir|reference(?: point)?)\W*"
)
MOST_SUMMARIES = 8  # rows at the end that may be summaries: pandas' `describe` has so many
MOST_LABELS = 1000  # rows at the end whose labels are looked at, which keeps long files quick
MOST_SUMMARISED = 100_000  # rows; in a longer table, summaries are told by their labels alone


class Mark(NamedTuple):
    """Some rows that seem not to be points, and why."""

    rows: Flags
    why: str
    is_sure: bool = False  # whether it is the file's own word
    is_heeded: bool = True  # whether its rows are left out, unless the caller decides


def _where(column: Column, holds: Callable[[str], object]) -> Flags:
    values, codes = column.distinct()
    texts = ("" if value is None else str(value).strip().lower() for value in values)
    return np.array([bool(holds(text)) for text in texts], bool)[codes]


def _marked_by(column: Column) -> Flags:
    """The rows that a column rules out. Where it does not say that a row is feasible, it is not."""
    if (role := column.role) is Role.STATE:
        return _where(column, _BAD_STATE.fullmatch)
    if role is Role.VIOLATION and (numbers := column.numbers) is not None and not column.unreadable:
        # Deb's program, jMetal and MOEA Framework write a violation as any number but 0.
        is_signed = column.words.startswith(("constr violation", "overall"))
        return ~((np.abs(numbers) if is_signed else numbers) <= 0)
    good = _WORDS_FOR_FINE.get(role, _NO_EXCESS)
    bad = _where(column, (_NO if role is Role.GOOD_FLAG else _YES).fullmatch)
    if (fine := _where(column, good.fullmatch)).any() or (role is Role.GOOD_FLAG and bad.any()):
        return ~fine
    return ~_where(column, is_missing) if role is Role.VIOLATION else bad  # only faults are noted


def marks_of(table: Table, chosen: list[int]) -> Iterator[Mark]:
    columns = {k: c for k, c in enumerate(table.columns) if not (k in chosen or c.fault)}
    has_verdict = any(column.role in MARK_ROLES[:3] for column in columns.values())
    for k, column in columns.items():
        title, numbers = table.title(k), column.numbers
        if is_mark(column):
            is_sure = table.marks_are_sure or k in program_columns(table.names)
            why = f"{title} marks them infeasible, failed, unfinished or unknown"
            yield Mark(_marked_by(column), why, is_sure)
            if not is_sure and numbers is not None and np.fmax.reduce(numbers, initial=-1) == 0:
                yield Mark(numbers < 0, f"{title} is negative in them", is_heeded=False)
        elif numbers is not None and column.role in (Role.VIOLATION, Role.CONSTRAINT):
            why = f"{title} is above 0 or unknown in them, which may mean infeasible"
            is_open = column.role is Role.VIOLATION or not has_verdict
            yield Mark(~(numbers <= 0) & is_open, why, is_heeded=False)


def _summarises(row: Floats, above: Floats) -> bool:
    """Whether a row holds the extremes, sums, means, medians or deviations of those `above`."""
    fits = np.ones(6, bool)
    for value, column in zip(row.tolist(), above.T, strict=True):
        decimals = len(f"{value:.12g}".partition(".")[2])
        may_be_rounded = decimals > 0 or abs(value) >= 100
        rounding = min(0.501 / 10**decimals, abs(value) / 20) if may_be_rounded else 0.0
        middles = np.array([column.mean(), np.median(column), column.std(), column.std(ddof=1)])
        exact = value in (column.min(), column.max()), math.isclose(value, column.sum())
        if not (fits := fits & (*exact, *(abs(middles - value) <= rounding))).any():
            return False
    return True


@np.errstate(all="ignore")
def summaries_of(table: Table, chosen: list[int], points: Floats) -> list[Mark]:
    """Marks for summary rows: the last rows, by their labels or values, and such labels
    elsewhere."""
    total, first = table.rows, max(0, table.rows - MOST_LABELS)
    texts = (c for k, c in enumerate(table.columns) if k not in chosen and c.is_text)
    columns = (
        c for c in texts if not c.is_empty and (c.numbers is None or np.isnan(c.numbers[-1:]).any())
    )
    labels = dict(enumerate(next((stripped(c.cells[first:]) for c in columns), ()), first))
    named = [row for row, label in labels.items() if _SUMMARY.fullmatch(label)]
    kinds = {row: kind_of(label) for row, label in labels.items()}
    # Among bare whole numbers, a row is too often an extreme by chance.
    may_be = total <= MOST_SUMMARISED and (labels or any(table.names) or np.any(points[-1:] % 1))

    def is_summary(row: int, start: int) -> object:
        if labels and kinds[row] in (kinds[above] for above in range(first, start)):
            return False
        return row in named or (may_be and start > 2 and _summarises(points[row], points[:start]))

    tails = ([*range(start, total)] for start in range(max(2, total - MOST_SUMMARIES), total))
    tail = next((rows for rows in tails if all(is_summary(r, rows[0]) for r in rows[::-1])), [])
    if not labels and all((points[: tail[0]] == points[r]).all(axis=1).any() for r in tail):
        tail = []  # mere duplicates
    stray = [row for row in named if row not in tail and 2 * len(named) < len(labels)]
    marks = []
    for rows, is_heeded in ((tail, bool(labels)), (stray, False)):
        if not rows:
            continue
        shown = ", ".join(labels.get(row) or table.place(row) for row in rows[:9])
        why = f"they seem to summarise others ({shown})"
        marks.append(Mark(np.isin(np.arange(total), rows), why, is_heeded=is_heeded))
    return marks


def counted_rows(
    table: Table, log: ReadingLog, chosen: list[int], points: Floats, marks: Iterable[Mark]
) -> Flags | None:
    """Which rows count, or None if all do. Refuses a row that would count but lacks an
    objective."""
    options, counted = log.options, np.ones(table.rows, bool)
    lacking: Any = np.isnan(points).any(1) if np.isnan(points.min(initial=0.0)) else ~counted
    if options.all_rows:
        marks = ()
    for mark in marks:
        if not (count := np.count_nonzero(rows := mark.rows & counted)):
            continue
        share, everything = f"{count} of {table.rows} rows", "--all-rows"
        if lacking.any() and not options.skip_incomplete:
            everything += " --skip-incomplete"
        if not (mark.is_heeded or options.skip_marked):
            log.guess(f"{share} count, though {mark.why}", everything, "--skip-marked")
            continue
        counted &= ~rows
        what = f"{share} count for nothing, as {mark.why}"
        if mark.is_sure or options.skip_marked or lacking[rows].all():
            log.notes.append(what)
        else:
            log.guess(what, "--skip-marked", everything)
    if count := np.count_nonzero(lacking := lacking & counted):
        _refuse_faults(table, chosen, points, counted, options.skip_incomplete)
        if count == np.count_nonzero(counted):
            raise FileError(f"every row lacks one of {table.titles(chosen)}; choose --columns")
        log.notes.append(f"passed over {count} of {table.rows} rows, which lack an objective")
    return None if (counted := counted & ~lacking).all() else counted


def _refuse_faults(
    table: Table, chosen: list[int], points: Floats, counted: Flags, skips: bool
) -> None:
    cells = ((row, k, text) for k in chosen for row, text in table.columns[k].unreadable.items())
    mend = "mend it, or choose --columns"
    faults = [(row, k, mend) for row, k, text in cells if counted[row] and not is_missing(text)]
    if not skips and len(missing := np.argwhere(np.isnan(points) & counted[:, None])):
        row, place = missing[0]
        faults.append((row, chosen[place], "--skip-incomplete passes over such rows"))
    if faults:
        row, k, hint = min(faults, key=lambda fault: fault[:2])
        raise FileError(f"{complaint(table, k, row)}; {hint}", table.place(row))
