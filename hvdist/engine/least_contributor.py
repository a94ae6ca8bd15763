"""Finding the least contributor without computing every contribution.

Each point has a lower and an upper bound. Only the points whose lower bound is below the least
upper bound can be the least, and only they are measured again, more finely each round. A coarse
measure only bounds the small sub-boxes, which are most of the work and little of the volume.
"""

from collections.abc import Callable

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.kernels.boxes.bounds import TIE, UPPER, rivals_of, tighten

# Measures some rows, skipping sub-boxes below a floor and stopping at enough; gives their bounds.
Measure = Callable[[Ints, float, float], Floats]

FLOORS = (0.2, 3e-2, 3e-3, 1e-4)  # of the least upper bound; after these, none
ENOUGH = 2.0  # times the least upper bound: past this a point is safely out for a long time


def tied_least(values: Floats) -> Ints:
    """The rows of the least values. Those that differ only by rounding are tied."""
    return (values <= values.min() * (1 + TIE)).nonzero()[0]


def lowest_of_least(values: Floats) -> int:
    return int(tied_least(values)[0])


def settle(bounds: Floats, measure: Measure) -> Ints:
    """The rows tied for least contributor. `bounds` holds a pair for each row, and is tightened.

    The answer does not depend on the bounds given: close calls are decided by exact values.
    """
    rivals, ceiling, favourite = rivals_of(bounds)
    if len(rivals) > 1 and ceiling == np.inf:
        tighten(bounds, rivals, measure(rivals, np.inf, np.inf))
        rivals, ceiling, favourite = rivals_of(bounds)
    for floor in FLOORS:
        if ceiling == 0:
            unsure = rivals[bounds[rivals, UPPER] > 0]
            tighten(bounds, unsure, measure(unsure, 0.0, 0.0))
            return rivals[bounds[rivals, UPPER] == 0]
        if len(rivals) > 8:  # a lower ceiling first, to stop the others sooner
            tighten(bounds, favourite, measure(favourite, floor * ceiling / 100, ceiling))
            rivals, ceiling, favourite = rivals_of(bounds)
        if len(rivals) == 1:
            return rivals
        tighten(bounds, rivals, measure(rivals, floor * ceiling, ENOUGH * ceiling))
        rivals, ceiling, favourite = rivals_of(bounds)
    if len(rivals) == 1:
        return rivals
    exact = measure(rivals, 0.0, ENOUGH * ceiling)
    tighten(bounds, rivals, exact)
    return rivals[tied_least(exact[:, 1])]
