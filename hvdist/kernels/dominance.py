"""Comparing one point with all others."""

import numpy as np

from hvdist.compiling.decorators import kernel, routine
from hvdist.inputs.arrays import Floats, Ints

MOST_SURVIVORS = 0.8  # a fraction of the rows; if more are left, the filter saves nothing
SAMPLED_ROWS = 32  # enough to tell whether one point dominates a good part of a cloud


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
    """Update each row's count of dominators as `row` joins (`change` is 1) or leaves (-1).

    Returns how many rows are then dominated.
    """
    own = dominated = 0
    for other in range(size):
        if other != row:
            relation = _relation(f, row, other)
            if relation > 0:
                dominators[other] += change
            elif relation < 0:
                own += 1
            if dominators[other] > 0:
                dominated += 1
    dominators[row] = own
    return dominated + 1 if change > 0 and own > 0 else dominated


@kernel
def unbeaten_by_one(f: Floats) -> Ints:
    """A quick filter: the rows that one central point does not dominate. In a cloud they are few.

    It returns no rows at all if a sample shows that most would be left.
    """
    objectives, sampling, count = f.shape[1], len(f) // SAMPLED_ROWS + 1, 0
    weights, rows = np.zeros(objectives), np.empty(len(f), np.int64)
    for k in range(objectives):
        for row in range(0, len(f), sampling):
            weights[k] += abs(f[row, k] - f[0, k])
        weights[k] = 1 / weights[k] if weights[k] > 0 else 0.0
    for stride in (sampling, 1):
        pivot, least, count = 0, np.inf, 0
        for row in range(0, len(f), stride):
            total = 0.0
            for k in range(objectives):
                total += weights[k] * f[row, k]
            if total < least:
                pivot, least = row, total
        for row in range(0, len(f), stride):
            if _relation(f, pivot, row) <= 0:
                rows[count], count = row, count + 1
        if count * stride > MOST_SURVIVORS * len(f):
            return rows[:0]
    return rows[:count]
