"""Hypervolume along rays from the reference, whose cost grows only linearly with the objectives.

A front covers each ray up to some length, and its hypervolume is in proportion to the mean of that
length to the power of the objectives. A point is given by its depths: how far it is below the
reference in each objective. A column of `slopes` is a ray's length for each unit of depth.
"""

import numpy as np

from hvdist.compiling.decorators import kernel
from hvdist.inputs.arrays import Floats


@kernel
def covered_lengths(depths: Floats, slopes: Floats) -> Floats:
    """For each ray, the length that the points cover."""
    covered, lengths = np.zeros(slopes.shape[1]), np.empty(slopes.shape[1])
    for point in depths:
        lengths[:] = np.inf
        for k in range(len(point)):
            depth, slope = point[k], slopes[k]
            for ray in range(len(lengths)):
                lengths[ray] = min(lengths[ray], depth * slope[ray])
        for ray in range(len(lengths)):
            covered[ray] = max(covered[ray], lengths[ray])
    return covered


@kernel
def expected_gains(
    depths: Floats, errors: Floats, deepest: Floats, slopes: Floats, draws: Floats, covered: Floats
) -> tuple[Floats, Floats]:
    """Each point's gain over `covered`, and the most by which it passes that on any one ray.

    On each ray, a point's depths are moved by its `errors` times that ray's column of `draws`, but
    no further than `deepest`.
    """
    (count, objectives), lengths = depths.shape, np.empty(len(covered))
    gains, leads = np.zeros(count), np.full(count, -np.inf)
    for row in range(count):
        lengths[:] = np.inf
        for k in range(objectives):
            depth, error, most = depths[row, k], errors[row, k], deepest[k]
            slope, draw = slopes[k], draws[k]
            for ray in range(len(lengths)):
                lengths[ray] = min(lengths[ray], min(depth + error * draw[ray], most) * slope[ray])
        for ray in range(len(lengths)):
            leads[row] = max(leads[row], lengths[ray] - covered[ray])
            if lengths[ray] > covered[ray]:
                gains[row] += lengths[ray] ** objectives - covered[ray] ** objectives
    return gains / len(covered), leads
