"""The covered or the uncovered volume of a box, by the split of split.py.

A measure is exact by default. A coarse one gives a lower and an upper bound instead: it only bounds
the slabs whose volume is under `skip_below`, and it stops once the volume passes `stop_above`.
"""

import numpy as np

from hvdist.compiling.decorators import int64, kernel, routine
from hvdist.inputs.arrays import Dims, Floats, Ints, Point
from hvdist.kernels.boxes.leaf import covered_by_few
from hvdist.kernels.boxes.split import (
    HIGH,
    LOW,
    MAX_DEPTH,
    POINTS,
    SPLIT_BUDGET,
    copy_box,
    gather_slab,
    leaf_cost,
    leaf_points,
    room_for,
    walk_with,
)
from hvdist.kernels.simd.lanes import load, product

# `skip_below` applies to a slab of this many points, and to others in proportion, since skipping an
# emptier one saves less.
TYPICAL_SLAB_POINTS = 20
# A leaf subtracts 2**count terms from its box. If less than this fraction of the box is left for
# each term, too many digits have cancelled, and the box is split instead.
LEAF_GUARD = 4e-5
SHARE_ERROR = 2e-14  # the most rounding in the fraction of a box that one point covers
SMALLEST_BOX = 1e-280  # a volume; in smaller boxes products lose digits, and that bound fails


def skip_below_for(volume: float, count: int) -> float:
    """The `skip_below` at which a slab of `count` points is skipped if it is under `volume`."""
    return volume * TYPICAL_SLAB_POINTS / count


@routine
def _uncovered_share(
    work: Floats, first: int, count: int, high: Point, box: float, dims: Dims
) -> tuple[float, float]:
    """Bounds on the fraction of a box that its points leave uncovered.

    It is at least the product of what each point leaves (Harris, 1960), and at most the least.
    """
    lower, upper, scale = 1.0, 1.0, 1 / box
    for row in range(first, first + count):
        left = 1 - scale * product(high - load(work, row, dims))
        lower, upper = lower * max(left - SHARE_ERROR, 0.0), min(upper, left + SHARE_ERROR)
    return (lower, upper) if box > SMALLEST_BOX else (0.0, 1.0)


@routine
def _measure_leaf(
    work: Floats,
    first: int,
    count: int,
    low: Point,
    high: Point,
    covered: bool,
    skip_below: float,
    dims: Dims,
) -> tuple[float, float, int]:
    box = product(high - low)
    if skip_below > 0.0 and box < skip_below * count / TYPICAL_SLAB_POINTS:
        lower, upper = _uncovered_share(work, first, count, high, box, dims)
        return (1 - upper if covered else lower) * box, (upper - lower) * box, count
    if count > leaf_points(dims):
        return 0.0, 0.0, 0
    part = covered_by_few(work, first, count, low, high)
    if covered or box - part > LEAF_GUARD * (1 << count) * box:
        return part if covered else box - part, 0.0, leaf_cost(count)
    return 0.0, 0.0, 0


@routine
def _measure_corner(
    work: Floats,
    first: int,
    count: int,
    pivot: int,
    high: Point,
    covered: bool,
    _: float,
    dims: Dims,
) -> tuple[float, int]:
    return product(high - load(work, pivot, dims)) if covered else 0.0, 0


@routine
def _gather_plain(
    work: Floats,
    first: int,
    count: int,
    to: int,
    low: Point,
    axis: int,
    cut: float,
    _: float,
    dims: Dims,
) -> None:
    gather_slab(work, first, count, work, to, low, axis, cut, dims)


walk = walk_with(_measure_leaf, _measure_corner, _gather_plain)


@kernel
def walk_boxes(
    rows: Floats,
    offsets: Ints,
    covered: bool,
    skip_below: float,
    stop_above: float,
    budget: int,
    dims: Dims,
) -> tuple[Floats, Floats, Ints, int]:
    """Measure packed boxes in order, until one is left unfinished or the budget is spent.

    Returns a lower and an upper bound for each box that was reached. Then come the workspace and
    the open frames of the last box, from which `open_boxes` makes what is left of it, and
    last the work done.
    """
    boxes, largest = len(offsets) - 1, 0
    for box in range(boxes):
        largest = max(largest, offsets[box + 1] - offsets[box])
    work = np.empty((room_for(largest) + POINTS, rows.shape[1]))
    stack = np.empty((MAX_DEPTH, 3), np.int64)
    bounds = np.empty((boxes, 2))
    done, spent, depth = 0, 0, 0
    while done < boxes and depth == 0 and spent < budget:
        start, count = offsets[done], offsets[done + 1] - offsets[done] - 2
        if count == 0:
            whole = product(load(rows, start + HIGH, dims) - load(rows, start + LOW, dims))
            bounds[done, 0] = 0.0 if covered or whole < skip_below else whole
            bounds[done, 1] = 0.0 if covered else whole
            done += 1
            continue
        copy_box(rows, start, start + 2, count, work, int64(0), int64(POINTS), dims)
        volume, skipped, depth, cost = walk(
            work, stack, count, covered, stop_above, int64(SPLIT_BUDGET), skip_below, dims
        )
        bounds[done, 0], bounds[done, 1] = volume, volume + skipped
        done, spent = done + 1, spent + cost
    return bounds[:done], work, stack[:depth], spent
