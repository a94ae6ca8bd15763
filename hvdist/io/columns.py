"""Deciding which columns of a table are the objectives. Start with `choose_objectives`."""

import re
from collections import defaultdict
from collections.abc import Iterable
from fnmatch import fnmatchcase
from numbers import Integral

import numpy as np

from hvdist.arrays import MAX_OBJECTIVES
from hvdist.errors import unknown
from hvdist.io.column_evidence import (
    doubts_of_names,
    doubts_of_shape,
    doubts_of_values,
    is_mark,
    is_surely_bookkeeping,
    is_whole,
    seems_bookkeeping,
)
from hvdist.io.column_roles import Role, family_of, program_columns, role_of
from hvdist.io.reading_log import Doubt, ReadingLog, Wanted
from hvdist.io.streams import FileError
from hvdist.io.table import Column, Table
from hvdist.matching import match_names

_NO_VARIABLE = re.compile(r"id|idx|index|row|no|nr|set|run|seed|contribution|stderr|unnamed \d+")
_NAMED_FOR_SURE = re.compile("crowding|viol|cv|time")  # bookkeeping that prose hardly names


def choose_objectives(
    table: Table, log: ReadingLog, by: list[int]
) -> tuple[list[int], dict[str, list[int]]]:
    """The objectives' columns, and the others by the reason why they are left out.

    The caller's options decide first, then what the file declares, and otherwise it is a guess.
    """
    if log.options.columns is not None:
        return requested(log.options.columns, table.names), {}
    program, doubts = program_columns(table.names), log.doubts
    reasons = _known_reasons(table) | program | dict.fromkeys(by, "tells the sets")
    free = [k for k in range(len(table.columns)) if k not in reasons]
    if chosen := table.declared or _family(table, free):
        if not (table.declared or program):
            doubts += doubts_of_names(table, chosen, True)
        explained = (k for k in free if table.declared or _goes_with_a_family(table.columns[k]))
        reasons |= dict.fromkeys(explained, "by the file's word")
    elif chosen := _guessed_objectives(table, log, free, by):
        few = chosen[: MAX_OBJECTIVES + 1]  # more are refused in any case
        doubts += (*doubts_of_shape(table, chosen), *doubts_of_names(table, few, False))
        doubts += doubts_of_values(table, few)
    else:
        raise FileError("no column holds only numbers", table.place(0) if table.rows else "")
    left_out = defaultdict(list)
    for k in sorted(set(range(len(table.columns))) - {*chosen, *table.declaring}):
        left_out[reasons.get(k, "a guess")].append(k)
    if guessed := left_out.get("a guess"):
        doubts.append(Doubt(f"it left out {table.titles(guessed)}, which could count", guessed))
    if doubts:
        what, confirmed = "; ".join(d.what for d in doubts), table.option("--columns", chosen)
        log.guess(what, confirmed, _correction(table, chosen, doubts))
    return chosen, left_out


def _correction(table: Table, chosen: list[int], doubts: list[Doubt]) -> str:
    """What to do if the guess is wrong. It is a whole flag only if there is one other reading."""
    others = sorted(set(chosen).symmetric_difference(doubts[0].columns))
    numbers = (table.columns[k].numbers for k in others)
    is_readable = others and all(n is not None and not np.isnan(n).all() for n in numbers)
    if doubts[0].columns and not doubts[1:] and is_readable:
        return table.option("--columns", others)
    return doubts[0].step or "list the objectives after --columns"


def choose_variables(table: Table, names: list[str] | None) -> list[int]:
    """The columns of a starting population's variables.

    They are those with these `names`, or those that the file declares, or x1, x2 and so on, or else
    all columns of numbers but an index and hvdist's own.
    """
    is_named = any(table.names) if table.names_are_sure else set(names or ()) & set(table.names)
    if names and is_named:
        remedy = "name its columns as the problem's variables, or leave out its header"
        own = [name or "" for name in table.names]
        return match_names("the header", own, names, may_have_more=True, remedy=remedy)
    if table.variables:
        return table.variables
    columns = [(k, c) for k, c in enumerate(table.columns) if c.numbers is not None or c.fault]
    columns = [(k, c) for k, c in columns if k not in table.declaring]
    named = _in_order(table, [k for k, column in columns if re.fullmatch(r"x \d+", column.words)])
    ours = [k for k, c in columns if _NO_VARIABLE.fullmatch(c.words) and seems_bookkeeping(c)]
    return named if named[1:] else [k for k, c in columns if k not in ours and not c.is_index]


# 1. The caller's word.


def requested(wanted: Wanted, names: list[str | None], kind: str = "column") -> list[int]:
    """The places of some names, numbers from 1, ranges such as 7-10, and patterns with * and ?."""
    items = [wanted] if wanted is None or isinstance(wanted, str | Integral | int) else wanted
    lists = ([item] if item in names else map(str.strip, str(item).split(",")) for item in items)
    chosen = [k for words in lists for word in words for k in _matching(str(word), names, kind)]
    if len(set(chosen)) < len(chosen):
        raise FileError(f"a {kind} was chosen twice")
    return chosen


def _matching(item: str, names: list[str | None], kind: str) -> list[int]:
    if names.count(item) > 1:
        raise FileError(f"{names.count(item)} {kind}s are named {item!r}; choose by number")
    if item in names:
        return [names.index(item)]
    if numbers := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", item):
        first, last = int(numbers[1]), int(numbers[2] or numbers[1])
        if 1 <= first <= last <= len(names):
            return list(range(first - 1, last))
    pattern = item.replace("[", "[[]")  # brackets are common in names, and mean nothing here
    if found := [k for k, name in enumerate(names) if name and fnmatchcase(name, pattern)]:
        return found
    if numbers or not any(names):
        raise FileError(f"there is no {kind} {item!r}; they are numbered 1 to {len(names)}")
    raise FileError(str(unknown(kind, item, filter(None, names))))


# 2. The file's own word: its metadata, a program's signature, or a family of names.


def _is_numbered(column: Column, role: Role) -> bool:
    """Whether a column is named like x1 or Objective 2, but not like params_l2."""
    stem, number = family_of(column.name)
    return number is not None and column.role is role is role_of(f"{stem} {number}")


def _known_reasons(table: Table) -> dict[int, str]:
    variables = table.variables or _family(table, range(len(table.columns)), Role.VARIABLE)
    reasons = dict.fromkeys(variables, "variables")
    is_first = True  # of the columns that could count
    for k, column in enumerate(table.columns):
        if not column.holds_numbers and not _is_numbered(column, Role.OBJECTIVE):
            reasons[k] = "no numbers"
        elif column.words == "set" and is_whole(column):
            reasons[k] = "tells the sets"
        elif is_surely_bookkeeping(column, is_first):
            reasons[k] = "bookkeeping"
        is_first &= k in reasons
    return reasons


def _in_order(table: Table, family: list[int]) -> list[int]:
    numbers = [family_of(table.columns[k].name)[1] for k in family]
    return family if None in numbers else [k for _, k in sorted(zip(numbers, family, strict=True))]


def _family(table: Table, free: Iterable[int], role: Role = Role.OBJECTIVE) -> list[int]:
    families: dict[str, list[int]] = defaultdict(list)
    for k in free:
        column = table.columns[k]
        if _is_numbered(column, role) or column.role is role is Role.OBJECTIVE:
            families[family_of(column.name)[0]].append(k)
    found = (families[stem] for stem in sorted(families, key=lambda stem: stem != "f"))
    return _in_order(table, next((family for family in found if family[1:]), []))


def _goes_with_a_family(column: Column) -> bool:
    """Where objectives are named as such, x1, g1, cv and run mean what they do in optimisers."""
    is_ours = column.name in ("contribution", "stderr")
    if is_ours or re.fullmatch(r"x \d+|run", column.words) or _is_numbered(column, Role.CONSTRAINT):
        return True
    return is_mark(column) and column.role is not Role.STATE


# 3. A guess: the columns of numbers, less those named as variables, constraints or bookkeeping.


def _seems_an_objective(column: Column, names_are_sure: bool, is_first: bool) -> bool:
    if column.role in (Role.VARIABLE, Role.CONSTRAINT) or column.is_doubtful:
        return False
    # A comment such as "final Pareto front" can pass for names, so the values must agree.
    is_named = names_are_sure or _NAMED_FOR_SURE.search(column.words) or is_whole(column)
    return not (is_named and seems_bookkeeping(column, is_first))


def _guessed_objectives(table: Table, log: ReadingLog, free: list[int], by: list[int]) -> list[int]:
    columns, is_sure = table.columns, table.names_are_sure
    chosen = [k for k in free if _seems_an_objective(columns[k], is_sure, k == free[0])]
    numeric = [k for k, c in enumerate(columns) if c.numbers is not None and k not in by]
    variables = [k for k in numeric if columns[k].role is Role.VARIABLE]
    if not chosen and variables[1:]:
        if not all((columns[k].name or "").startswith("X") for k in variables):  # R's for any
            log.doubts.append(Doubt("its columns are all named as variables"))
        return variables
    if len(chosen) >= min(2, len(numeric)):
        return chosen
    if is_sure or numeric[2:]:
        log.doubts.append(Doubt(f"fewer than two of {table.titles(numeric)} seem to count"))
    return chosen if chosen and is_sure else numeric
