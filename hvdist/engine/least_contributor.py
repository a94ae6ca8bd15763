"""Finding the least contributor without computing every contribution.

Each point has a lower and an upper bound. Only the points whose lower bound is below the least
upper bound can be the least, and only they are measured again, more finely each round. A coarse
measure only bounds the small sub-boxes, which are most of the work and little of the volume.
"""

from collections.abc import Callable

import numpy as np

from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.boxes.bounds import TIE, UPPER, rivals_of, tighten
from hvdist.runtime.monitor import Monitor

# Returns the bounds of some rows, given `skip_below` and `stop_above`: see boxes/measure.py.
Measure = Callable[[Ints, float, float], Floats]

# `skip_below` in each round, as a fraction of the least upper bound. A last round is exact.
SKIP_SHARES = (0.2, 3e-2, 3e-3, 1e-4)
MANY_RIVALS = 8  # with more, it pays to lower the least upper bound before measuring them all
STOP_FACTOR = 2.0  # `stop_above` over the least upper bound: a point past it is out for long


def tied_least(values: Floats) -> Ints:
    """The rows of the least values. Those that differ only by rounding are tied."""
    return (values <= values.min() * (1 + TIE)).nonzero()[0]


def lowest_of_least(values: Floats) -> int:
    return int(tied_least(values)[0])


def removal_order(
    size: int,
    count: int,
    least: Callable[[Ints], int],
    remove: Callable[[int], None],
    monitor: Monitor | None,
) -> Ints:
    """Remove the least contributor `count` times, and return the rows as they were at first.

    `remove` moves the last row into the gap, so `least` is told each row's original number.
    """
    originals, removed = np.arange(size), np.empty(count, np.int64)
    for step in range(count):
        if monitor is not None:
            monitor.stage = (step / count, (step + 1) / count)
        row = least(originals[: size - step])
        removed[step], originals[row] = originals[row], originals[size - step - 1]
        remove(row)
    return removed


def least_by_bounds(bounds: Floats, measure: Measure) -> Ints:
    """The rows tied for least contributor. `bounds` holds a pair for each row, and is tightened.

    The answer does not depend on the bounds given: close calls are decided by exact values.
    """
    rivals, ceiling, favourite = rivals_of(bounds)
    if len(rivals) > 1 and ceiling == np.inf:
        tighten(bounds, rivals, measure(rivals, np.inf, np.inf))
        rivals, ceiling, favourite = rivals_of(bounds)
    for share in SKIP_SHARES:
        if ceiling == 0:
            unsure = rivals[bounds[rivals, UPPER] > 0]
            tighten(bounds, unsure, measure(unsure, 0.0, 0.0))
            return rivals[bounds[rivals, UPPER] == 0]
        if len(rivals) > MANY_RIVALS:
            tighten(bounds, favourite, measure(favourite, share * ceiling / 100, ceiling))
            rivals, ceiling, favourite = rivals_of(bounds)
        if len(rivals) == 1:
            return rivals
        tighten(bounds, rivals, measure(rivals, share * ceiling, STOP_FACTOR * ceiling))
        rivals, ceiling, favourite = rivals_of(bounds)
    if len(rivals) == 1:
        return rivals
    exact = measure(rivals, 0.0, STOP_FACTOR * ceiling)
    tighten(bounds, rivals, exact)
    return rivals[tied_least(exact[:, 1])]
