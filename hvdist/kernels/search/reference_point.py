"""A selection's reference point: where it should lie, and which member is farthest beyond it."""

import numpy as np

from hvdist.compiling.decorators import kernel, routine
from hvdist.inputs.arrays import Floats

BEST, WORST, SPAN = range(3)  # the rows of `seen`, which has no SPAN, and of the result of `extent`
# The reference moves only once its margin is outside these multiples of the one wanted, since each
# move discards the contributions.
TOO_NEAR, TOO_FAR = 0.3, 1.5
LEAST_RANGE = 1.5  # times the range that an objective would have, had it shrunk like the others


@routine
def _distance_left(f: Floats, seen: Floats) -> float:
    """The members' mean distance from the best values seen, as a share of the ranges seen."""
    total = 0.0
    for row in range(len(f)):
        distance = 0.0
        for k in range(seen.shape[1]):
            share = (f[row, k] - seen[BEST, k]) / (seen[WORST, k] - seen[BEST, k])
            distance = share if share > distance else distance
        total += distance
    return total / len(f)


@kernel
def extent(f: Floats, seen: Floats, stretch: float) -> Floats:
    """The population's best and worst values, and the span that counts as the range between them.

    A range that has shrunk more than the others counts for up to `stretch` times itself. Otherwise
    each lost extreme would draw the reference in, and the next would be lost in turn.
    `seen` holds the best and worst values so far, and is updated.
    """
    ends = np.empty((3, seen.shape[1]))
    for k in range(seen.shape[1]):
        best = worst = f[0, k]
        for row in range(len(f)):
            best, worst = min(best, f[row, k]), max(worst, f[row, k])
        ends[BEST, k], seen[BEST, k] = best, min(best, seen[BEST, k])
        ends[WORST, k], seen[WORST, k] = worst, max(worst, seen[WORST, k])
    least_share = LEAST_RANGE * _distance_left(f, seen) if stretch > 1 else 0.0
    for k in range(seen.shape[1]):
        span = ends[WORST, k] - ends[BEST, k]
        least = least_share * (seen[WORST, k] - seen[BEST, k])
        ends[SPAN, k] = min(least, stretch * span) if least > span else span
    return ends


@kernel
def follow(f: Floats, seen: Floats, margin: float, stretch: float, ref: Floats) -> bool:
    """Keep `ref` beyond the worst values by `margin` times their span, or by 1 if `margin` is 0.

    Returns whether it had to move. NaN stands for a reference that is not yet placed.
    """
    objectives, stale = seen.shape[1], False
    ends, wanted = extent(f, seen, stretch), np.empty(objectives)
    for k in range(objectives):
        best, worst, span = ends[BEST, k], ends[WORST, k], ends[SPAN, k]
        # A constant objective scales all contributions alike, so any margin will do there.
        gap = margin * span or (abs(worst) if margin else 0.0) or 1.0
        wanted[k] = min(max(worst + gap, np.nextafter(worst, np.inf)), 1.7e308)
        if margin == 0:
            is_fine = ref[k] == wanted[k]
        elif worst > best:
            is_fine = TOO_NEAR * gap <= ref[k] - worst <= TOO_FAR * gap or ref[k] == wanted[k]
        else:
            is_fine = ref[k] > worst
        stale = stale or not is_fine
    if stale:
        for k in range(objectives):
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
