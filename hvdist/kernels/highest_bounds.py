"""Finding the highest of many bounds, which are kept in rows along with each row's maximum."""

import numpy as np

from hvdist.compiling.decorators import kernel, routine, subroutine, uint64
from hvdist.inputs.arrays import Floats, Ints


@routine
def _count_reaching(values: Floats, level: float) -> int:
    count = 0
    for place in range(len(values)):
        if values[uint64(place)] >= level:
            count += 1
    return count


@subroutine
def _highest(values: Floats, least: float, places: Ints) -> int:
    """Fill at least half of `places`, if enough values reach `least`. Returns how many are filled.

    The level is found by bisection on its logarithm. Of too many ties, the first are taken.
    """
    low, high = max(least, 5e-324), 1e308
    count = _count_reaching(values, low)
    while count > len(places):
        level = np.sqrt(low) * np.sqrt(high)
        if not low < level < high:
            break
        above = _count_reaching(values, level)
        low, high, count = (level, high, above) if 2 * above >= len(places) else (low, level, count)
    count = 0
    for place in range(len(values)):
        if values[uint64(place)] >= low and count < len(places):
            places[count], count = place, count + 1
    return count


@kernel
def highest_places(bounds: Floats, highest: Floats, least: float, count: int) -> Ints:
    """The flat indices of the highest positive bounds that reach `least`: `count` to twice as
    many."""
    width, rows, places = bounds.shape[1], np.empty(2 * count, np.int64), np.empty(2 * count, "i8")
    members = np.empty(width * _highest(highest, least, rows))
    for row in range(len(members) // width):
        for column in range(width):
            members[row * width + column] = bounds[rows[row], column]
    count = _highest(members, least, places)
    for number in range(count):
        places[number] = rows[places[number] // width] * width + places[number] % width
    return places[:count]


@kernel
def set_bounds(bounds: Floats, highest: Floats, places: Ints, values: Floats) -> None:
    """Write `values` at some flat indices, and update the maximum of each row that they are in."""
    width = bounds.shape[1]
    for number, place in enumerate(places):
        row, most = place // width, 0.0
        bounds[row, place % width] = values[number]
        for column in range(width):
            most = max(most, bounds[row, column])
        highest[row] = most
