"""Limit sets: for a point, its box and the other points that reach into it, clipped to it.

The point's contribution is what they leave uncovered. A point that is worse in one objective
alone covers a whole end of the box, so it lowers the box's top instead of joining the set.

The boxes are packed as split.py describes. A point that another one weakly dominates gets a box
of no volume. This file compares all pairs, which suits small fronts; search.py uses a tree.
"""

import numpy as np

from hvdist.arrays import Floats, Ints, Point, Shape
from hvdist.kernels.bits import lowest_bit
from hvdist.kernels.compiled import kernel, routine
from hvdist.kernels.lanes import (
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
NEAREST = 8  # in `shared_boxes`, so many points go first: they rule out most of the others


@routine
def one_axis(axes: int) -> bool:
    return axes & (axes - 1) == 0


@routine
def lowered(top: Point, points: Floats, row: int, axes: int, shape: Shape) -> Point:
    axis = lowest_bit(axes)
    return better(top, with_axis(top, axis, coordinate(points, row, axis, shape)))


@kernel
def scanned_limit_sets(
    points: Floats, members: int, owners: Ints, ref: Floats, floor: float, shape: Shape
) -> tuple[Floats, Ints]:
    """The limit sets among `points[:members]` of as many of the rows `owners` as fit a batch.

    A box smaller than `floor` is left empty: measuring with the same floor will skip it.
    """
    rows = np.empty((min(BATCH_ROWS, len(owners) * (members + 2)) + members + 3, points.shape[1]))
    offsets = np.empty(len(owners) + 1, np.int64)
    offsets[0] = done = end = 0
    while done < len(owners) and end < BATCH_ROWS:
        owner, start = owners[done], end
        point, top, negligible = load(points, owner, shape), load(ref, 0, shape), False
        for row in range(members):
            axes = axes_above(load(points, row, shape), point)
            if one_axis(axes) and row != owner:
                top = lowered(top, points, row, axes, shape) if axes else point
                negligible = axes == 0 or product(top - point) < floor
                if negligible:
                    break
        end = start + 2
        for row in range(0 if negligible else members):
            clipped = worse(load(points, row, shape), point)
            store(rows, end, clipped)
            end += strictly_below(clipped, top) & (row != owner)
        store(rows, start, point)
        store(rows, start + 1, top)
        done += 1
        offsets[done] = end
    return rows[:end], offsets[: done + 1]


@kernel
def shared_boxes(
    points: Floats, owner: int, ref: Floats, shape: Shape
) -> tuple[Floats, Floats, Ints]:
    """The front whose contributions are the volumes that only `owner` and one other point cover.

    These are the other points clipped to the owner's box. Its top is lowered to where two of them
    cover a whole end. Returns the clipped points, that top, and their rows.
    """
    point = load(points, owner, shape)
    once = twice = load(ref, 0, shape)
    for row in range(len(points)):
        axes = axes_above(load(points, row, shape), point)
        if axes and one_axis(axes):
            end = lowered(twice, points, row, axes, shape)
            once, twice = better(once, end), better(twice, worse(once, end))
    clipped, rows = np.empty((len(points) + 1, points.shape[1])), np.empty(len(points), np.int64)
    count = 0
    for row in range(len(points)):
        other = worse(load(points, row, shape), point)
        store(clipped, count, other)
        rows[count] = row
        count += strictly_below(other, twice) & (row != owner)
    for place in range(min(count, NEAREST)):
        best, largest = place, 0.0
        for row in range(place, count):
            volume = product(twice - load(clipped, row, shape))
            best, largest = (row, volume) if volume > largest else (best, largest)
        displaced = load(clipped, place, shape)
        store(clipped, place, load(clipped, best, shape))
        store(clipped, best, displaced)
        rows[place], rows[best] = rows[best], rows[place]
    store(clipped, count, twice)
    return clipped[:count], clipped[count : count + 1], rows[:count]
