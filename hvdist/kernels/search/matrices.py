"""Products, factors and covariances of matrices with some hundreds of rows.

BLAS would round differently on each number of threads, and a seed must fix a run on any.
"""

import numpy as np

from hvdist.compiling.decorators import int64, kernel, routine, uint64
from hvdist.inputs.arrays import Floats, Pack
from hvdist.kernels.simd.packs import PACK, filled, load, store

TRENDS = 3  # linear, square and logarithmic


@routine
def _in_whole_packs(columns: int) -> int:
    return -(-columns // PACK) * PACK


@routine
def _weighted_sum(weights: Floats, matrix: Floats, column: int) -> Pack:
    """A weighted sum of the leading rows of `matrix`, in one pack of its columns.

    It keeps two sums, since the processor can overlap those.
    """
    even = odd = filled(matrix, 0.0)
    width, count = matrix.shape[1], len(weights)
    for k in range(0, count - 1, 2):
        even = even + weights[uint64(k)] * load(matrix, k * width + column)
        odd = odd + weights[uint64(k + 1)] * load(matrix, (k + 1) * width + column)
    if count % 2:
        even = even + weights[count - 1] * load(matrix, (count - 1) * width + column)
    return even + odd


@kernel
def _product(left: Floats, right: Floats) -> Floats:
    result, strip = np.empty((len(left), right.shape[1])), np.zeros((len(right), PACK))
    sums = np.empty(PACK)
    for first in range(0, right.shape[1], PACK):
        lanes = min(PACK, right.shape[1] - first)
        for k in range(len(right)):
            for lane in range(lanes):
                strip[k, lane] = right[k, uint64(first + lane)]
        for row in range(len(left)):
            store(sums, 0, _weighted_sum(left[row], strip, int64(0)))
            for lane in range(lanes):
                result[row, uint64(first + lane)] = sums[lane]
    return result


def matrix_product(left: Floats, right: Floats) -> Floats:
    return _product(np.ascontiguousarray(left), np.ascontiguousarray(right))


@kernel
def whitening(covariance: Floats, least_pivot: float) -> Floats:
    """The inverse of the lower Cholesky factor. A pivot that rounding made too small is raised.

    The row operations that turn the covariance into the upper factor turn the identity into this.
    """
    size = len(covariance)
    width, column, sums = _in_whole_packs(size), np.empty(size), np.zeros(size + PACK)
    upper, inverse = np.zeros((size, width)), np.zeros((size, width))
    for row in range(size):
        for k in range(row):
            column[k] = upper[k, row]
        for first in range(row // PACK * PACK, size, PACK):
            store(sums, first, _weighted_sum(column[:row], upper, first))
        scale = 1 / np.sqrt(max(covariance[row, row] - sums[row], least_pivot))
        for k in range(row, size):
            upper[row, k] = (covariance[row, k] - sums[k]) * scale
        for first in range(0, row, PACK):
            above = _weighted_sum(column[first:row], inverse[first:], first)
            store(inverse[row], first, above * -scale)
        inverse[row, row] = scale
    return inverse[:, :size].copy()


@kernel
def squared_distances(left: Floats, right: Floats) -> Floats:
    """The squared distance between each column of `left` and each column of `right`."""
    squares, of_right = _product(left.T.copy(), right), np.zeros(right.shape[1])
    for values in right:
        of_right += values * values
    for row in range(len(squares)):
        of_left = (left[:, row] ** 2).sum()
        for column in range(len(of_right)):
            squares[row, column] = max(0.0, of_left + of_right[column] - 2 * squares[row, column])
    return squares


@kernel
def matern_with_trends(
    r: Floats, decay: Floats, weights: Floats, trends: Floats
) -> tuple[Floats, Floats]:
    """The Matérn kernel is that of order 5/2, and `decay` is exp(-r)."""
    covariance, slopes = np.empty(r.shape), np.empty(r.shape)
    for i in range(r.shape[0]):
        for j in range(r.shape[1]):
            linear = (1 + r[i, j]) * decay[i, j]
            total = 1 + linear + r[i, j] ** 2 * decay[i, j] * (1 / 3)
            for k in range(TRENDS):
                total += weights[k] * trends[k, i, j]
            covariance[i, j], slopes[i, j] = total, linear * (-1 / 6)
    return covariance, slopes
