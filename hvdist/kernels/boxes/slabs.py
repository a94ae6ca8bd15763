"""One step of the split, to make boxes for workers to share, or to judge a front."""

import numpy as np

from hvdist.compiling.decorators import int64, kernel
from hvdist.inputs.arrays import Dims, Floats, Ints
from hvdist.kernels.boxes.split import (
    HIGH,
    LOW,
    NO_SLAB,
    choose_pivot,
    count_slabs,
    unpack_slab_key,
)
from hvdist.kernels.simd.lanes import (
    coordinate,
    filled,
    load,
    smallest,
    store,
    strictly_below,
    summed,
    where_below,
    with_axis,
    worse,
)


@kernel
def plan_slabs(box: Floats, dims: Dims) -> tuple[int, Floats, Ints]:
    """A packed box's pivot, and the two corners and the number of points of each of its slabs."""
    first, count = int64(2), len(box) - 2
    low, high = load(box, LOW, dims), load(box, HIGH, dims)
    pivot = choose_pivot(box, first, count, low, dims)
    slabs = count_slabs(box, first, count, low, load(box, pivot, dims), dims)
    corners = np.empty((len(dims), 2, box.shape[1]))
    sizes = np.empty(len(dims), np.int64)
    made = 0
    while smallest(slabs) < NO_SLAB:
        axis, sizes[made] = unpack_slab_key(smallest(slabs))
        cut = coordinate(box, pivot, axis, dims)
        store(corners[made], LOW, low)
        store(corners[made], HIGH, with_axis(high, axis, cut))
        low = with_axis(low, axis, cut)
        slabs = with_axis(slabs, axis, NO_SLAB)
        made += 1
    return pivot, corners[:made], sizes[:made]


@kernel
def copy_slab(
    box: Floats, names: Ints, corners: Floats, slab: Floats, slab_names: Ints, dims: Dims
) -> None:
    """Pack a slab, with its rows' names if there are any. One row past it is overwritten."""
    low, high = load(corners, LOW, dims), load(corners, HIGH, dims)
    store(slab, LOW, low)
    store(slab, HIGH, high)
    if len(names):
        slab_names[LOW], slab_names[HIGH] = LOW, HIGH
    end = 2
    for row in range(2, len(box)):
        point = load(box, row, dims)
        store(slab, end, worse(point, low))
        if len(names):
            slab_names[end] = names[row]
        end += strictly_below(point, high)


@kernel
def slab_share(box: Floats, dims: Dims) -> float:
    """The fraction of a packed box's points that a slab of its pivot holds, as a cubic mean."""
    first, count, low = int64(2), len(box) - 2, load(box, LOW, dims)
    pivot = load(box, choose_pivot(box, first, count, low, dims), dims)
    sizes, one, zero = filled(0.0, dims), filled(1.0, dims), filled(0.0, dims)
    for row in range(first, first + count):
        sizes = sizes + where_below(load(box, row, dims), pivot, one, zero)
    return float((summed(sizes * sizes * sizes) / len(dims)) ** (1 / 3) / count)
