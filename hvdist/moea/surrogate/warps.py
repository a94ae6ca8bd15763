"""Monotone changes of an output's scale. Stresses and costs often span orders of magnitude."""

from typing import NamedTuple

import numpy as np

from hvdist.arrays import Floats

LARGEST_EXPONENT = 200.0
LEAST_UNIT = 1e-80  # of the values' range
FAR = 1e3  # ranges: a unit so large changes next to nothing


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
    """For values that are not all equal. If they have one sign, their logarithm is among these."""
    least, greatest = values.min(), values.max()
    span = greatest - least
    warps = [Warp(least, FAR * span)]
    for end, sign in (least, 1), (greatest, -1):
        distances = np.sort(np.abs(values[values != end] - end))
        near, middle = distances[len(distances) // 10], distances[len(distances) // 2]
        units = [near, middle, 4 * middle]
        if near / FAR < sign * end < FAR * span:
            units.append(abs(end))
        warps += [Warp(end, sign * max(unit, LEAST_UNIT * span)) for unit in units]
    return warps
