"""HSO, hypervolume by slicing objectives (While, Hingston, Barone and Huband, 2006).

Unlike the paper's, this measures each slice as soon as it is cut, and keeps no list of slices.
"""

import numpy as np

from hvdist.compiling.decorators import int64, kernel, routine, subroutine
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.simd.instructions import is_raised


@routine
def dominates(points: Floats, p: int, q: int, axes: Ints) -> bool:
    """Whether row p is no worse than row q in each of `axes`."""
    for k in axes:
        if points[q, k] < points[p, k]:
            return False
    return True


@subroutine
def insert(points: Floats, p: int, axes: Ints, ql: Ints, size: int) -> int:
    """Put p into `ql[:size]`, sorted on `axes[0]`, dropping what it dominates; give the new size.

    The thesis takes p to be non-dominated. Here a p that is dominated is dropped itself.
    """
    k, place = axes[0], 0
    for index in range(size):
        if points[ql[index], k] > points[p, k]:
            break
        if dominates(points, ql[index], p, axes):
            return size
        if points[ql[index], k] < points[p, k]:
            place += 1
    end, carried = place, p
    for index in range(place, size):
        if not dominates(points, p, ql[index], axes):
            following = ql[index]
            ql[end], carried, end = carried, following, end + 1
    ql[end] = carried
    return end + 1


@subroutine
def _hso(points: Floats, ref: Floats, axes: Ints, lists: Ints, size: int, stop: Ints) -> float:
    """The volume in `axes` of `lists[0, :size]`, which is sorted on `axes[0]`."""
    pl, k = lists[0], axes[0]
    if len(axes) == 1:
        return float(ref[k] - points[pl[0], k])
    volume, members = 0.0, int64(0)
    for index in range(size):
        members = insert(points, pl[index], axes[1:], lists[1], members)
        depth = (points[pl[index + 1], k] if index + 1 < size else ref[k]) - points[pl[index], k]
        if is_raised(stop):
            break
        if depth > 0:
            volume += depth * _hso(points, ref, axes[1:], lists[1:], members, stop)
    return volume


@kernel
def slice_volume(points: Floats, ref: Floats, axes: Ints, index: int, stop: Ints) -> float:
    """The volume of one outermost slice, of points sorted on `axes[0]`."""
    k = axes[0]
    depth = (points[index + 1, k] if index + 1 < len(points) else ref[k]) - points[index, k]
    if len(axes) == 1 or depth == 0:
        return float(depth)
    lists, members = np.empty((len(axes), index + 1), np.int64), int64(0)
    for p in range(index + 1):
        members = insert(points, p, axes[1:], lists[0], members)
        if is_raised(stop):
            break
    return float(depth * _hso(points, ref, axes[1:], lists, members, stop))
