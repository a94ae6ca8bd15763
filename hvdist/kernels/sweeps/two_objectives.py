"""Hypervolume and contributions in two objectives, by a sweep in the first."""

import numpy as np

from hvdist.compiling.decorators import kernel, routine
from hvdist.inputs.arrays import Floats, Ints


@routine
def kahan_sum(total: float, lost: float, term: float) -> tuple[float, float]:
    """A compensated sum, which keeps millions of terms exact to the last digits."""
    term -= lost
    new = total + term
    return new, (new - total) - term


@kernel
def hypervolume_2d(points: Floats, ref: Floats, by_x: Ints) -> float:
    total, lost, floor = 0.0, 0.0, ref[0, 1]
    for row in by_x:
        x, y = points[row, 0], points[row, 1]
        total, lost = kahan_sum(total, lost, (ref[0, 0] - x) * max(floor - y, 0.0))
        floor = min(floor, y)
    return total


@kernel
def contributions_2d(points: Floats, ref: Floats, by_x: Ints) -> Floats:
    """Between neighbours in x, the lowest point so far owns the strip up to the second lowest."""
    contributions = np.zeros(len(points))
    owner, area, left, floor, top = by_x[0], 0.0, points[by_x[0], 0], ref[0, 1], ref[0, 1]
    for row in by_x:
        x, y = points[row, 0], points[row, 1]
        area += (x - left) * (top - floor)
        if y < floor:
            contributions[owner] = area
            owner, area, floor, top = row, 0.0, y, floor
        else:
            top = min(top, y)
        left = x
    contributions[owner] = area + (ref[0, 0] - left) * (top - floor)
    return contributions
