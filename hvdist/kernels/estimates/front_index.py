"""An index of a huge front, with which a contribution is estimated without making its limit set.

It gives an owner's nearest points, by one pass over the front in single precision. The others are
found when a box needs them, through bit sets: for each objective and each of 64 quantiles, the
points that are no worse than that quantile.

The index has the points in a shuffled order, so that those read first are a fair sample.
"""

from typing import NamedTuple

import numpy as np

from hvdist.compiling.decorators import helper, int64, kernel, routine, uint64
from hvdist.inputs.arrays import Floats, Ints, Pack, Reals, read_only
from hvdist.kernels.boxes.limit_sets import one_axis
from hvdist.kernels.simd.instructions import (
    count_bits,
    flush_subnormals,
    lowest_bit,
    prefetch,
    restore_mode,
    without_lowest_bit,
)
from hvdist.kernels.simd.packs import (
    PACK,
    aligned,
    filled,
    in_packs,
    lanes_below,
    lesser,
    load,
    store,
)

QUANTILES = 64  # for each objective; the index then takes 8 bytes for each value, like the points
QUANTILE_SAMPLE = 16_384  # points from which the quantiles are taken: 256 for each
# The least and the most nearest points, on average. In many objectives more points matter to each
# box, so more are worth having at hand.
NEAREST_POINTS = 2048, 8192
SAMPLED_NEAREST = 48  # nearest points in the sample that sets how near they must be: 15% of noise


class FarPoints(NamedTuple):
    """The bit sets. Their arrays are read-only, as on a cluster, so one kernel serves both."""

    points: Floats
    rows: Ints  # of `points`, for each place in the shuffled order
    quantiles: Floats  # by objective; the last is infinite
    sets: Ints  # a row of whole packs of words, for each objective and quantile


class FrontIndex(NamedTuple):
    far: FarPoints
    places: Ints  # for each row, in the shuffled order
    sides: Reals  # of each point's box, as shares of `longest`: by pack, objective and lane
    longest: Floats
    nearest: int  # points, on average; there is room for three times as many


NO_FAR_POINTS = FarPoints(
    *read_only(np.empty((0, 0)), np.empty(0, np.int64), np.empty((0, 0)), np.empty((0, 0), int))
)


def far_points(points: Floats, rows: Ints, objectives: int) -> FarPoints:
    """Build the bit sets of these `rows`, the first of which must be a fair sample."""
    quantiles = np.full((objectives, QUANTILES), np.inf)
    if len(sample := np.sort(points[rows[:QUANTILE_SAMPLE], :objectives], axis=0)):
        quantiles[:, :-1] = sample[np.arange(1, QUANTILES) * (len(sample) - 1) // QUANTILES].T
    words = (len(rows) // (64 * PACK) + 1) * PACK
    sets = aligned(objectives * QUANTILES * words, np.int64).reshape(-1, words)
    sets[:] = 0
    _fill_sets(points, rows, quantiles, sets)
    return FarPoints(*read_only(points, rows, quantiles, sets))


def build_index(points: Floats, ref: Floats, objectives: int) -> FrontIndex:
    rows = np.random.default_rng(0).permutation(len(points))
    places, longest = np.empty_like(rows), (ref[0] - points.min(axis=0))[:objectives]
    places[rows] = np.arange(len(rows))
    sides = points[rows, :objectives]
    np.divide(np.subtract(ref[0, :objectives], sides, out=sides), longest, out=sides)
    sides = in_packs(sides, np.float32).ravel()
    nearest = int(np.clip(min(len(rows) // 12, 2**objectives // 4), *NEAREST_POINTS))
    places, sides, longest = read_only(places, sides, longest)
    return FrontIndex(far_points(points, rows, objectives), places, sides, longest, nearest)


@routine
def quantile_reaching(quantiles: Floats, axis: int, value: float) -> int:
    """The first quantile that is at least `value`, by bisection."""
    first, step = 0, QUANTILES // 2
    while step:
        # A product, since an `if` is mispredicted, and slows a selection on estimates by a tenth.
        first += step * (quantiles[uint64(axis), uint64(first + step - 1)] < value)
        step >>= 1
    return first


@routine
def sets_reaching(far: FarPoints, top: Floats, starts: Ints) -> int:
    """Note where the sets start that hold every point up to `top`. Returns their number."""
    count = 0
    for axis in range(len(far.quantiles)):
        quantile = quantile_reaching(far.quantiles, axis, top[uint64(axis)])
        starts[uint64(count)] = (axis * QUANTILES + quantile) * far.sets.shape[1]
        if quantile < QUANTILES - 1:  # the last set holds every point
            count += 1
    return count


@routine
def points_in_sets(far: FarPoints, starts: Ints, count: int, among: Ints, first: int) -> Pack:
    """The words from `first` on of the points that are in all those sets, and in `among`."""
    bits = load(among, first)
    for place in range(count):
        bits = bits & load(far.sets, starts[uint64(place)] + first)
    return bits


@kernel
def _fill_sets(points: Floats, rows: Ints, quantiles: Floats, sets: Ints) -> None:
    for place, row in enumerate(rows):
        prefetch(points, rows[min(place + 8, len(rows) - 1)])
        for axis in range(len(quantiles)):
            quantile = quantile_reaching(quantiles, axis, points[row, axis])
            sets[axis * QUANTILES + quantile, place >> 6] |= 1 << (place & 63)
    for row in range(len(sets)):
        if row % QUANTILES > 0:
            for word in range(sets.shape[1]):
                sets[row, word] |= sets[row - 1, word]


@routine
def _shares(index: FrontIndex, first: int, inverse_sides: Reals) -> Pack:
    """The fraction of the owner's box that each point of a pack covers."""
    objectives = len(inverse_sides)
    shares = filled(index.sides, 1)
    for axis in range(objectives):
        sides = load(index.sides, first * objectives + axis * PACK)
        shares = shares * lesser(sides * inverse_sides[uint64(axis)], 1)
    return shares


@routine
def _least_share(index: FrontIndex, inverse_sides: Reals, sample: Reals) -> float:
    """The fraction of the box that only the nearest points exceed, by bisection on a sample."""
    count = len(index.places)
    if count <= index.nearest:
        return -1.0
    for first in range(0, len(sample), PACK):
        store(sample, first, _shares(index, first, inverse_sides))
    low, high = 1e-30, 1e7
    for _ in range(13):
        odds, above = np.sqrt(low * high), 0
        for first in range(0, len(sample), PACK):
            above += count_bits(lanes_below(odds / (1 + odds), load(sample, first)))
        are_enough = above * count >= index.nearest * len(sample)
        low, high = (odds, high) if are_enough else (low, odds)
    return low / (1 + low)


@routine
def _without_outsiders(box: Floats) -> int:
    """Close up the points that lie below the box's top. Returns where they end."""
    end = 2
    for row in range(2, len(box)):
        is_inside = True
        for axis in range(box.shape[1]):
            box[uint64(end), uint64(axis)] = value = box[uint64(row), uint64(axis)]
            is_inside &= value < box[1, uint64(axis)]
        if is_inside:
            end += 1
    return end


@kernel
def nearest_boxes(index: FrontIndex, owners: Ints, ref: Floats) -> tuple[Floats, Ints, Ints]:
    """The owners' packed boxes with their nearest points only, and a bit for each of the others.

    As in a limit set, a point that is worse in one objective alone lowers the top. But the
    points are not clipped.
    """
    room = 2 + 3 * index.nearest + PACK
    boxes = np.empty((len(owners) * room, len(index.longest)))
    offsets = np.empty(len(owners) + 1, np.int64)
    unread = np.empty((len(owners), index.far.sets.shape[1]), np.int64)
    offsets[0] = 0
    for number, owner in enumerate(owners):
        box = boxes[offsets[number] : offsets[number] + room]
        offsets[number + 1] = offsets[number] + _fill_box(index, owner, ref, box, unread[number])
    return boxes, offsets, unread


@helper
def _fill_box(index: FrontIndex, owner: int, ref: Floats, box: Floats, unread: Ints) -> int:
    """Returns the number of its rows."""
    points, rows, objectives = index.far.points, index.far.rows, len(index.longest)
    inverse_sides = np.ones(objectives, "f4")
    for word in range(len(unread)):
        unread[word] = index.far.sets[QUANTILES - 1, word]
    for axis in range(objectives):
        box[0, axis], box[1, axis] = points[owner, axis], ref[0, axis]
        inverse_sides[axis] = min(index.longest[axis] / (box[1, axis] - box[0, axis]), 1e30)
    unread[index.places[owner] >> 6] ^= 1 << (index.places[owner] & 63)

    usual_mode = flush_subnormals()
    sample = np.empty(SAMPLED_NEAREST * len(rows) // index.nearest & -PACK, np.float32)
    least = _least_share(index, inverse_sides, sample)
    chosen, count = np.empty(len(box), np.int64), 0
    for first in range(0, len(rows), PACK):
        lanes = lanes_below(least, _shares(index, first, inverse_sides))
        if lanes and count < 3 * index.nearest:
            lanes &= unread[first >> 6] >> (first & 63)
            unread[first >> 6] ^= lanes << (first & 63)
            while lanes:
                chosen[count], count = rows[first + lowest_bit(lanes)], count + 1
                lanes = without_lowest_bit(lanes)
    restore_mode(usual_mode)

    low, high, end, is_lowered = box[0], box[1], int64(2), False
    for place in range(count):
        prefetch(points, chosen[min(place + 8, count - 1)])
        point, worse, outside = points[uint64(chosen[place])], 0, 0
        for axis in range(objectives):
            box[uint64(end), uint64(axis)] = value = point[uint64(axis)]
            worse |= (value > low[uint64(axis)]) << axis
            outside |= value >= high[uint64(axis)]
        if worse == 0:
            high[0] = low[0]
            return 2
        if one_axis(worse) and not outside:
            high[lowest_bit(worse)], is_lowered = point[lowest_bit(worse)], True
        elif not outside:
            end += 1
    return _without_outsiders(box[:end]) if is_lowered else end
