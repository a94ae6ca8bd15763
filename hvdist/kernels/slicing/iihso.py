"""IIHSO, a hypervolume by iterated IHSO (Bradstreet, While and Barone, 2010).

It sums what each point adds to those that are better in the first objective. Only the bottom slice
of each is needed, so IHSO runs in one objective fewer. The paper's linked lists, which spare some
copying, are left out.
"""

import numpy as np

from hvdist.compiling.decorators import int64, kernel
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.simd.instructions import is_raised
from hvdist.kernels.slicing.hso import insert
from hvdist.kernels.slicing.ihso import exclusive_slices


@kernel
def added_volume(points: Floats, ref: Floats, axes: Ints, z: int, stop: Ints) -> float:
    """What row z adds to the rows before it, of points sorted on `axes[0]`."""
    depth = ref[axes[0]] - points[z, axes[0]]
    if len(axes) == 1:
        return float(depth) if z == 0 else 0.0
    ql, size = np.empty(z + 1, np.int64), int64(0)
    for p in range(z):
        size = insert(points, p, axes[1:], ql, size)
        if is_raised(stop):
            break
    area, _ = exclusive_slices(points, ref, z, ql[:size], axes[1:], int64(0), size + 1, stop)
    return float(depth * area)
