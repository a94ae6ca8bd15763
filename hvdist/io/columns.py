"""Deciding which columns of a table are the objectives. Start with `choose_objectives`."""

import re
from collections import defaultdict
from fnmatch import fnmatchcase
from numbers import Integral

from hvdist.errors import unknown
from hvdist.io.bookkeeping import counts_rows, is_bookkeeping, is_constant, is_index, is_whole
from hvdist.io.names import Role, family_of, role_of, words_of
from hvdist.io.options import Wanted
from hvdist.io.raw import FileError
from hvdist.io.table import Column, Table

MANY_NAMES = 10  # with more columns of their own names, some are hardly objectives
FEW_ROWS = 5  # in no more, a column can count the rows or be constant by chance
_NO_VARIABLE = re.compile(r"id|idx|index|row|no|nr|set|run|seed|contribution|stderr|unnamed \d+")
_NAMED_FOR_SURE = re.compile("crowding|viol|cv|time")  # bookkeeping that prose hardly names


def choose_objectives(table: Table, wanted: Wanted, grouping: list[int]) -> list[int]:
    """By the caller's word, else by the file's own, else all numbers that are nothing else."""
    if wanted is not None:
        chosen = requested(wanted, [column.name for column in table.columns])
    else:
        free = [k for k in range(len(table.columns)) if k not in grouping]
        chosen = table.declared or _family(table, free) or _the_rest(table, free)
        if table.column_doubts and chosen:
            doubts = "; ".join(table.column_doubts)
            table.doubts.append(f"{doubts}. Confirm or correct with {_as_option(table, chosen)}")
    if not chosen:
        raise FileError("no column holds only numbers", table.place(0) if table.rows else "")
    left = [k for k in range(len(table.columns)) if k not in chosen and wanted is None]
    if left or any(column.name for column in table.columns):
        table.notes.append(
            f"objectives {table.titles(chosen)}" + f"; left out {table.titles(left)}" * bool(left)
        )
    return chosen


def choose_variables(table: Table) -> list[int]:
    """Of a starting population: x1, x2, ..., or else all numbers but an index and our own."""
    names = [words_of(column.name or "") for column in table.columns]
    named = _in_order(table, [k for k, name in enumerate(names) if re.fullmatch(r"x \d+", name)])
    if len(named) > 1:
        return named
    return [
        k
        for k, column in enumerate(table.columns)
        if _holds_numbers(column)
        and not is_index(column, k)
        and not (_NO_VARIABLE.fullmatch(names[k]) and is_bookkeeping(column, k))
    ]


# 1. The caller's word.


def requested(wanted: Wanted, names: list[str | None], kind: str = "column") -> list[int]:
    """The places of some names, numbers from 1, ranges such as 7-10, and patterns with * and ?."""
    if isinstance(wanted, str) and wanted not in names:
        wanted = [item.strip() for item in wanted.split(",")]
    items = [wanted] if wanted is None or isinstance(wanted, str | Integral | int) else wanted
    chosen = [k for item in items for k in _matching(str(item), names, kind)]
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


def _as_option(table: Table, chosen: list[int]) -> str:
    names = [table.columns[k].name or "" for k in chosen]
    if len(chosen) <= MANY_NAMES and all(re.fullmatch(r"[^\W\d][\w./]*", name) for name in names):
        return f"--columns {','.join(names)}"
    if len(chosen) > 2 and chosen == list(range(chosen[0], chosen[-1] + 1)):
        return f"--columns {chosen[0] + 1}-{chosen[-1] + 1}"
    return f"--columns {','.join(str(k + 1) for k in chosen)}"


# 2. The file's own word: what its reader has `declared`, or a family of names.


def _in_order(table: Table, kin: list[int]) -> list[int]:
    numbers = [family_of(table.columns[k].name)[1] for k in kin]
    return kin if None in numbers else [k for _, k in sorted(zip(numbers, kin, strict=True))]


def _family(table: Table, free: list[int]) -> list[int]:
    families: dict[str, list[int]] = defaultdict(list)
    for k in free:
        if role_of(table.columns[k].name) is Role.OBJECTIVE:
            stem, number = family_of(table.columns[k].name)
            if number is not None or _holds_numbers(table.columns[k]):
                families[stem if number is not None or stem == "values" else f"{stem} *"].append(k)
    found = [
        families[stem] for stem in sorted(families, key=lambda s: s != "f") if families[stem][1:]
    ]
    for other in found[1:]:
        table.column_doubts.append(f"{table.titles(other)} could be the objectives instead")
    names = [words_of(table.columns[k].name or "") for kin in found[:1] for k in kin]
    if len(set(names)) < len(names):
        table.column_doubts.append("two objectives have the same name")
    return _in_order(table, found[0]) if found else []


# 3. The columns of numbers, less variables and bookkeeping.


def _holds_numbers(column: Column) -> bool:
    return column.numbers is not None or column.fault is not None


def _despite_prose(table: Table, numeric: list[int], measured: list[int]) -> list[int]:
    """A comment such as "final Pareto front" can pass for names, so the values must agree."""
    whole = [k for k in numeric if is_whole(table.columns[k])]
    sure = [k for k in numeric if _NAMED_FOR_SURE.search(words_of(table.columns[k].name or ""))]
    kept = [k for k in numeric if k in measured or k not in whole + sure]
    if whole == numeric and (left := [k for k in numeric[1:] if k not in kept]):
        table.column_doubts.append(f"{table.titles(left)} was left out, on the word of a comment")
    return kept


def _the_rest(table: Table, free: list[int]) -> list[int]:
    columns = table.columns
    numeric = [k for k in free if _holds_numbers(columns[k])]
    measured = [k for k in numeric if not is_bookkeeping(columns[k], k)]
    if not table.names_are_sure:
        measured = _despite_prose(table, numeric, measured)
    chosen = [
        k for k in measured if role_of(columns[k].name) not in (Role.VARIABLE, Role.CONSTRAINT)
    ]
    if not chosen and len(measured) > 1:  # R names any columns X1, X2, ...
        if not all((columns[k].name or "").startswith("X") for k in measured):
            table.column_doubts.append("its columns are all named as variables")
        chosen = measured
    elif len(chosen) < min(2, len(numeric)):
        table.column_doubts.append(
            f"of {table.titles(numeric)}, fewer than two seem to be objectives"
        )
        chosen = chosen if chosen and table.names_are_sure else numeric
    table.column_doubts += _doubts_about(table, chosen)
    return chosen


def _doubt_about(table: Table, k: int, chosen: list[int]) -> str | None:
    column = table.columns[k]
    if table.names_are_sure and role_of(column.name) not in (None, Role.OBJECTIVE, Role.VARIABLE):
        return "its name suggests otherwise"
    if table.rows <= FEW_ROWS or len(chosen) <= 2:
        return None
    if k == chosen[0] and counts_rows(column):
        return "it counts the rows"
    has_own_name = column.name and family_of(column.name)[1] is None
    return "it never changes" if has_own_name and is_constant(column) else None


def _doubts_about(table: Table, chosen: list[int]) -> list[str]:
    doubts = [
        f"{table.title(k)} was taken as an objective, though {doubt}"
        for k in chosen
        if (doubt := _doubt_about(table, k, chosen))
    ]
    named = [k for k in chosen if table.columns[k].name]
    numbered: dict[str, list[int]] = defaultdict(list)
    for k in named:
        stem, number = family_of(table.columns[k].name)
        numbered[stem] += [k] * (number is not None)
    letters = [k for k in named if words_of(table.columns[k].name or "") in ("x", "y", "z")]
    for kin in [letters, *(kin for kin in numbered.values() if kin[1:])]:
        if kin and len(named) - len(kin) > 1:
            doubts.append(f"{table.titles(kin)} may be variables, but counted as objectives")
    if len(named) - sum(map(len, numbered.values())) > MANY_NAMES:
        doubts.append(f"all of {len(chosen)} columns were taken as objectives")
    for k, column in enumerate(table.columns if table.rows else ()):
        is_empty = (
            column.numbers is None and isinstance(column.cells, list) and not any(column.cells)
        )
        if is_empty and column.name and not role_of(column.name):
            doubts.append(f"{table.title(k)} holds nothing, and was left out")
    return doubts
