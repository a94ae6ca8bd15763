"""Keeping a lower and an upper bound on each point's contribution."""

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.kernels.compiled import kernel

LOWER, UPPER = 0, 1
ROUNDING = 4e-12  # the relative error allowed for in any measured volume
TIE = 1e-12  # measured volumes this close, relatively, count as equal


@kernel
def rivals_of(bounds: Floats) -> tuple[Ints, float, Ints]:
    """The rows that may be the least, the least upper bound, and the likeliest of those rows."""
    ceiling = np.inf
    for row in range(len(bounds)):
        ceiling = min(ceiling, bounds[row, UPPER])
    rivals, count, favourite, lowest = np.empty(len(bounds), np.int64), 0, 0, np.inf
    for row in range(len(bounds)):
        if bounds[row, LOWER] <= ceiling * (1 + ROUNDING):
            middle = bounds[row, LOWER] + bounds[row, UPPER]
            if middle < lowest:
                favourite, lowest = count, middle
            rivals[count] = row
            count += 1
    return rivals[:count], ceiling, rivals[favourite : favourite + 1]


@kernel
def tighten(bounds: Floats, rows: Ints, measured: Floats) -> None:
    for index, row in enumerate(rows):
        bounds[row, LOWER] = max(bounds[row, LOWER], measured[index, LOWER] * (1 - ROUNDING))
        bounds[row, UPPER] = min(bounds[row, UPPER], measured[index, UPPER] * (1 + ROUNDING))


@kernel
def take_away(bounds: Floats, rows: Ints, shared: Floats) -> None:
    """Lower the contributions of `rows` by the volumes that they now share with a newcomer."""
    for index, row in enumerate(rows):
        if shared[index, UPPER] > 0:
            slip = 2e-16 * bounds[row, LOWER]  # the subtraction's own rounding
            lower = bounds[row, LOWER] - shared[index, UPPER] * (1 + ROUNDING) - slip
            bounds[row, LOWER] = lower if lower > 0 else 0.0
            bounds[row, UPPER] *= 1 + 4e-16
            bounds[row, UPPER] -= shared[index, LOWER] * (1 - ROUNDING)


@kernel
def hand_on(bounds: Floats, rows: Ints, shared: Floats) -> None:
    """Raise the contributions of `rows` by the volumes that they shared with a leaver."""
    for index, row in enumerate(rows):
        if shared[index, UPPER] > 0:
            lower = bounds[row, LOWER] + shared[index, LOWER] * (1 - ROUNDING)
            upper = bounds[row, UPPER] + shared[index, UPPER] * (1 + ROUNDING)
            bounds[row, LOWER], bounds[row, UPPER] = lower * (1 - 4e-16), upper * (1 + 4e-16)


@kernel
def intersect(bounds: Floats, known: Floats) -> None:
    for row in range(len(known)):
        bounds[row, LOWER] = max(bounds[row, LOWER], known[row, LOWER])
        bounds[row, UPPER] = min(bounds[row, UPPER], known[row, UPPER])
