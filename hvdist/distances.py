"""How near a front is to a true front, and how evenly it is spread: the public functions."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hvdist.arrays import Floats
from hvdist.engine.labels import either_spelling
from hvdist.engine.reference import finite_points
from hvdist.engine.validation import minimised, prepare_pair
from hvdist.kernels.distances import least_shift, shortfalls
from hvdist.kernels.simd.packs import in_packs

STEP_WORK = 200_000_000  # differences between two chances for Ctrl-C
SAFE_EXPONENT = 400  # of a length whose square, and those of far smaller ones, a float can hold


def igd_plus(
    points: ArrayLike, true_front: ArrayLike, *, maximise: Any = False, maximize: Any = None
) -> float:
    """IGD+: the mean distance from a point of `true_front` to the region that `points` dominate.

    Lower is better, and no points give infinity. Distances are Euclidean, in the objectives' own
    units. Two data frames' columns are matched by name. The cost is the product of the two sizes.
    After Ishibuchi, Masuda, Tanigaki and Nojima (2015).

    >>> igd_plus([[1, 5], [4, 2]], [[1, 4], [4, 0]])
    1.5
    """
    front, batches = _front_and_targets(points, true_front, either_spelling(maximise, maximize))
    if not len(front):
        return math.inf
    distance = _mean_shortfall(front, batches, 1.0)
    if 2.0**-SAFE_EXPONENT < distance < math.inf:
        return distance
    # Squares may have left the range of a float. No distance is far above the epsilon.
    return _mean_shortfall(front, batches, _unit_scale(_epsilon(front, batches)))


def epsilon(
    points: ArrayLike, true_front: ArrayLike, *, maximise: Any = False, maximize: Any = None
) -> float:
    """The additive epsilon indicator: how far `points` must improve to cover `true_front`.

    That is the least amount which, gained in every objective, makes some point at least as good as
    each point of `true_front`. It is negative if `points` are better already. The arguments are
    those of `igd_plus`. After Zitzler, Thiele, Laumanns, Fonseca and Grunert da Fonseca (2003).

    >>> epsilon([[1, 5], [4, 2]], [[1, 4], [4, 0]])
    2.0
    """
    front, batches = _front_and_targets(points, true_front, either_spelling(maximise, maximize))
    return _epsilon(front, batches) if len(front) else math.inf


def spacing(points: ArrayLike) -> float:
    """The standard deviation of each point's Manhattan distance to its nearest neighbour.

    0 is evenly spread. After Schott (1995), but the variance is over n, not n - 1. It needs two
    points, and leaves out those with an infinite value.

    >>> spacing([[0, 6], [1, 5], [4, 2], [6, 0]])
    1.0
    """
    from scipy.spatial import KDTree

    front = finite_points(minimised(points, False, directed=False))
    if len(front) < 2:
        raise ValueError(f"spacing needs at least two finite points, not {len(front)}")
    gaps = KDTree(front).query(front, k=2, p=1)[0][:, 1]
    scale = _unit_scale(gaps.max())
    return float((gaps * scale).std() / scale)


def _unit_scale(length: float) -> float:
    """A power of two, so that scaling by it rounds nothing."""
    return 2.0 ** -max(-1000, math.frexp(length)[1])


def _front_and_targets(points: Any, true_front: Any, maximise: Any) -> tuple[Floats, list[Floats]]:
    front, targets, _ = prepare_pair(points, "true_front", true_front, maximise)
    if not len(targets):
        raise ValueError("true_front has no points")
    if targets.max() == np.inf:
        row, column = np.argwhere(targets == np.inf)[0]
        raise ValueError(f"true_front has an infinite value at row {row}, column {column}")
    front = finite_points(front)
    front = in_packs(front, np.float64, spare=front[-1] if len(front) else 0.0).ravel()
    step = STEP_WORK // (len(front) + 1) + 1
    return front, [targets[start : start + step] for start in range(0, len(targets), step)]


def _mean_shortfall(front: Floats, batches: list[Floats], scale: float) -> float:
    total = sum(float(shortfalls(front, batch, scale).sum()) for batch in batches)
    return total / sum(map(len, batches)) / scale


def _epsilon(front: Floats, batches: list[Floats]) -> float:
    shift = -math.inf
    for batch in batches:
        shift = least_shift(front, batch, shift)
    return shift
