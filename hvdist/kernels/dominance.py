"""Dominance: counts and ranks in a population, and the dominated points of a large front."""

import numpy as np

from hvdist.arrays import Flags, Floats, Ints, Shape
from hvdist.compiled import kernel, routine
from hvdist.kernels.simd.lanes import axes_above, load


@routine
def _relation(f: Floats, p: int, q: int) -> int:
    """1 if row p dominates row q, -1 if q dominates p, and otherwise 0."""
    better = worse = False
    for k in range(f.shape[1]):
        better |= f[p, k] < f[q, k]
        worse |= f[p, k] > f[q, k]
    return int(better) - int(worse)


@kernel
def count_dominators(f: Floats, dominators: Ints, size: int, row: int, change: int) -> int:
    """Update the counts as `row` joins (change 1) or leaves (-1). Returns how many have any."""
    own = dominated = 0
    for other in range(size):
        if other != row:
            relation = _relation(f, row, other)
            dominators[other] += change * (relation > 0)
            own += relation < 0
            dominated += dominators[other] > 0
    dominators[row] = own
    return dominated + (change > 0 and own > 0)


@kernel
def rank_rows(f: Floats, order: Ints, start: int, ranks: Ints) -> None:
    """The ranks of `order[start:]`, from those before. `order` is by number of dominators, and a
    row has more of them than any row that dominates it."""
    for place in range(start, len(order)):
        row = order[place]
        for other in order[:place][::-1]:
            if ranks[other] >= ranks[row] and _relation(f, other, row) > 0:
                ranks[row] = ranks[other] + 1


@kernel
def dominated_rows(points: Floats, corners: Floats, starts: Ints, shape: Shape) -> Flags:
    """Which of a tree's points another one dominates. Equal points do not dominate each other."""
    dominated, stack = np.empty(len(points), np.bool_), np.empty(64, np.int64)
    leaves = len(starts) - 1
    for owner in range(len(points)):
        point, found = load(points, owner, shape), False
        stack[0], depth = 1, 1
        while depth and not found:
            depth -= 1
            node = stack[depth]
            corner = load(corners, node, shape)
            if axes_above(corner, point) or not axes_above(point, corner):
                continue
            if node < leaves:
                stack[depth], stack[depth + 1] = 2 * node + 1, 2 * node
                depth += 2
                continue
            for row in range(starts[node - leaves], starts[node - leaves + 1]):
                other = load(points, row, shape)
                found |= axes_above(other, point) == 0 and axes_above(point, other) != 0
        dominated[owner] = found
    return dominated
