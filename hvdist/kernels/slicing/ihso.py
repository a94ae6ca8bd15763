"""IHSO, one point's exclusive hypervolume by slicing (Bradstreet, While and Barone, 2008).

Slices better than the point z are not measured, and slicing ends as soon as z is dominated in the
objectives left. The rank heuristic slices first where z is best, anew in every slice. This follows
the corrected version in the thesis.
"""

import numpy as np

from hvdist.compiling.decorators import int64, kernel, routine, subroutine
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.simd.instructions import is_raised
from hvdist.kernels.slicing.hso import dominates, insert

RANK_FROM = 5  # with fewer objectives left, the heuristic costs more than it saves


@routine
def _rank_first(points: Floats, z: int, axes: Ints, pl: Ints, size: int, stop: Ints) -> None:
    """Bring to the front the objective in which the fewest points beat z, and sort on it."""
    best, fewest = 0, size + 1
    for place, k in enumerate(axes):
        beaten_by = 0
        for index in range(size):
            if points[pl[index], k] < points[z, k]:
                beaten_by += 1
        if beaten_by < fewest:
            best, fewest = place, beaten_by
    axes[0], axes[best] = axes[best], axes[0]
    for index in range(1, size):
        p, place = pl[index], index
        while place and points[pl[place - 1], axes[0]] > points[p, axes[0]]:
            pl[place], place = pl[place - 1], place - 1
        pl[place] = p
        if is_raised(stop):
            return


@subroutine
def _ihso(
    points: Floats,
    ref: Floats,
    z: int,
    orders: Ints,
    lists: Ints,
    level: int,
    size: int,
    skip: int,
    slices: int,
    stop: Ints,
) -> tuple[float, bool]:
    """What z adds to `lists[level, :size]` in the objectives `orders[level, level:]`.

    Measures at most `slices` slices after the first `skip`, and says whether any are left.
    """
    axes, pl = orders[level, level:], lists[level]
    if len(axes) == 1:
        top = points[pl[0], axes[0]] if size else ref[axes[0]]
        return max(0.0, top - points[z, axes[0]]), False
    for place in range(len(axes)):
        orders[level + 1, level + place] = axes[place]
    axes = orders[level + 1, level:]
    if len(axes) >= RANK_FROM:  # the caller's list must keep its order, so this works on a copy
        pl = lists[level + len(orders)]
        for index in range(size):
            pl[index] = lists[level, index]
        _rank_first(points, z, axes, pl, size, stop)

    k, rest = axes[0], axes[1:]
    volume, start, members, cut = 0.0, points[z, k], int64(0), 0
    for index in range(size + 1):
        end = points[pl[index], k] if index < size else ref[k]
        if end > start:
            if cut == skip + slices:
                return volume, True
            if cut >= skip:
                none, every = int64(0), members + 1
                inner = _ihso(points, ref, z, orders, lists, level + 1, members, none, every, stop)
                volume += (end - start) * inner[0]
            start, cut = end, cut + 1
        if index == size or dominates(points, pl[index], z, rest) or is_raised(stop):
            break
        members = insert(points, pl[index], rest, lists[level + 1], members)
    return volume, False


@kernel
def exclusive_slices(
    points: Floats,
    ref: Floats,
    z: int,
    others: Ints,
    axes: Ints,
    skip: int,
    slices: int,
    stop: Ints,
) -> tuple[float, bool]:
    """What row z adds to the rows `others`, sorted on `axes[0]`, in some of its outermost slices.

    Returns that volume, and whether more slices follow.
    """
    orders = np.empty((len(axes), len(axes)), np.int64)
    lists = np.empty((2 * len(axes), len(others) + 1), np.int64)
    for place, k in enumerate(axes):
        orders[0, place] = k
    for index, p in enumerate(others):
        lists[0, index] = p
    return _ihso(points, ref, z, orders, lists, int64(0), len(others), skip, slices, stop)
