"""Bounds on what many candidates would gain, kept current as points are chosen.

What a chosen point adds falls into disjoint boxes, and each candidate loses the parts of those that
it would have covered. That is a few products, where measuring its gain again is a whole split. The
boxes multiply with the objectives, so this suits up to six.
"""

import numpy as np

from hvdist.compiling.decorators import kernel, routine, uint64
from hvdist.inputs.arrays import Dims, Floats, Pack, Reals
from hvdist.kernels.boxes.split import HIGH, LOW
from hvdist.kernels.simd.instructions import (
    flush_subnormals,
    lowest_bit,
    restore_mode,
    without_lowest_bit,
)
from hvdist.kernels.simd.packs import PACK, filled, greater, lanes_below, load, store

MOST_BOXES = 4096  # for one choice; any more are left out, which only leaves the bounds higher
BOUND_WIDENING = 1e-11  # a fraction of a bound; more than the rounding of a measured gain
# Each box loses this much of the unit cube at each end, which is more than its rounding.
NARROWING = 2e-7


@routine
def _reaches(point: Floats, high: Floats) -> bool:
    is_below = True
    for axis in range(len(high)):
        is_below &= point[uint64(axis)] < high[uint64(axis)]
    return is_below


@kernel
def uncovered_boxes(point: Floats, others: Floats, ref: Floats, least: float) -> Floats:
    """Disjoint boxes within the point's own, which none of the others reaches into.

    Those smaller than `least` are left out. There are fewest if the others come in the order of
    their shares of that box.
    """
    objectives, count = len(point), 1
    boxes = np.empty((MOST_BOXES + objectives, 2, objectives))
    for axis in range(objectives):
        boxes[0, LOW, axis], boxes[0, HIGH, axis] = point[axis], ref[axis]
    for other in others:
        for box in range(count - 1, -1, -1):
            if not _reaches(other, boxes[box, HIGH]):
                continue
            has_room = count < MOST_BOXES
            for axis in range(objectives):
                if has_room and other[axis] > boxes[box, LOW, axis]:  # a slab is left below it
                    for k in range(objectives):
                        boxes[count, LOW, k] = boxes[box, LOW, k]
                        boxes[count, HIGH, k] = boxes[box, HIGH, k]
                    boxes[count, HIGH, axis] = boxes[box, LOW, axis] = other[axis]
                    volume = 1.0
                    for k in range(objectives):
                        volume *= boxes[count, HIGH, k] - boxes[count, LOW, k]
                    if volume > least:
                        count += 1
            count -= 1
            for k in range(objectives):
                boxes[box, LOW, k] = boxes[count, LOW, k]
                boxes[box, HIGH, k] = boxes[count, HIGH, k]
    return boxes[:count]


@routine
def _lost_volumes(
    lows: Reals, highs: Reals, groups: Reals, group: int, corner: Reals, dims: Dims
) -> Pack:
    """For each candidate of a group, the volume that it covers in the boxes."""
    objectives, lost = len(dims), filled(groups, 0)
    for pack in range(len(highs)):
        first, reached = pack * objectives * PACK, (1 << PACK) - 1
        for axis in range(objectives):
            reached &= lanes_below(corner[axis], load(highs, first + axis * PACK))
        while reached:
            box, volume = uint64(lowest_bit(reached)), filled(groups, 1)
            for axis in range(objectives):
                low, high = lows[uint64(pack), axis, box], highs[uint64(pack), axis, box]
                values = load(groups, (group * objectives + axis) * PACK)
                volume = volume * greater(high - greater(values, low), 0)
            lost, reached = lost + volume, without_lowest_bit(reached)
    return lost


@kernel
def take_boxes_away(
    lows: Reals,
    highs: Reals,
    unit: float,
    groups: Reals,
    corners: Reals,
    bounds: Floats,
    highest: Floats,
    dims: Dims,
) -> None:
    """Lower the `bounds` of some groups of candidates, and each group's `highest`.

    The boxes and the groups are `in_packs`, in a cube whose volume is `unit`. The boxes have been
    narrowed by more than rounding can add, so no bound falls too far.
    """
    objectives, losses, usual_mode = len(dims), np.empty(PACK, np.float32), flush_subnormals()
    sure_unit = unit * (1 - 2.0**-23 * (PACK * len(highs) + 2 * objectives))  # less each rounding
    for group in range(len(groups)):
        lost = filled(losses, 0)
        if highest[group] > 0:
            lost = _lost_volumes(lows, highs, groups, group, corners[uint64(group)], dims)
        store(losses, 0, lost)
        most = 0.0
        for lane in range(PACK):
            bound = bounds[uint64(group), lane] * (1 + BOUND_WIDENING) - sure_unit * losses[lane]
            bounds[uint64(group), lane], most = bound, max(most, bound)
        highest[group] = most
    restore_mode(usual_mode)
