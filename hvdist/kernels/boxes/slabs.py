"""One step of the split, to cut up a box that is too large for a GPU, or to judge a front."""

import numpy as np

from hvdist.arrays import Dims, Floats, Ints
from hvdist.compiled import int64, kernel
from hvdist.kernels.boxes.split import (
    HIGH,
    LOW,
    NO_SLAB,
    choose_pivot,
    count_slabs,
    gather_slab,
    unpack_slab_key,
)
from hvdist.kernels.simd.lanes import (
    coordinate,
    filled,
    load,
    product,
    smallest,
    store,
    summed,
    where_below,
    with_axis,
)


@kernel
def cut_into_slabs(box: Floats, dims: Dims) -> tuple[float, Floats, Ints]:
    """The volume of the corner that a packed box's pivot covers, and the packed slabs it leaves."""
    first, count = int64(2), len(box) - 2
    low, high = load(box, LOW, dims), load(box, HIGH, dims)
    pivot = choose_pivot(box, first, count, low, dims)
    slabs = count_slabs(box, first, count, low, load(box, pivot, dims), dims)
    axes, offsets = np.empty(len(dims), np.int64), np.empty(len(dims) + 1, np.int64)
    offsets[0] = made = 0
    while smallest(slabs) < NO_SLAB:
        axis, size = unpack_slab_key(smallest(slabs))
        axes[made], offsets[made + 1] = axis, offsets[made] + 2 + size
        slabs, made = with_axis(slabs, axis, NO_SLAB), made + 1
    rows = np.empty((offsets[made] + 1, box.shape[1]))
    for slab in range(made):
        axis, at = axes[slab], offsets[slab]
        cut = coordinate(box, pivot, axis, dims)
        store(rows, at + LOW, low)
        store(rows, at + HIGH, with_axis(high, axis, cut))
        gather_slab(box, first, count, rows, at + 2, low, axis, cut, dims)
        low = with_axis(low, axis, cut)
    return product(high - low), rows[: offsets[made]], offsets[: made + 1]


@kernel
def slab_share(box: Floats, dims: Dims) -> float:
    """The fraction of a packed box's points that a slab of its pivot holds, as a cubic mean."""
    first, count, low = int64(2), len(box) - 2, load(box, LOW, dims)
    pivot = load(box, choose_pivot(box, first, count, low, dims), dims)
    sizes, one, zero = filled(0.0, dims), filled(1.0, dims), filled(0.0, dims)
    for row in range(first, first + count):
        sizes = sizes + where_below(load(box, row, dims), pivot, one, zero)
    return float((summed(sizes * sizes * sizes) / len(dims)) ** (1 / 3) / count)
