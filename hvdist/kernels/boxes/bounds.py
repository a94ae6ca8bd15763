"""Keeping a lower and an upper bound on each point's contribution."""

import numpy as np

from hvdist.compiling.decorators import kernel, routine
from hvdist.inputs.arrays import Floats, Ints

LOWER, UPPER = 0, 1  # the columns of an array of bounds
VOLUME_ROUNDING = 4e-12  # the relative error allowed for in any measured volume
UNDERFLOW = 1e-315  # the absolute error allowed for, since the smallest floats have few digits
UPDATE_ROUNDING = 4e-16  # the relative error of adding or subtracting once: two roundings
TIE = 1e-12  # volumes within this relative difference count as equal


@kernel
def rivals_of(bounds: Floats) -> tuple[Ints, float, Ints]:
    """The rows that may be the least contributor, the least upper bound, and the likeliest row."""
    ceiling = np.inf
    for row in range(len(bounds)):
        ceiling = min(ceiling, bounds[row, UPPER])
    rivals, count, favourite, lowest = np.empty(len(bounds), np.int64), 0, 0, np.inf
    for row in range(len(bounds)):
        if bounds[row, LOWER] <= ceiling * (1 + VOLUME_ROUNDING):
            middle = bounds[row, LOWER] + bounds[row, UPPER]
            if middle < lowest:
                favourite, lowest = count, middle
            rivals[count] = row
            count += 1
    return rivals[:count], ceiling, rivals[favourite : favourite + 1]


@routine
def _at_least(measured: float) -> float:
    return max(0.0, measured * (1 - VOLUME_ROUNDING) - UNDERFLOW)


@routine
def _at_most(measured: float) -> float:
    return measured * (1 + VOLUME_ROUNDING) + UNDERFLOW


@kernel
def tighten(bounds: Floats, rows: Ints, measured: Floats) -> None:
    """Narrow the bounds of `rows` by new measurements of them."""
    for index, row in enumerate(rows):
        upper = min(
            bounds[row, UPPER], _at_most(measured[index, UPPER]) if measured[index, UPPER] else 0.0
        )
        lower = max(bounds[row, LOWER], _at_least(measured[index, LOWER]))
        bounds[row, LOWER], bounds[row, UPPER] = min(lower, upper), upper


@kernel
def take_away(bounds: Floats, rows: Ints, shared: Floats) -> None:
    """Lower the contributions of `rows` by the volumes that they now share with a newcomer."""
    for index, row in enumerate(rows):
        if shared[index, UPPER] > 0:
            lower = bounds[row, LOWER] * (1 - UPDATE_ROUNDING) - _at_most(shared[index, UPPER])
            upper = bounds[row, UPPER] * (1 + UPDATE_ROUNDING) - _at_least(shared[index, LOWER])
            bounds[row, LOWER], bounds[row, UPPER] = lower if lower > 0 else 0.0, max(upper, 0.0)


@kernel
def give_back(bounds: Floats, rows: Ints, shared: Floats) -> None:
    """Raise the contributions of `rows` by the volumes that they shared with a removed point."""
    for index, row in enumerate(rows):
        lower = bounds[row, LOWER] + _at_least(shared[index, LOWER])
        upper = bounds[row, UPPER] + _at_most(shared[index, UPPER])
        bounds[row, LOWER], bounds[row, UPPER] = (
            lower * (1 - UPDATE_ROUNDING),
            upper * (1 + UPDATE_ROUNDING),
        )


@kernel
def intersect(bounds: Floats, known: Floats) -> None:
    """Narrow the bounds by others that are `known` to hold too."""
    for row in range(len(known)):
        upper = min(bounds[row, UPPER], known[row, UPPER])
        bounds[row, LOWER], bounds[row, UPPER] = (
            min(max(bounds[row, LOWER], known[row, LOWER]), upper),
            upper,
        )
