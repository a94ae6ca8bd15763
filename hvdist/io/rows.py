"""Deciding which rows of a table count. None is ever judged by its objectives' values.

Every row counts unless the file declares otherwise. Where a column or a label only seems to rule
rows out, the caller must say.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hvdist.inputs.arrays import Flags
from hvdist.io.cells import Kind
from hvdist.io.options import FileError, Reading, ReadOptions
from hvdist.io.table import Column, Table, as_numpy

_VIOLATION = re.compile(
    r"(?:(?:constraints?|constr|total|overall|sum|max) )*(?:violations?|viol|infeasibility|cv)"
    r"(?: .+)?(?<!error)(?<!score)(?<!loss)|system attrs constraints.*"
)
_CONSTRAINT = re.compile(r"(?:g|cons?|constr) \d+|constraints?(?: .+)?")
_GOOD_FLAG = re.compile("(?:is )?(?:feas|feasible|feasibility|valid|success|successful|succeeded)")
_BAD_FLAG = re.compile("(?:is |has )?(?:infeasible|invalid|failed|fail|pruned|crashed)")
_STATE = re.compile("(?:.+ )?(?:state|status)")

_NO = re.compile(r"false|f|no|n|0|falsch|faux|nein|non|infeasible|invalid")
_YES = re.compile(r"true|t|yes|y|1|wahr|vrai|ja|oui|x|ok|feasible|valid")
_GOOD_STATE = re.compile(r"(?:\w+\.)?(?:complete|finish|done|ok|succe|terminated|feasible|valid).*")
_BAD_STATE = re.compile(
    r"(?:\w+\.)?(?:fail|pruned|error|crash|kill|time.?.?out|mem_?out|infeasible|invalid|abandon"
    r"|abort|cancel|diverge|early|running|waiting|pending).*"
)
_SUMMARY = (
    r"(?i)^[ '(*]*((grand |sub-?)?totals?|sum|summe|gesamt|somme|mean|average|avg|mittel(wert)?"
    r"|moyenne|media|promedio|median|(min|max)(imum)?|best|worst|st?d[ ._]*(dev)?|count|ideal"
    r"|utopia|nadir|reference( point)?|合計|合计|平均|итого)[ '.:)*]*$"
)
END_ROWS = 20_000  # a table that has summaries has one among so many at its top or its foot
LAST_LABELS = 100  # that tell whether every row is meant to have one


class Mark(NamedTuple):
    """Some rows that are no points, or seem not to be."""

    rows: Flags
    why: str
    is_declared: bool


def may_mark_rows(column: Column) -> bool:
    patterns = _VIOLATION, _CONSTRAINT, _GOOD_FLAG, _BAD_FLAG, _STATE
    return any(pattern.fullmatch(column.words) for pattern in patterns)


def is_declared_mark(column: Column) -> bool:
    if column.words in ("feasible", "failed"):
        return column.kind is not Kind.NUMBERS or set(column.distinct[0]) <= {"0", "1", "", "nan"}
    return column.words == "violation"


def _where(column: Column, pattern: re.Pattern[str]) -> Flags:
    texts, codes = column.distinct
    return np.array([pattern.fullmatch(text.lower()) is not None for text in texts], bool)[codes]


def _verdicts(column: Column) -> tuple[Flags, Flags]:
    """The rows that a column says are good, and those that it says are bad."""
    words = column.words
    if _STATE.fullmatch(words):
        good, bad = _where(column, _GOOD_STATE), _where(column, _BAD_STATE)
        return good if good.any() else ~bad, bad
    has_numbers = column.kind is Kind.NUMBERS and not np.isnan(column.numbers).all()
    if has_numbers and (_VIOLATION.fullmatch(words) or _CONSTRAINT.fullmatch(words)):
        # Deb's program, jMetal and MOEA Framework write a violation as any number but 0.
        is_signed = words.startswith(("constr violation", "overall"))
        excess = np.abs(column.numbers) if is_signed else column.numbers
        return excess <= 0, excess > 0
    yes, no = _where(column, _YES), _where(column, _NO)
    if _GOOD_FLAG.fullmatch(words):
        return yes, no
    texts, codes = column.distinct
    lists = [
        re.findall(r"-?(?:[\d.]+(?:e[-+]?\d+)?|inf|nan)", t) if t[:1] in "[(" else [] for t in texts
    ]
    excess = np.array([np.max(np.array(items or [np.nan], float)) for items in lists])[codes]
    good = no | (excess <= 0)
    if not good.any():  # only faults are written down
        good = _where(column, re.compile("|nan|none|-"))
    return good, yes | (excess > 0)


def _marks_of(table: Table, free: list[int]) -> Iterator[Mark]:
    marking = [k for k in free if may_mark_rows(table.columns[k])]
    has_verdict = any(is_declared_mark(table.columns[k]) for k in marking) or table.marks_are_sure
    for k in marking:
        column, title = table.columns[k], table.title(k)
        if has_verdict and _CONSTRAINT.fullmatch(column.words):
            continue
        good, bad = _verdicts(column)
        is_programs = table.marks_are_sure or k in table.bookkeeping
        is_declared = is_programs or (is_declared_mark(column) and bool(good.any()))
        yield Mark(bad, f"{title} marks as infeasible, failed or unfinished", is_declared)
        yield Mark(~(good | bad), f"{title} does not mark as good", table.marks_are_sure)
        may_be_signed = _VIOLATION.fullmatch(column.words) and not (is_programs or bad.any())
        if may_be_signed and column.kind is Kind.NUMBERS and (column.numbers == 0).any():
            yield Mark(column.numbers < 0, f"have a negative {title}", False)
    if not (table.marks_are_sure or table.bookkeeping):
        yield from summaries_of(table, [k for k in free if k not in marking])


def summaries_of(table: Table, free: list[int]) -> Iterator[Mark]:
    import pyarrow.compute as pc

    labels = [table.columns[k] for k in free if table.columns[k].is_text]
    for column in (column for column in labels if column.plain is None):
        ends = column.cells[:END_ROWS], column.cells[-END_ROWS:]
        if not any(pc.any(pc.match_substring_regex(end, _SUMMARY)).as_py() for end in ends):
            continue
        found = pc.indices_nonzero(pc.match_substring_regex(column.cells, _SUMMARY))
        if len(found) < table.rows:  # where all are such words, they are a setting
            rows = np.zeros(table.rows, bool)
            rows[as_numpy(found, np.empty(len(found), np.int64))] = True
            words = ", ".join(dict.fromkeys(column.cells.take(found[:9]).to_pylist()))
            yield Mark(rows, f"may be summaries ({words})", False)
    if labels and labels[0] is table.columns[0] and labels[0].kind is Kind.LABELS:
        last = Column(None, labels[0].cells[-LAST_LABELS:]).texts
        labelled = max((row for row, text in enumerate(last, 1) if text), default=0)
        if 1 < labelled < len(last) and all(last[:labelled]):
            rows = np.arange(table.rows) >= table.rows - len(last) + labelled
            yield Mark(rows, "are last and have no label, as summaries may", False)


def counted_rows(table: Table, options: ReadOptions, free: list[int], lacking: Flags) -> Flags:
    """Which rows count, by the columns that are `free` to say. Some are `lacking` an objective."""
    counted = np.ones(table.rows, bool)
    marks = [] if options.all_rows else list(_marks_of(table, free))
    for rows, why, is_declared in sorted(marks, key=lambda mark: not mark.is_declared):
        if not (count := np.count_nonzero(rows := rows & counted)):
            continue
        if not (is_declared or options.skip_marked or lacking[rows].all()):
            counting = Reading(f"the rows that {why} count", all_rows=True)
            skipping = Reading("such rows do not count", skip_marked=True)
            cause = f"it is not clear whether {count} of {table.rows} rows count"
            raise FileError(cause, counting, skipping, place=table.place(int(rows.argmax())))
        counted &= ~rows
        table.notes.append(f"left out {count} of {table.rows} rows, which {why}")
    return counted
