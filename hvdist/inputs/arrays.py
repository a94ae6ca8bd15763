"""The array types used throughout, their limits, and the padded layout of points."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Rows32 = NDArray[np.int32]
# A zero for each objective. A tuple's length is part of its type in Numba, so a kernel that takes
# `dims` is compiled for each number of objectives, and `len(dims)` is a constant in it.
Dims = tuple[int, ...]
Reals = NDArray[np.floating[Any]]  # in single or double precision
Records = NDArray[Any]  # with named fields
Pack = Any  # one objective of sixteen points in SIMD registers; see kernels/simd/packs.py
Point = Any  # a point in SIMD registers, which exists only inside compiled code

# Sides whose binary exponents add up to less than this can be multiplied in any order.
SAFE_EXPONENTS = 400
MAX_OBJECTIVES = 32  # kernels keep sets of objectives in 32 bits, and a GPU's warp has 32 lanes
MAX_POINTS = 100_000_000  # rows; row numbers then fit 32 bits with room to spare


def padded(objectives: int) -> int:
    """The number of columns in an array of points: a multiple of four, for SIMD vectors."""
    return -(-objectives // 4) * 4


def pad(points: Floats) -> Floats:
    """The points with columns of zeros added, up to `padded`."""
    result = np.zeros((len(points), padded(points.shape[1])))
    result[:, : points.shape[1]] = points
    return result


def read_only(*arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """Read-only views, as a cluster's workers get them, so that one compiled kernel serves both."""
    views = [array.view() for array in arrays]
    for view in views:
        view.flags.writeable = False
    return views
