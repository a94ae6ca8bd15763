"""The evidence on whether a column is an objective: its name, its values, the table's shape.

A bookkeeping column is one such as an id or a timestamp. A mark is one that tells which rows count,
such as a constraint violation or a status.
"""

import math
import re
from collections.abc import Callable, Iterator

import numpy as np

from hvdist.arrays import Flags, Floats
from hvdist.io.column_roles import Role, family_of, kind_of, role_of
from hvdist.io.reading_log import Doubt
from hvdist.io.table import Column, Table

_IDENTIFIER = re.compile(r"(?:.+ |solution|trial|run)?(?:id|uu?id|guid|seed)|id .+")
MANY_NAMES = 10  # of more columns with names of their own, some are likely to be no objectives
FEW_ROWS = 5  # in so few, a column can count the rows or be constant by chance
_NAMES_OBJECTIVES = re.compile("metric|objective|variable|measure|indicator|criteri|quantity|kpi")


def _throughout(column: Column, holds: Callable[[Floats], Flags]) -> bool:
    """Whether all of a column's numbers pass a test. The first rows usually settle that."""
    numbers = column.numbers
    return numbers is not None and all(holds(some).all() for some in (numbers[:99], numbers))


def is_whole(column: Column) -> bool:
    """Whether a column holds only whole numbers, or labels."""
    return column.numbers is None or _throughout(column, lambda n: (n == np.rint(n)) | np.isnan(n))


def is_constant(column: Column) -> bool:
    return _throughout(column, lambda n: n == n[:1])


def counts_rows(column: Column) -> bool:
    return _throughout(column, lambda n: (n == n[:1] + np.arange(len(n))) & np.isin(n[:1], (0, 1)))


def numbers_sets(column: Column, may_be_single: bool) -> bool:
    """Whether a column is like 1, 1, 2, 2. A set of one row is allowed only if they count up."""
    if (numbers := column.numbers) is None or not is_whole(column):
        return False
    starts = np.flatnonzero(np.append(True, numbers[1:] != numbers[:-1]))
    values, lengths = numbers[starts], np.diff(starts, append=len(numbers))
    is_plain = lengths.min() > 1 or (may_be_single and counts_rows(Column(None, values, values)))
    return is_plain and 1 < len(values) == len(np.unique(values)) < len(numbers)


def is_mark(column: Column) -> bool:
    """Whether a column tells which rows count. A `cv` that is never 0 may be a validation score."""
    if column.role in (Role.GOOD_FLAG, Role.BAD_FLAG):
        is_flag = _throughout(column, lambda n: (n == 0) | (n == 1) | np.isnan(n))
        return column.numbers is None or is_flag
    if column.words == "cv" and column.name != "CV":
        return not _throughout(column, lambda n: n != 0)
    return column.role is Role.VIOLATION or (column.role is Role.STATE and is_whole(column))


def is_surely_bookkeeping(column: Column, is_first: bool) -> bool:
    """Whether its name says so, and its values are such as no objective has."""
    if column.is_index or _IDENTIFIER.fullmatch(column.words):
        return column.is_index or is_whole(column)
    if re.search(r"time|^ts?$", column.words):  # in seconds or milliseconds since 1970
        return _throughout(column, lambda n: ((n > 1e9) & (n < 4e9)) | ((n > 1e12) & (n < 4e12)))
    is_counter = column.role in (Role.COUNTER, Role.RUN) or column.name == "X"  # R's row names
    return is_first and is_counter and "rank" not in column.words and counts_rows(column)


def seems_bookkeeping(column: Column, is_first: bool = False) -> bool:
    if column.role in (Role.RUN, Role.COUNTER):
        return is_whole(column)
    is_index = column.name == "" or (column.role is Role.SUSPECT and counts_rows(column))
    return column.role is Role.RECORD or (is_first and is_index) or is_mark(column)


def doubts_of_names(table: Table, chosen: list[int], is_family: bool) -> Iterator[Doubt]:
    names = {k: table.columns[k].words for k in chosen if table.columns[k].name}
    repeated = [
        k for k in names if names[k].removesuffix(" 1") in (names[j] for j in names if j < k)
    ]
    if repeated or (chosen[3:] and any(c.is_empty for c in table.columns[chosen[0] : chosen[-1]])):
        yield Doubt("it may hold several tables side by side, which were taken as one")
    roles = {k: table.columns[k].role for k in names}
    if is_family:  # by the rest of the name, as in obj_cost_std
        roles = {k: role_of(name.partition(" ")[2]) for k, name in names.items()}
    odd = [k for k in names if roles[k] not in (None, Role.OBJECTIVE, Role.VARIABLE)]
    if odd and table.names_are_sure:
        yield Doubt(f"it took {table.titles(odd)}, against what the name suggests", odd)
    stems = {k: family_of(name)[0] for k, name in names.items() if family_of(name)[1] is not None}
    family = [k for k in stems if [*stems.values()].count(stems[k]) > 1]
    family += [k for k in names if names[k] in ("x", "y", "z")]
    if (family and len(names) - len(family) > 1) or len({stems.get(k) for k in family}) > 1:
        yield Doubt(f"it took {table.titles(family)}, which may be variables", family)
    if len(names) - len(stems) > MANY_NAMES and not is_family:
        yield Doubt(f"it took more than {MANY_NAMES} columns with names of their own")
    if is_family:
        return
    for k, column in enumerate(table.columns):
        if table.rows and column.name and column.is_empty and not column.role:
            yield Doubt(f"{table.title(k)} holds nothing, and was left out", step="fill it in")


def doubts_of_values(table: Table, chosen: list[int]) -> Iterator[Doubt]:
    top = [n[:9].tolist() for k in chosen if (n := table.columns[k].numbers) is not None]
    if len(top) < 3 or table.rows < 3:
        return
    is_chance = top[0] == [1, 2, 3]
    if all(math.isclose(sum(row[:-1]), row[-1]) for row in zip(*top, strict=True)):
        yield Doubt(f"it took {table.title(chosen[-1])}, the sum of the others", chosen[-1:])
    for k in chosen:
        column = table.columns[k]
        taken, is_long = f"it took {table.title(k)}, though it", table.rows > FEW_ROWS
        is_last = k == chosen[-1] and not column.name and table.rows > 3
        if k == chosen[0] and counts_rows(column) and (is_long or (k == 0 and not is_chance)):
            yield Doubt(f"{taken} counts the rows", [k])
        elif (column.name or k == 0 or is_last) and numbers_sets(column, is_last):
            yield Doubt(f"{taken} may number the sets", step=table.option("--by", [k]))
        elif is_long and column.name and family_of(column.name)[1] is None and is_constant(column):
            yield Doubt(f"{taken} never changes", [k])
        elif k == 0 and column.amounts and str(column.cells[0]).isalnum():  # such as 7B
            yield Doubt(f"{taken} may hold labels", [k])


def doubts_of_shape(table: Table, chosen: list[int]) -> Iterator[Doubt]:
    labels = [k for k, column in enumerate(table.columns) if not column.holds_numbers]
    keys = [k for k in labels if _NAMES_OBJECTIVES.search(table.columns[k].words)]
    names = {table.columns[k].words for k in chosen}
    are_alike = len({kind_of(name) for name in names}) == 1  # none, or A, B, C, as points have
    has_corner = 0 in labels and (not table.columns[0].name or len(chosen) > 2 * table.rows)
    may_be_turned = (are_alike and (0 in labels or "" in names)) or has_corner or 0 in keys
    if 1 < table.rows < len(chosen) and may_be_turned and not table.is_transposed:
        shape = f"it was taken as {table.rows} points of {len(chosen)} objectives"
        yield Doubt(shape, step="--transpose")
    may_be_long_form = bool(names & {"value", "mean"}) or len(chosen) < 2
    for k in labels if may_be_long_form else keys:
        counts = np.bincount(table.columns[k].distinct()[1])
        if len(counts) > 1 and counts.min() == counts.max() > 1:
            doubt = f"each row was taken as a point, though {table.title(k)} may name its objective"
            yield Doubt(doubt, step="pivot the table, to give each objective a column")
