"""How far a front is from some targets.

The front is a flat array with a pack for each objective of its first sixteen points, then of the
next sixteen, and so on.
"""

import math

import numpy as np

from hvdist.compiling.decorators import kernel, routine
from hvdist.inputs.arrays import Floats, Pack
from hvdist.kernels.simd.packs import PACK, filled, greater, lanes_below, lesser, load, store


@routine
def _least(pack: Pack, lanes: Floats) -> float:
    store(lanes, 0, pack)
    least = np.inf
    for lane in range(PACK):
        least = min(least, lanes[lane])
    return least


@kernel
def nearest_distances(front: Floats, targets: Floats, floor: float, scale: float) -> Floats:
    """Each target's Euclidean distance to the front, times `scale`.

    A difference counts as at least `floor`. So 0 gives the distance to what the front dominates.
    """
    objectives, distances, lanes = targets.shape[1], np.empty(len(targets)), np.empty(PACK)
    for target in range(len(targets)):
        nearest = filled(front, np.inf)
        for at in range(0, len(front), objectives * PACK):
            squares = filled(front, 0.0)
            for k in range(objectives):
                excess = greater(load(front, at + k * PACK) - targets[target, k], floor) * scale
                squares = squares + excess * excess
            nearest = lesser(nearest, squares)
        distances[target] = math.sqrt(_least(nearest, lanes))
    return distances


@kernel
def least_shift(front: Floats, targets: Floats, epsilon: float) -> float:
    """The least shift, from `epsilon` up, with which the front weakly dominates every target."""
    objectives, lanes, at = targets.shape[1], np.empty(PACK), 0
    for target in range(len(targets)):
        least = filled(front, np.inf)
        # Beginning where the last target was settled, since a front's rows are often in order.
        for _ in range(0, len(front), objectives * PACK):
            shift = filled(front, -np.inf)
            for k in range(objectives):
                shift = greater(shift, load(front, at + k * PACK) - targets[target, k])
            if lanes_below(epsilon, shift) != (1 << PACK) - 1:
                break
            least, at = lesser(least, shift), at + objectives * PACK
            if at == len(front):
                at = 0
        else:
            epsilon = _least(least, lanes)
    return epsilon
