"""The covered volume of a box, by a sweep that keeps what is still uncovered as zones.

This is the box decomposition of Lacour, Klamroth and Fonseca. The points come in order of their
last objective. In the other objectives, a zone is all that lies below a local upper bound, its top.
On each axis that top is held down by one point, the axis's maker. The makers also give the zone a
lower corner, such that the zones' boxes fill the uncovered region without overlap.

A point gains its share of each box that it reaches into, so every term is positive. It replaces
that zone by one for each axis on which it is no lower than the makers of the other axes. Ties count
as if the newer point were a little worse.

The cost is the points times the zones, with a far smaller factor than the split's. So this is the
quicker on smaller fronts in four objectives, and on fronts that no pivot divides well.
"""

import numpy as np

from hvdist.arrays import Floats, Ints, Point, Rows32, Shape
from hvdist.compiled import int64, kernel, routine, uint64
from hvdist.kernels.boxes.split import HIGH, LOW
from hvdist.kernels.simd.instructions import count_bits, lowest_bit
from hvdist.kernels.simd.lanes import (
    axes_above,
    axis_numbers,
    filled,
    load,
    product,
    store,
    strictly_below,
    where_below,
    with_axis,
    worse,
)

FIRST = 2  # the row of a packed box's first point
BUDGET = 10_000_000  # in zones looked at: some milliseconds
HIT = 20  # a zone that is reached into costs as much as so many that are not
GOLDEN = 0.6180339887  # no pattern in the order of the rows falls in with its multiples
RELATED_PAIRS = 128


@routine
def _put(tops: Floats, makers: Rows32, to: int, top: Point, like: int, shape: Shape) -> None:
    store(tops, to, top)
    for axis in range(len(shape)):
        makers[uint64(to), axis] = makers[uint64(like), axis]


@kernel
def sweep_zones(
    box: Floats, heights: Floats, row: int, count: int, tops: Floats, makers: Rows32, shape: Shape
) -> tuple[int, int, float, int, int]:
    """Go on from `row` with `count` zones, until the budget is spent or there is no room for more.

    `box` and `shape` lack the last objective, in which the points have these `heights` to go.
    `makers` has their rows; that of the box's lower corner stands for its upper face.
    Returns the next row, the zones, the volume gained, and the zones looked at and reached into.
    """
    low, axes, reached = load(box, LOW, shape), len(shape), np.empty(len(tops), np.int32)
    volume, all_looks, all_hits = 0.0, 0, 0
    if row == FIRST:
        store(tops, 0, load(box, HIGH, shape))
        for axis in range(axes):
            makers[0, axis] = LOW
    while row < len(box) and all_looks + HIT * all_hits < BUDGET:
        point, hits, gain = load(box, row, shape), 0, 0.0
        for zone in range(count):
            reached[uint64(hits)] = zone
            hits += strictly_below(point, load(tops, zone, shape))
        if count + hits * axes > len(tops):
            break
        all_looks, all_hits = all_looks + count, all_hits + hits
        off_face = axes_above(point, low)  # a zone on a face would be empty
        for hit in range(hits - 1, -1, -1):  # from the end, since the last zone fills a gap
            zone, corner, highest = int64(reached[uint64(hit)]), point, low
            top = load(tops, zone, shape)
            for axis in range(axes):
                maker = load(box, makers[uint64(zone), axis], shape)
                later = where_below(filled(axis, shape), axis_numbers(shape), maker, low)
                corner = worse(corner, later)
                highest = worse(highest, with_axis(maker, axis, -np.inf))
            gain += product(top - corner)
            heirs = off_face & ~axes_above(highest, point)
            if not heirs:
                count -= 1
                _put(tops, makers, zone, load(tops, count, shape), count, shape)
            while heirs:
                axis, heirs = lowest_bit(heirs), heirs & heirs - 1
                lowered, to = worse(point, with_axis(top, axis, -np.inf)), zone
                if heirs:
                    to, count = count, count + 1
                    _put(tops, makers, to, lowered, zone, shape)
                else:  # the last takes the zone's own place
                    store(tops, to, lowered)
                makers[uint64(to), uint64(axis)] = row
        volume, row = volume + gain * heights[row], row + 1
    return row, count, volume, all_looks, all_hits


@kernel
def arranged(box: Floats, order: Ints, axis: int, objectives: int) -> tuple[Floats, Floats, bool]:
    """The box of the points `order` without `axis`, their heights on it, and whether any tie."""
    rows = np.empty((FIRST + len(order), (objectives + 2) // 4 * 4))
    heights, ties, before = np.empty(len(rows)), False, np.nan
    for row in range(len(rows)):
        source = row if row < FIRST else FIRST + order[row - FIRST]
        for column in range(rows.shape[1]):
            rows[row, column] = (
                box[source, column + (column >= axis)] if column < objectives - 1 else 0
            )
        heights[row] = box[HIGH, axis] - box[source, axis]
        ties, before = ties | (box[source, axis] == before), box[source, axis]
    return rows, heights, ties


@kernel
def sweep_sample(
    box: Floats, size: int, axis: int, shape: Shape
) -> tuple[int, int, float, int, int]:
    """`sweep_zones` along `axis`, on so many of the points, which must be few."""
    order, points = np.empty(size, np.int64), len(box) - FIRST
    for place in range(size):
        point = place if size == points else int64(place * GOLDEN % 1 * points)
        while place and box[FIRST + order[place - 1], axis] > box[FIRST + point, axis]:
            order[place], place = order[place - 1], place - 1
        order[place] = point
    sample, heights, _ = arranged(box, order, axis, len(shape) + 1)
    room = size * (8 if len(shape) == 3 else size + 64)
    tops, makers = np.empty((room, sample.shape[1])), np.empty((room, len(shape)), np.int32)
    return sweep_zones(sample, heights, int64(FIRST), int64(1), tops, makers, shape)


@kernel
def closest_relation(box: Floats, objectives: int) -> float:
    """How nearly some two objectives rise together, or one as the other falls: 1 if always.

    It is Kendall's rank correlation, without its sign, over a few pairs of a packed box's points.
    """
    points, closest, other = len(box) - FIRST, 0, int64(FIRST)
    rises = np.zeros((objectives, 2), np.int64)  # a bit for each pair
    for pair in range(RELATED_PAIRS):
        one, other = other, FIRST + int64((pair + 1) ** 2 * GOLDEN % 1 * points)
        for axis in range(objectives):
            rises[axis, pair >> 6] |= int64(box[one, axis] < box[other, axis]) << (pair & 63)
    for axis in range(objectives):
        for earlier in range(axis):
            differing = count_bits(rises[axis, 0] ^ rises[earlier, 0])
            differing += count_bits(rises[axis, 1] ^ rises[earlier, 1])
            closest = max(closest, abs(RELATED_PAIRS - 2 * differing))
    return closest / RELATED_PAIRS
