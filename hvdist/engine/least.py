"""Finding the least contributor without computing every contribution.

Each point has a lower and an upper bound. Only the points whose lower bound is below the least
upper bound can be the least, and only they are measured again, more finely each round. A coarse
measure skips the small sub-boxes, which are most of the work and little of the volume.
"""

from collections.abc import Callable

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.kernels.bounds import TIE, rivals_of, tighten

# Measures some rows, skipping sub-boxes below a floor and stopping at enough; gives their bounds.
Measure = Callable[[Ints, float, float], Floats]

FLOORS = (1e-2, 3e-4, 1e-5)  # of the least upper bound; after these, none
ENOUGH = 2.0  # times the least upper bound: past this a point is safely out for a long time


def lowest_of_least(values: Floats) -> int:
    """The first of the least values. Those that differ only by rounding are tied."""
    return int((values <= values.min() * (1 + TIE)).argmax())


def settle(bounds: Floats, measure: Measure) -> int:
    """The row of the least contributor. `bounds` holds a pair for each row, and is tightened.

    The answer does not depend on the bounds given: close calls are decided by exact values.
    """
    rivals, ceiling, favourite = rivals_of(bounds)
    if len(rivals) > 1 and ceiling == np.inf:
        tighten(bounds, rivals, measure(rivals, np.inf, np.inf))
        rivals, ceiling, favourite = rivals_of(bounds)
    for floor in FLOORS:
        if len(rivals) > 8 and ceiling > 0:  # a lower ceiling first, to stop the others sooner
            tighten(bounds, favourite, measure(favourite, floor * ceiling / 100, ceiling))
            rivals, ceiling, favourite = rivals_of(bounds)
        if len(rivals) == 1:
            return int(rivals[0])
        tighten(bounds, rivals, measure(rivals, floor * ceiling, ENOUGH * ceiling))
        rivals, ceiling, favourite = rivals_of(bounds)
    if len(rivals) == 1:
        return int(rivals[0])
    exact = measure(rivals, 0.0, ENOUGH * ceiling)
    tighten(bounds, rivals, exact)
    return int(rivals[lowest_of_least(exact[:, 1])])
