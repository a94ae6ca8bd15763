"""How near a front is to a true front, and how evenly it is spread: the public functions."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hvdist.inputs.arrays import Floats
from hvdist.inputs.directions import either_spelling
from hvdist.inputs.points import check_pair, minimised
from hvdist.inputs.reference import finite_points
from hvdist.kernels.distances import least_shift, nearest_distances
from hvdist.kernels.simd.packs import in_packs

DIFFERENCES_PER_BATCH = 200_000_000  # some tens of milliseconds; Ctrl-C works between batches
# Above 2 to the minus this, the squares of a length and of far smaller ones fit a float.
SQUARABLE_EXPONENT = 400


def igd_plus(
    points: ArrayLike, true_front: ArrayLike, *, maximise: Any = False, maximize: Any = None
) -> float:
    """IGD+: the mean distance from a point of `true_front` to the region that `points` dominate.

        IGD+ = mean over t in T of (min over p in P of |max(p - t, 0)|)

    Lower is better, and no points give infinity. Distances are Euclidean, in the objectives' own
    units. The cost is the product of the two sizes. It is from Ishibuchi, Masuda, Tanigaki and
    Nojima (2015).

    - `true_front`: points of the Pareto front, T. If both it and `points` name their columns, they
      are matched by name.

    The other parameters are those of `hypervolume`.

    >>> igd_plus([[1, 5], [4, 2]], [[1, 4], [4, 0]])
    1.5
    """
    front, targets = _checked(points, true_front, either_spelling(maximise, maximize))
    return _mean_distance(finite_points(front), targets, only_where_worse=True)


def igd(points: ArrayLike, true_front: ArrayLike) -> float:
    """The inverted generational distance: the mean distance from `true_front` to `points`.

        IGD = mean over t in T of (min over p in P of |p - t|)

    Lower is better, and directions do not matter. `igd_plus` is safer, since IGD can rate a front
    worse than one which it dominates, and IGD+ cannot.

    The parameters are those of `igd_plus`.

    >>> igd([[1, 5], [4, 2]], [[1, 4], [4, 0]])
    1.5
    """
    front, targets = _checked(points, true_front, False, directed=False)
    return _mean_distance(finite_points(front), targets, only_where_worse=False)


def gd(points: ArrayLike, true_front: ArrayLike) -> float:
    """The generational distance: the mean distance from `points` to `true_front`.

        GD = mean over p in P of (min over t in T of |p - t|)

    Lower is better, but it says nothing of how much of the front is covered. No points, or one with
    an infinite value, give infinity.

    The parameters are those of `igd_plus`.

    >>> gd([[1, 5]], [[1, 4], [4, 0]])
    1.0
    """
    front, targets = _checked(points, true_front, False, directed=False)
    if not len(front) or front.max() == np.inf:
        return math.inf
    return _mean_distance(targets, front, only_where_worse=False)


def epsilon(
    points: ArrayLike, true_front: ArrayLike, *, maximise: Any = False, maximize: Any = None
) -> float:
    """The additive epsilon indicator: how far `points` must improve to cover `true_front`.

        epsilon = max over t in T of (min over p in P of (max over k of p[k] - t[k]))

    It is negative if `points` are better already. It is from Zitzler, Thiele, Laumanns, Fonseca and
    Grunert da Fonseca (2003).

    The parameters are those of `igd_plus`.

    >>> epsilon([[1, 5], [4, 2]], [[1, 4], [4, 0]])
    2.0
    """
    front, targets = _checked(points, true_front, either_spelling(maximise, maximize))
    return _epsilon(finite_points(front), targets)


def spacing(points: ArrayLike) -> float:
    """How unevenly the points are spread. 0 is perfectly even.

        spacing = standard deviation of d(p), the Manhattan distance from p to its nearest neighbour

    It is from Schott (1995), but the variance is over n, not n - 1. It needs two points, and leaves
    out those with an infinite value.

    The parameters are those of `hypervolume`.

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
    """The factor that brings a length near 1. It is a power of two, so it rounds nothing."""
    return 2.0 ** -max(-1000, math.frexp(length)[1])


def _checked(
    points: Any, true_front: Any, maximise: Any, *, directed: bool = True
) -> tuple[Floats, Floats]:
    front, targets, _ = check_pair(points, "true_front", true_front, maximise, directed=directed)
    if not len(targets):
        raise ValueError("true_front has no points")
    if targets.max() == np.inf:
        row, column = np.argwhere(targets == np.inf)[0]
        raise ValueError(f"true_front has an infinite value at row {row}, column {column}")
    return front, targets


def _packs_and_batches(front: Floats, targets: Floats) -> tuple[Floats, list[Floats]]:
    packs = in_packs(front, np.float64, spare=front[-1]).ravel()
    step = DIFFERENCES_PER_BATCH // (len(packs) + 1) + 1
    return packs, [targets[start : start + step] for start in range(0, len(targets), step)]


def _mean_distance(front: Floats, targets: Floats, only_where_worse: bool) -> float:
    """The mean distance from a target to the nearest point of the front."""
    if not len(front):
        return math.inf
    packs, batches = _packs_and_batches(front, targets)
    floor = 0.0 if only_where_worse else -math.inf

    def scaled_by(scale: float) -> float:
        sums = (float(nearest_distances(packs, batch, floor, scale).sum()) for batch in batches)
        return sum(sums) / len(targets) / scale

    if 2.0**-SQUARABLE_EXPONENT < (distance := scaled_by(1.0)) < math.inf:
        return distance
    # Squares may have left the range of a float. No distance is far above the epsilon, which
    # counts differences in both directions once each objective has its negative beside it.
    sides = (p if only_where_worse else np.hstack([p, -p]) for p in (front, targets))
    return scaled_by(_unit_scale(_epsilon(*sides)))


def _epsilon(front: Floats, targets: Floats) -> float:
    if not len(front):
        return math.inf
    packs, batches = _packs_and_batches(front, targets)
    shift = -math.inf
    for batch in batches:
        shift = least_shift(packs, batch, shift)
    return shift
