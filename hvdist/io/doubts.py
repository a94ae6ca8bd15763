"""What speaks against the columns that were taken as objectives: their names, values or shape."""

import math
import re
from collections.abc import Iterator

import numpy as np

from hvdist.io.account import Doubt
from hvdist.io.bookkeeping import counts_rows, is_constant, numbers_sets
from hvdist.io.names import Role, family_of, kind_of, role_of
from hvdist.io.table import Table

MANY_NAMES = 10  # with more columns of their own names, some are hardly objectives
FEW_ROWS = 5  # in no more, a column can count the rows or be constant by chance
_NAMES_OBJECTIVES = re.compile("metric|objective|variable|measure|indicator|criteri|quantity|kpi")


def doubts_of_names(table: Table, chosen: list[int], is_family: bool) -> Iterator[Doubt]:
    names = {k: table.columns[k].words for k in chosen if table.columns[k].name}
    twins = [k for k in names if names[k].removesuffix(" 1") in (names[j] for j in names if j < k)]
    if twins or (chosen[3:] and any(c.is_empty for c in table.columns[chosen[0] : chosen[-1]])):
        yield Doubt("it may hold several tables side by side, which were taken as one")
    roles = {k: table.columns[k].role for k in names}
    if is_family:  # by the rest of the name, as in obj_cost_std
        roles = {k: role_of(name.partition(" ")[2]) for k, name in names.items()}
    odd = [k for k in names if roles[k] not in (None, Role.OBJECTIVE, Role.VARIABLE)]
    if odd and table.names_are_sure:
        yield Doubt(f"it took {table.titles(odd)}, against what the name suggests", odd)
    stems = {k: family_of(name)[0] for k, name in names.items() if family_of(name)[1] is not None}
    kin = [k for k in stems if [*stems.values()].count(stems[k]) > 1]
    kin += [k for k in names if names[k] in ("x", "y", "z")]
    if (kin and len(names) - len(kin) > 1) or len({stems.get(k) for k in kin}) > 1:
        yield Doubt(f"it took {table.titles(kin)}, which may be variables", kin)
    if len(names) - len(stems) > MANY_NAMES and not is_family:
        yield Doubt(f"it took more than {MANY_NAMES} columns with names of their own")
    for k, column in enumerate(() if is_family else table.columns):
        if table.rows and column.name and column.is_empty and not column.role:
            yield Doubt(f"{table.title(k)} holds nothing, and was left out", step="fill it in")


def doubts_of_values(table: Table, chosen: list[int]) -> Iterator[Doubt]:
    top = [n[:9].tolist() for k in chosen if (n := table.columns[k].numbers) is not None]
    if len(top) < 3 or table.rows < 3:
        return
    is_chance = top[0] == [1, 2, 3]
    if all(math.isclose(sum(row[:-1]), row[-1]) for row in zip(*top, strict=True)):
        yield Doubt(f"it took {table.title(chosen[-1])}, the sum of the others", chosen[-1:])
    for k, column in ((k, table.columns[k]) for k in chosen):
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
    for k in labels if names & {"value", "mean"} or not chosen[1:] else keys:
        counts = np.bincount(table.columns[k].distinct()[1])
        if len(counts) > 1 and counts.min() == counts.max() > 1:
            doubt = f"each row was taken as a point, though {table.title(k)} may name its objective"
            yield Doubt(doubt, step="pivot the table, to give each objective a column")
