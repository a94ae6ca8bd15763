"""The WFG algorithm (While, Bradstreet and Barone, 2012).

A hypervolume is a sum of exclusive hypervolumes, and each of those is a point's inclusive
hypervolume (its box) less the hypervolume of its limit set. The points are sorted on one objective,
best first, and each is limited by those before it. Its limit set is then flat in that objective,
which is the paper's slicing. Two objectives are the base case, as there.

We depart in two ways. A few points are measured by inclusion-exclusion (leaf.py), and a caller can
tell from CANCELLATION_GUARD when the subtraction has lost too many digits. A level of the recursion
takes at most n rows of the workspace and uses up an objective, so n(d + 1) rows suffice.
"""

import numpy as np

from hvdist.compiling.decorators import int64, kernel, routine, subroutine
from hvdist.inputs.arrays import Dims, Floats, Ints, Point
from hvdist.kernels.boxes.leaf import covered_by_few
from hvdist.kernels.simd.instructions import is_raised
from hvdist.kernels.simd.lanes import axes_above, coordinate, load, product, store, with_axis, worse

WFG_LEAF_POINTS = 6  # up to this many, inclusion-exclusion is quicker than recursing
# If an exclusive volume is a smaller fraction of its box, the subtraction leaves under ten digits.
CANCELLATION_GUARD = 3e-4


@subroutine
def _limit_set(
    source: Floats,
    first: int,
    count: int,
    limit: Point,
    work: Floats,
    to: int,
    stop: Ints,
    dims: Dims,
) -> int:
    """Write the non-dominated points of the limit set from row `to`, and return their number."""
    end = to
    for row in range(first + count - 1, first - 1, -1):  # the nearest in the order dominate most
        point = worse(load(source, row, dims), limit)
        other = to
        while other < end and axes_above(load(work, other, dims), point):
            other += 1
        if other < end:
            continue
        kept = to
        for other in range(to, end):
            rival = load(work, other, dims)
            store(work, kept, rival)
            if axes_above(point, rival):
                kept += 1
        store(work, kept, point)
        end = kept + 1
        if is_raised(stop):
            return 0
    return end - to


@routine
def _sort(work: Floats, first: int, count: int, axis: int, stop: Ints, dims: Dims) -> None:
    """Sort rows on one objective, by insertion."""
    for row in range(first + 1, first + count):
        point, value = load(work, row, dims), coordinate(work, row, axis, dims)
        place = row
        while place > first and coordinate(work, place - 1, axis, dims) > value:
            store(work, place, load(work, place - 1, dims))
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
    dims: Dims,
) -> float:
    """The hypervolume of non-dominated points that differ only in the objectives up to `axis`."""
    if count <= WFG_LEAF_POINTS:
        return covered_by_few(work, first, count, low, high)
    _sort(work, first, count, axis, stop, dims)
    total, below = 0.0, high
    for row in range(first, first + count):
        point = load(work, row, dims)
        if axis == 1:  # a staircase
            total += product(below - point)
            below = with_axis(high, 0, coordinate(work, row, 0, dims))
        elif not is_raised(stop):
            size = _limit_set(work, first, row - first, point, work, first + count, stop, dims)
            shared = _hypervolume(work, first + count, size, axis - 1, point, high, stop, dims)
            total += product(high - point) - shared
    return total


@kernel
def exclusive_volume(
    low: Floats, high: Floats, others: Floats, axis: int, stop: Ints, dims: Dims
) -> tuple[float, float]:
    """What `others` leave uncovered in a box, and the box's volume; `low` and `high` are one row.

    Once clipped to the box, the others differ only in the objectives up to `axis`.
    """
    work = np.empty((len(others) * (len(dims) + 1) + WFG_LEAF_POINTS, others.shape[1]))
    point, top, start = load(low, 0, dims), load(high, 0, dims), int64(0)
    size = _limit_set(others, start, len(others), point, work, start, stop, dims)
    box = product(top - point)
    return box - _hypervolume(work, start, size, axis, point, top, stop, dims), box
