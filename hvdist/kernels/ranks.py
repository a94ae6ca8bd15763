"""Dominance within a population, and where its reference point should lie."""

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.kernels.compiled import kernel, routine

# A following reference moves once its margin is outside these multiples of the one it was given.
TOO_NEAR, TOO_FAR = 0.3, 1.5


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


@kernel
def follow(f: Floats, objectives: int, margin: float, ref: Floats) -> bool:
    """Keep `ref` beyond the worst values by `margin` times their range, or by 1 if `margin` is 0.

    Returns whether it had to move. NaN stands for a reference that is not yet placed.
    """
    wanted, stale = np.empty(objectives), False
    for k in range(objectives):
        best = worst = f[0, k]
        for row in range(len(f)):
            best, worst = min(best, f[row, k]), max(worst, f[row, k])
        # A constant objective scales all contributions alike, so any margin will do there.
        gap = margin * (worst - best) or (abs(worst) if margin else 0.0) or 1.0
        wanted[k] = min(max(worst + gap, np.nextafter(worst, np.inf)), 1.7e308)
        if margin and worst > best:
            stale |= not TOO_NEAR * gap <= ref[k] - worst <= TOO_FAR * gap and ref[k] != wanted[k]
        else:
            stale |= not ref[k] > worst if margin else ref[k] != wanted[k]
    for k in range(objectives if stale else 0):
        ref[k] = wanted[k]
    return stale


@kernel
def farthest_beyond(f: Floats, objectives: int, ref: Floats) -> int:
    """Of the rows on or beyond `ref`, the one that exceeds it most in sum; -1 if there is none."""
    farthest, largest = -1, -1.0
    for row in range(len(f)):
        outside, excess = False, 0.0
        for k in range(objectives):
            outside |= f[row, k] >= ref[k]
            excess += max(0.0, f[row, k] - ref[k])
        if outside and excess > largest:
            farthest, largest = row, excess
    return farthest
