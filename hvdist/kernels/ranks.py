"""Dominance within a population."""

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.kernels.compiled import kernel, routine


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
def ranks_of(f: Floats, dominators: Ints) -> Ints:
    """Each row's non-dominated rank, from 0."""
    ranks, count = np.zeros(len(dominators), np.int64), 1
    while count:  # a row has more dominators than any row that dominates it
        following = 0
        for row in range(len(ranks)):
            if dominators[row] == count:
                for other in range(len(ranks)):
                    if dominators[other] < count and _relation(f, other, row) > 0:
                        ranks[row] = max(ranks[row], ranks[other] + 1)
            elif dominators[row] > count and (not following or dominators[row] < following):
                following = dominators[row]
        count = following
    return ranks
