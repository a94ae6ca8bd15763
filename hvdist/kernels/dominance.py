"""Comparing one point with all others."""

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.compiled import kernel, routine

SAMPLE = 32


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
def unbeaten_by_one(f: Floats) -> Ints:
    """The rows that one central point does not dominate, which of a cloud are few.

    There are none if a sample shows that they would be most.
    """
    objectives, sampling, count = f.shape[1], len(f) // SAMPLE + 1, 0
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
            rows[count] = row
            count += _relation(f, pivot, row) <= 0
        if count * stride > 0.8 * len(f):
            return rows[:0]
    return rows[:count]
