"""Limit sets (While, Bradstreet and Barone, 2012), by comparing all pairs of points.

A point's box lies between it and the reference. Its limit set is the other points that reach into
that box, clipped to it, and its contribution is what they leave uncovered. The point is called the
owner of the box. Unlike the paper, we leave a point that is worse in one objective alone out of the
set: it covers a whole end of the box, so it lowers the box's top instead.

The boxes are packed as split.py describes. A point that another one weakly dominates gets a box of
no volume. Comparing all pairs suits small fronts; tree_search.py is for large ones.
"""

import numpy as np

from hvdist.compiling.decorators import int64, kernel, routine
from hvdist.inputs.arrays import Dims, Floats, Ints, Point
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

BATCH_ROWS = 8192  # a batch of boxes ends at this many rows, and so stays in the processor's cache


@routine
def one_axis(axes: int) -> bool:
    """Whether at most one bit is set in this set of objectives."""
    return axes & (axes - 1) == 0


@routine
def lowered(top: Point, points: Floats, row: int, axes: int, dims: Dims) -> Point:
    """The top of a box, lowered to the point `row` in the one objective that `axes` holds."""
    axis = lowest_bit(axes)
    return better(top, with_axis(top, axis, coordinate(points, row, axis, dims)))


@routine
def write_limit_set(
    points: Floats,
    first: int,
    count: int,
    owner: int,
    top: Point,
    skip_below: float,
    rows: Floats,
    corners: int,
    to: int,
    dims: Dims,
) -> int:
    """Write the owner's box at row `corners` and its limit set from `to`; return the set's size.

    Every point is stored, and the end moves on only if it belongs to the set. With an `if` here and
    in `shared_box`, contributions in five objectives take up to a fifth longer.
    """
    point, negligible, end = load(points, owner, dims), False, to
    for row in range(first, first + count):
        axes = axes_above(load(points, row, dims), point)
        if one_axis(axes) and row != owner:
            top = lowered(top, points, row, axes, dims) if axes else point
            negligible = axes == 0 or product(top - point) < skip_below
            if negligible:
                break
    if not negligible:
        for row in range(first, first + count):
            clipped = worse(load(points, row, dims), point)
            store(rows, end, clipped)
            end += strictly_below(clipped, top) & (row != owner)
    store(rows, corners, point)
    store(rows, corners + 1, top)
    return end - to


@kernel
def scanned_limit_sets(
    points: Floats,
    members: int,
    owners: Ints,
    ref: Floats,
    skip_below: float,
    batch: int,
    dims: Dims,
) -> tuple[Floats, Ints]:
    """Pack the boxes and limit sets of the rows `owners`, among `points[:members]`.

    It stops once `batch` rows are filled, so later owners may be left out. A box whose volume is
    under `skip_below` gets no points, since a measure with the same setting will skip it.
    """
    rows = np.empty((min(batch, len(owners) * (members + 2)) + members + 3, points.shape[1]))
    offsets = np.empty(len(owners) + 1, np.int64)
    offsets[0] = done = end = int64(0)
    while done < len(owners) and end < batch:
        top, to = load(ref, 0, dims), end + 2
        end = to + write_limit_set(
            points, int64(0), members, owners[done], top, skip_below, rows, end, to, dims
        )
        done += 1
        offsets[done] = end
    return rows[:end], offsets[: done + 1]


@kernel
def shared_box(points: Floats, owner: int, ref: Floats, dims: Dims) -> tuple[Floats, Ints]:
    """A packed box whose contributions are the volumes that only `owner` and one other row cover.

    It is the owner's box, with its top lowered to where two points cover a whole end. Also returns
    the row of each point in it.
    """
    point = load(points, owner, dims)
    once = twice = load(ref, 0, dims)
    for row in range(len(points)):
        axes = axes_above(load(points, row, dims), point)
        if axes and one_axis(axes):
            end = lowered(twice, points, row, axes, dims)
            once, twice = better(once, end), better(twice, worse(once, end))
    box, rows = np.empty((len(points) + 2, points.shape[1])), np.empty(len(points), np.int64)
    store(box, 0, point)
    store(box, 1, twice)
    count = 0
    for row in range(len(points)):
        other = worse(load(points, row, dims), point)
        store(box, 2 + count, other)
        rows[count] = row
        count += strictly_below(other, twice) & (row != owner)
    return box[: 2 + count], rows[:count]
