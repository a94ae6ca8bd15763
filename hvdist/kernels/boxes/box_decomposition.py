"""A hypervolume by box decomposition (Lacour, Klamroth and Fonseca, 2017).

The points are swept in order of their last objective. In the other objectives, the region that is
not yet dominated is the union of search zones. A zone is all that lies below one local upper bound
u. On each axis j, u is held down by one point, its defining point z^j(u). The defining points also
give each zone a lower corner, such that the zones' boxes fill the region without overlap.

A new point z replaces each zone that it lies in by one zone for each axis j on which z_j is at
least z^k_j(u) for all k other than j. This is the update of the paper's Algorithm 2.

We depart from the paper in three ways:
- The volume is not summed from the final boxes. Each point adds its part of each box that it
  reaches into, so every term is positive and a partial sum is a lower bound.
- Ties count as if the newer point were a little worse.
- The zones are in a plain array, which is scanned in full for each point.

The cost is the points times the zones, with a far smaller factor than the split's. So this is the
quicker on smaller fronts in four objectives, and on fronts that no pivot divides well. Splitting a
front first does not help: its slabs share most of their points, so the work is done many times.
"""

import numpy as np

from hvdist.compiling.decorators import int64, kernel, routine, uint64
from hvdist.inputs.arrays import Dims, Floats, Ints, Point, Rows32
from hvdist.kernels.boxes.split import HIGH, LOW
from hvdist.kernels.simd.instructions import count_bits, lowest_bit, without_lowest_bit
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

FIRST_POINT = 2  # the row of a packed box's first point
SWEEP_BUDGET = 10_000_000  # zones looked at in one call: some milliseconds, so that Ctrl-C works
HIT_COST = 20  # updating a zone that a point lies in takes as long as looking at so many
# Multiples of the golden ratio spread evenly, whatever pattern the order of the rows has.
GOLDEN = 0.6180339887
RELATED_PAIRS = 128  # pairs of points in a rank correlation: two words of bits


@routine
def _put(
    upper_bounds: Floats, defining: Rows32, to: int, upper_bound: Point, like: int, dims: Dims
) -> None:
    """Write a zone at row `to`, with the defining points of the zone `like`."""
    store(upper_bounds, to, upper_bound)
    for axis in range(len(dims)):
        defining[uint64(to), axis] = defining[uint64(like), axis]


@kernel
def sweep_points(
    box: Floats,
    heights: Floats,
    row: int,
    count: int,
    upper_bounds: Floats,
    defining: Rows32,
    dims: Dims,
) -> tuple[int, int, float, int, int]:
    """Sweep on from `row` with `count` zones, until the budget or the room for zones runs out.

    `box` and `dims` lack the last objective, in which the points are `heights` below the reference.
    `defining` has the rows of each zone's defining points; the row LOW stands for the reference.
    Returns the next row, the number of zones, the volume gained, and how many zones were looked at
    and updated.
    """
    low, axes, reached = load(box, LOW, dims), len(dims), np.empty(len(upper_bounds), np.int32)
    volume, all_looks, all_hits = 0.0, 0, 0
    if row == FIRST_POINT:
        store(upper_bounds, 0, load(box, HIGH, dims))
        for axis in range(axes):
            defining[0, axis] = LOW
    while row < len(box) and all_looks + HIT_COST * all_hits < SWEEP_BUDGET:
        point, hits, gain = load(box, row, dims), 0, 0.0
        for zone in range(count):
            if strictly_below(point, load(upper_bounds, zone, dims)):
                reached[uint64(hits)] = zone
                hits += 1
        if count + hits * axes > len(upper_bounds):
            break
        all_looks, all_hits = all_looks + count, all_hits + hits
        above_low = axes_above(point, low)  # a zone on a face would be empty
        for hit in range(hits - 1, -1, -1):  # from the end, since the last zone fills a gap
            zone, corner, highest = int64(reached[uint64(hit)]), point, low
            upper_bound = load(upper_bounds, zone, dims)
            for axis in range(axes):
                definer = load(box, defining[uint64(zone), axis], dims)
                later = where_below(filled(axis, dims), axis_numbers(dims), definer, low)
                corner = worse(corner, later)
                highest = worse(highest, with_axis(definer, axis, -np.inf))
            gain += product(upper_bound - corner)
            new_axes = above_low & ~axes_above(highest, point)
            if not new_axes:
                count -= 1
                _put(upper_bounds, defining, zone, load(upper_bounds, count, dims), count, dims)
            while new_axes:
                axis, new_axes = lowest_bit(new_axes), without_lowest_bit(new_axes)
                lowered, to = worse(point, with_axis(upper_bound, axis, -np.inf)), zone
                if new_axes:
                    to, count = count, count + 1
                    _put(upper_bounds, defining, to, lowered, zone, dims)
                else:  # the last takes the zone's own place
                    store(upper_bounds, to, lowered)
                defining[uint64(to), uint64(axis)] = row
        volume, row = volume + gain * heights[row], row + 1
    return row, count, volume, all_looks, all_hits


@kernel
def projected(box: Floats, order: Ints, axis: int, objectives: int) -> tuple[Floats, Floats, bool]:
    """Remove `axis` from a packed box, with its points in this `order`.

    Also returns each point's distance to the top on that axis, and whether any two of those tie.
    """
    rows = np.empty((FIRST_POINT + len(order), (objectives + 2) // 4 * 4))
    heights, ties, before = np.empty(len(rows)), False, np.nan
    for row in range(len(rows)):
        source = row if row < FIRST_POINT else FIRST_POINT + order[row - FIRST_POINT]
        for column in range(rows.shape[1]):
            original = column if column < axis else column + 1
            rows[row, column] = box[source, original] if original < objectives else 0
        heights[row] = box[HIGH, axis] - box[source, axis]
        ties, before = ties | (box[source, axis] == before), box[source, axis]
    return rows, heights, ties


@kernel
def sweep_sample(box: Floats, size: int, axis: int, dims: Dims) -> tuple[int, int, float, int, int]:
    """Do `sweep_points` along `axis` on `size` of the points. They must be few, to sort."""
    order, points = np.empty(size, np.int64), len(box) - FIRST_POINT
    for place in range(size):
        point = place if size == points else int64(place * GOLDEN % 1 * points)
        while place and box[FIRST_POINT + order[place - 1], axis] > box[FIRST_POINT + point, axis]:
            order[place], place = order[place - 1], place - 1
        order[place] = point
    sample, heights, _ = projected(box, order, axis, len(dims) + 1)
    room = size * (8 if len(dims) == 3 else size + 64)
    upper_bounds, defining = (
        np.empty((room, sample.shape[1])),
        np.empty((room, len(dims)), np.int32),
    )
    return sweep_points(sample, heights, int64(FIRST_POINT), int64(1), upper_bounds, defining, dims)


@kernel
def closest_relation(box: Floats, objectives: int) -> float:
    """How nearly some two objectives rise together, or one as the other falls: 1 if always.

    It is Kendall's rank correlation, without its sign, over a few pairs of a packed box's points.
    """
    points, closest, other = len(box) - FIRST_POINT, 0, int64(FIRST_POINT)
    rises = np.zeros((objectives, 2), np.int64)  # a bit for each pair
    for pair in range(RELATED_PAIRS):
        one, other = other, FIRST_POINT + int64((pair + 1) ** 2 * GOLDEN % 1 * points)
        for axis in range(objectives):
            rises[axis, pair >> 6] |= int64(box[one, axis] < box[other, axis]) << (pair & 63)
    for axis in range(objectives):
        for earlier in range(axis):
            differing = count_bits(rises[axis, 0] ^ rises[earlier, 0])
            differing += count_bits(rises[axis, 1] ^ rises[earlier, 1])
            closest = max(closest, abs(RELATED_PAIRS - 2 * differing))
    return closest / RELATED_PAIRS
