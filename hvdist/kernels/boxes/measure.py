"""The split's walk for the covered or the uncovered volume of a box: exactly, or within bounds."""

import numpy as np

from hvdist.arrays import Floats, Ints, Point, Shape
from hvdist.compiled import int64, kernel, routine
from hvdist.kernels.boxes.leaf import covered_by_few
from hvdist.kernels.boxes.split import (
    BUDGET,
    HIGH,
    LOW,
    MAX_DEPTH,
    POINTS,
    copy_box,
    gather_slab,
    leaf_cost,
    leaf_points,
    room_for,
    walk_with,
)
from hvdist.kernels.simd.lanes import load, product

FLOOR_POINTS = 20  # the floor is for a slab of so many points: emptier ones save less if skipped
# A leaf subtracts 2**count terms. If the box keeps less than this share for each, too many digits
# have cancelled, and the box is split instead.
LEAF_GUARD = 4e-5
SHARE_ERROR = 2e-14  # in one point's share of a box,
SMALLEST_BOX = 1e-280  # unless that is so small that products lose digits


def floor_skipping(volume: float, count: int) -> float:
    """The floor that skips a slab of `count` points below `volume`, and others in proportion."""
    return volume * FLOOR_POINTS / count


@routine
def _uncovered_share(
    work: Floats, first: int, count: int, high: Point, box: float, shape: Shape
) -> tuple[float, float]:
    """At least the product of what each point leaves (Harris's inequality), at most the least."""
    lower, upper, scale = 1.0, 1.0, 1 / box
    for row in range(first, first + count):
        left = 1 - scale * product(high - load(work, row, shape))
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
    floor: float,
    shape: Shape,
) -> tuple[float, float, int]:
    box = product(high - low)
    if floor > 0.0 and box < floor * count / FLOOR_POINTS:
        lower, upper = _uncovered_share(work, first, count, high, box, shape)
        return (1 - upper if covered else lower) * box, (upper - lower) * box, count
    if count > leaf_points(shape):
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
    shape: Shape,
) -> tuple[float, int]:
    return product(high - load(work, pivot, shape)) if covered else 0.0, 0


@routine
def _gather(
    work: Floats,
    first: int,
    count: int,
    to: int,
    low: Point,
    axis: int,
    cut: float,
    _: float,
    shape: Shape,
) -> None:
    gather_slab(work, first, count, work, to, low, axis, cut, shape)


walk = walk_with(_measure_leaf, _measure_corner, _gather)


@kernel
def walk_boxes(
    rows: Floats, offsets: Ints, covered: bool, floor: float, enough: float, shape: Shape
) -> tuple[Floats, Floats, Ints]:
    """Measure boxes in order, until all are done or the budget is spent.

    A box's volume lies between its two results: a lower bound, and that plus the volume skipped.
    Slabs below the `floor` are only bounded, and all that is left is skipped at `enough`.
    Returns these pairs for the boxes reached, then the workspace and the open frames of the last.
    """
    boxes, largest = len(offsets) - 1, 0
    for box in range(boxes):
        largest = max(largest, offsets[box + 1] - offsets[box])
    work = np.empty((room_for(largest) + POINTS, rows.shape[1]))
    stack = np.empty((MAX_DEPTH, 3), np.int64)
    bounds = np.empty((boxes, 2))
    done, spent, depth = 0, 0, 0
    while done < boxes and depth == 0 and spent < BUDGET:
        start, count = offsets[done], offsets[done + 1] - offsets[done] - 2
        if count == 0:
            whole = product(load(rows, start + HIGH, shape) - load(rows, start + LOW, shape))
            bounds[done, 0] = 0.0 if covered or whole < floor else whole
            bounds[done, 1] = 0.0 if covered else whole
            done += 1
            continue
        copy_box(rows, start, start + 2, count, work, int64(0), int64(POINTS), shape)
        volume, skipped, depth, cost = walk(
            work, stack, count, covered, enough, int64(BUDGET), floor, shape
        )
        bounds[done, 0], bounds[done, 1] = volume, volume + skipped
        done, spent = done + 1, spent + cost
    return bounds[:done], work, stack[:depth]
