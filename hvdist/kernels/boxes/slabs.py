"""One step of the split, to cut up a box that is too large for a GPU, or to judge a front."""

import numpy as np

from hvdist.arrays import Floats, Ints, Shape
from hvdist.compiled import int64, kernel
from hvdist.kernels.boxes.split import HIGH, LOW, NO_SLAB, choose_pivot, count_slabs, gather_slab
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
def cut_into_slabs(box: Floats, shape: Shape) -> tuple[float, Floats, Ints]:
    """The volume of the corner that a packed box's pivot covers, and the packed slabs it leaves."""
    first, count = int64(2), len(box) - 2
    low, high = load(box, LOW, shape), load(box, HIGH, shape)
    pivot = choose_pivot(box, first, count, low, shape)
    slabs = count_slabs(box, first, count, low, load(box, pivot, shape), shape)
    axes, offsets = np.empty(len(shape), np.int64), np.empty(len(shape) + 1, np.int64)
    offsets[0] = made = 0
    while smallest(slabs) < NO_SLAB:
        emptiest = int64(smallest(slabs))
        axes[made], offsets[made + 1] = emptiest & 31, offsets[made] + 2 + (emptiest >> 5)
        slabs, made = with_axis(slabs, emptiest & 31, NO_SLAB), made + 1
    rows = np.empty((offsets[made] + 1, box.shape[1]))
    for slab in range(made):
        axis, at = axes[slab], offsets[slab]
        cut = coordinate(box, pivot, axis, shape)
        store(rows, at + LOW, low)
        store(rows, at + HIGH, with_axis(high, axis, cut))
        gather_slab(box, first, count, rows, at + 2, low, axis, cut, shape)
        low = with_axis(low, axis, cut)
    return product(high - low), rows[: offsets[made]], offsets[: made + 1]


@kernel
def slab_share(box: Floats, shape: Shape) -> float:
    """The share of a packed box's points that its pivot leaves in a slab, as a mean of cubes."""
    first, count, low = int64(2), len(box) - 2, load(box, LOW, shape)
    pivot = load(box, choose_pivot(box, first, count, low, shape), shape)
    sizes, one, zero = filled(0.0, shape), filled(1.0, shape), filled(0.0, shape)
    for row in range(first, first + count):
        sizes = sizes + where_below(load(box, row, shape), pivot, one, zero)
    return float((summed(sizes * sizes * sizes) / len(shape)) ** (1 / 3) / count)
