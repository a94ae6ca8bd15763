"""WFG (While, Bradstreet and Barone): a hypervolume is a sum of exclusive volumes, and each of
those is a point's box less the hypervolume of its limit set.

The points are sorted on one objective, best first, and each is limited by those before it. Its
limit set is then flat in that objective, which is WFG's slicing. A level of the recursion
takes at most n rows of the workspace and uses up an objective, so n(d + 1) rows always suffice.
"""

import numpy as np

from hvdist.arrays import Floats, Ints, Point, Shape
from hvdist.compiled import int64, kernel, routine, subroutine
from hvdist.kernels.boxes.leaf import covered_by_few
from hvdist.kernels.simd.instructions import is_raised
from hvdist.kernels.simd.lanes import axes_above, coordinate, load, product, store, with_axis, worse

FEW = 6
# Below this share of its box, the subtraction leaves an exclusive volume fewer than ten digits.
GUARD = 3e-4


@subroutine
def _limit_set(
    source: Floats,
    first: int,
    count: int,
    limit: Point,
    work: Floats,
    to: int,
    stop: Ints,
    shape: Shape,
) -> int:
    """Write the non-dominated points of the limit set from row `to`, and return their number."""
    end = to
    for row in range(first + count - 1, first - 1, -1):  # the nearest in the order dominate most
        point = worse(load(source, row, shape), limit)
        other = to
        while other < end and axes_above(load(work, other, shape), point):
            other += 1
        if other < end:
            continue
        kept = to
        for other in range(to, end):
            rival = load(work, other, shape)
            store(work, kept, rival)
            kept += axes_above(point, rival) != 0
        store(work, kept, point)
        end = kept + 1
        if is_raised(stop):
            return 0
    return end - to


@routine
def _sort(work: Floats, first: int, count: int, axis: int, stop: Ints, shape: Shape) -> None:
    for row in range(first + 1, first + count):
        point, value = load(work, row, shape), coordinate(work, row, axis, shape)
        place = row
        while place > first and coordinate(work, place - 1, axis, shape) > value:
            store(work, place, load(work, place - 1, shape))
            place -= 1
        store(work, place, point)
        if is_raised(stop):
            return


@subroutine
def _hypervolume(
    work: Floats,
    first: int,
    count: int,
    axis: int,
    low: Point,
    high: Point,
    stop: Ints,
    shape: Shape,
) -> float:
    """Of non-dominated points that differ only in the objectives up to `axis`."""
    if count <= FEW:
        return covered_by_few(work, first, count, low, high)
    _sort(work, first, count, axis, stop, shape)
    total, below = 0.0, high
    for row in range(first, first + count):
        point = load(work, row, shape)
        if axis == 1:  # a staircase
            total += product(below - point)
            below = with_axis(high, 0, coordinate(work, row, 0, shape))
        elif not is_raised(stop):
            size = _limit_set(work, first, row - first, point, work, first + count, stop, shape)
            shared = _hypervolume(work, first + count, size, axis - 1, point, high, stop, shape)
            total += product(high - point) - shared
    return total


@kernel
def exclusive_volume(
    low: Floats, high: Floats, others: Floats, axis: int, stop: Ints, shape: Shape
) -> tuple[float, float]:
    """What `others` leave uncovered in a box, and the box's volume; `low` and `high` are one row.

    Once clipped to the box, the others differ only in the objectives up to `axis`.
    """
    work = np.empty((len(others) * (len(shape) + 1) + FEW, others.shape[1]))
    point, top, start = load(low, 0, shape), load(high, 0, shape), int64(0)
    size = _limit_set(others, start, len(others), point, work, start, stop, shape)
    box = product(top - point)
    return box - _hypervolume(work, start, size, axis, point, top, stop, shape), box
