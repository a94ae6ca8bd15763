"""The pressure that IBEA's members put on each other."""

import math

import numpy as np

from hvdist.compiling.decorators import kernel
from hvdist.inputs.arrays import Floats


@kernel
def pressures(sides: Floats, kappa: float) -> Floats:
    """In row a and column b, exp(-I(a, b) / (c kappa)): how much a's presence counts against b.

    I is the hypervolume-difference indicator, and c its largest size. `sides` reach to the
    reference.
    """
    size = len(sides)
    indicator, largest = np.zeros((size, size)), 0.0
    for a in range(size):
        for b in range(size):
            of_a = of_b = common = 1.0
            for k in range(sides.shape[1]):
                of_a, of_b = of_a * sides[a, k], of_b * sides[b, k]
                common *= min(sides[a, k], sides[b, k])
            indicator[a, b] = of_b - of_a if common == of_b else of_b - common
            largest = max(largest, abs(indicator[a, b]))
    for a in range(size):
        for b in range(size):
            scaled = indicator[a, b] / (largest * kappa) if largest else 0.0
            indicator[a, b] = 0.0 if a == b else math.exp(min(-scaled, 700.0))
    return indicator
