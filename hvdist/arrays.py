"""The array types used throughout, their limits, and the padded layout of points."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Rows32 = NDArray[np.int32]
Words = NDArray[np.uint32]
Shape = tuple[int, ...]  # its length is the number of objectives; see kernels/simd/lanes.py
Reals = NDArray[np.floating[Any]]  # in single or double precision
Records = NDArray[Any]  # with named fields
Pack = Any  # one objective of eight points in SIMD registers; see kernels/simd/packs.py
Point = Any  # a point in SIMD registers, which exists only inside compiled code

MAX_OBJECTIVES = 32
MAX_POINTS = 100_000_000


def padded(objectives: int) -> int:
    """The columns of an array of points: whole vectors of four, the spare ones zero."""
    return -(-objectives // 4) * 4


def pad(points: Floats) -> Floats:
    result = np.zeros((len(points), padded(points.shape[1])))
    result[:, : points.shape[1]] = points
    return result


def read_only(*arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """Views as a cluster's workers get them. Numba would compile again for those."""
    views = [array.view() for array in arrays]
    for view in views:
        view.flags.writeable = False
    return views
