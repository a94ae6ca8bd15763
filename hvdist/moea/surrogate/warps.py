"""Monotone changes of an output's scale. Stresses and costs often span orders of magnitude."""

from typing import NamedTuple

import numpy as np

from hvdist.arrays import Floats

LARGEST_EXPONENT = 200.0  # so that a warp can be undone without overflow
# A fraction of the values' range, which keeps the logarithms within that exponent.
LEAST_UNIT = 1e-80
LINEAR_UNIT = 1e3  # in ranges: with a unit so large, a warp is as good as linear


class Warp(NamedTuple):
    """The logarithm of one plus the distance from `end`, counted in `unit`s.

    If `end` is the greatest value, `unit` is negative, and so is the logarithm.
    """

    end: float
    unit: float

    def of(self, values: Floats | float) -> Floats:
        return np.sign(self.unit) * np.log1p((values - self.end) / self.unit)

    def undone(self, warped: Floats) -> Floats:
        exponents = np.minimum(np.sign(self.unit) * warped, LARGEST_EXPONENT)
        return self.end + self.unit * np.expm1(exponents)


def warps_for(values: Floats) -> list[Warp]:
    """The warps to try on values that are not all equal. Their logarithm is one, if it exists."""
    least, greatest = values.min(), values.max()
    span = greatest - least
    warps = [Warp(least, LINEAR_UNIT * span)]
    for end, sign in (least, 1), (greatest, -1):
        distances = np.sort(np.abs(values[values != end] - end))
        near, middle = distances[len(distances) // 10], distances[len(distances) // 2]
        units = [near, middle, 4 * middle]
        if near / LINEAR_UNIT < sign * end < LINEAR_UNIT * span:
            units.append(abs(end))
        warps += [Warp(end, sign * max(unit, LEAST_UNIT * span)) for unit in units]
    return warps
