"""Limit sets: for a point, its box and the other points that reach into it, clipped to it.

The point's contribution is what they leave uncovered. A point that is worse in one objective
alone covers a whole end of the box, so it lowers the box's top instead of joining the set.

The boxes are packed as split.py describes. A point that another one weakly dominates gets a box
of no volume. This file compares all pairs, which suits small fronts; tree_search.py does not.
"""

import numpy as np

from hvdist.arrays import Floats, Ints, Point, Shape
from hvdist.compiled import int64, kernel, routine
from hvdist.kernels.simd.instructions import lowest_bit
from hvdist.kernels.simd.lanes import (
    axes_above,
    better,
    coordinate,
    load,
    product,
    store,
    strictly_below,
    with_axis,
    worse,
)

BATCH_ROWS = 8192  # a batch ends once it is this long, and so stays in the processor's cache


@routine
def one_axis(axes: int) -> bool:
    return axes & (axes - 1) == 0


@routine
def lowered(top: Point, points: Floats, row: int, axes: int, shape: Shape) -> Point:
    axis = lowest_bit(axes)
    return better(top, with_axis(top, axis, coordinate(points, row, axis, shape)))


@routine
def write_limit_set(
    points: Floats,
    first: int,
    count: int,
    owner: int,
    top: Point,
    floor: float,
    rows: Floats,
    corners: int,
    to: int,
    shape: Shape,
) -> int:
    """Write the owner's box at row `corners` and its limit set from `to`; return the set's size."""
    point, negligible, end = load(points, owner, shape), False, to
    for row in range(first, first + count):
        axes = axes_above(load(points, row, shape), point)
        if one_axis(axes) and row != owner:
            top = lowered(top, points, row, axes, shape) if axes else point
            negligible = axes == 0 or product(top - point) < floor
            if negligible:
                break
    for row in range(first, first if negligible else first + count):
        clipped = worse(load(points, row, shape), point)
        store(rows, end, clipped)
        end += strictly_below(clipped, top) & (row != owner)
    store(rows, corners, point)
    store(rows, corners + 1, top)
    return end - to


@kernel
def scanned_limit_sets(
    points: Floats, members: int, owners: Ints, ref: Floats, floor: float, batch: int, shape: Shape
) -> tuple[Floats, Ints]:
    """The limit sets among `points[:members]` of as many of the rows `owners` as fill `batch` rows.

    A box smaller than `floor` is left empty: measuring with the same floor will skip it.
    """
    rows = np.empty((min(batch, len(owners) * (members + 2)) + members + 3, points.shape[1]))
    offsets = np.empty(len(owners) + 1, np.int64)
    offsets[0] = done = end = int64(0)
    while done < len(owners) and end < batch:
        top, to = load(ref, 0, shape), end + 2
        end = to + write_limit_set(
            points, int64(0), members, owners[done], top, floor, rows, end, to, shape
        )
        done += 1
        offsets[done] = end
    return rows[:end], offsets[: done + 1]


@kernel
def shared_box(points: Floats, owner: int, ref: Floats, shape: Shape) -> tuple[Floats, Ints]:
    """A packed box whose contributions are the volumes that only `owner` and one other row cover.

    It is the owner's box, with its top lowered to where two points cover a whole end. Also returns
    the row of each point in it.
    """
    point = load(points, owner, shape)
    once = twice = load(ref, 0, shape)
    for row in range(len(points)):
        axes = axes_above(load(points, row, shape), point)
        if axes and one_axis(axes):
            end = lowered(twice, points, row, axes, shape)
            once, twice = better(once, end), better(twice, worse(once, end))
    box, rows = np.empty((len(points) + 2, points.shape[1])), np.empty(len(points), np.int64)
    store(box, 0, point)
    store(box, 1, twice)
    count = 0
    for row in range(len(points)):
        other = worse(load(points, row, shape), point)
        store(box, 2 + count, other)
        rows[count] = row
        count += strictly_below(other, twice) & (row != owner)
    return box[: 2 + count], rows[:count]
