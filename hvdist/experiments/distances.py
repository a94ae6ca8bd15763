"""How far a front falls short of a true front."""

import math

import numpy as np

from hvdist.arrays import Floats
from hvdist.compiled import kernel


@kernel
def shortfalls(front: Floats, targets: Floats) -> tuple[float, float]:
    """IGD+ (Ishibuchi and others) and the additive epsilon indicator (Zitzler and others)."""
    total, epsilon = 0.0, -np.inf
    for target in range(len(targets)):
        nearest = least_shift = np.inf
        for point in range(len(front)):
            squares, shift = 0.0, -np.inf
            for k in range(front.shape[1]):
                excess = front[point, k] - targets[target, k]
                squares, shift = squares + max(excess, 0.0) ** 2, max(shift, excess)
            nearest, least_shift = min(nearest, squares), min(least_shift, shift)
        total, epsilon = total + math.sqrt(nearest), max(epsilon, least_shift)
    return total / len(targets), epsilon
