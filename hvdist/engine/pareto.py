"""Pareto ranks, and leaving out the dominated points of a front.

Ranks have no rounding, so NumPy gives the same as the kernels. It is slower, but needs neither
Numba nor compiling. So it serves until its work in this process adds up to about the time that
loading the kernels takes, and they take over from then on.
"""

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from hvdist.inputs.arrays import MAX_POINTS, Flags, Floats, Ints
from hvdist.runtime.monitor import Monitor

if TYPE_CHECKING:
    from hvdist.engine.front import Front

CALL_COMPARISONS = 5_000  # NumPy's overhead for one objective takes as long as so many comparisons
_comparisons_left = 25_000_000  # about 20 ms of NumPy's time


def ranks_of(points: Floats, monitor: Monitor) -> Ints:
    """Each point's rank, from 0. The points are not padded."""
    if _is_left_to_numpy(points):
        return _by_peeling(_dominates(points))
    return _kernels().compiled_ranks(points, monitor, MAX_POINTS)


def undominated(points: Floats, monitor: Monitor) -> Flags:
    """Which points no other one dominates. Copies do not dominate each other."""
    if _is_left_to_numpy(points):
        return np.logical_not(_dominates(points).any(axis=0))
    return _kernels().compiled_undominated(points, monitor)


def within_front_extremes(points: Floats, monitor: Monitor) -> Flags:
    """Points that include all undominated ones, and whose best and worst values are theirs.

    Filtering a huge front is slow, and only needed where a dominated point would widen a range.
    """
    for worst in points[points.argmax(axis=0)] if len(points) else ():
        if (points[(points <= worst).all(axis=1)] < worst).any():
            return undominated(points, monitor)
    return np.ones(len(points), bool)


def distinct(points: Floats) -> Ints:
    """The first row of each set of equal points, in order."""
    return np.sort(np.unique(points + 0.0, axis=0, return_index=True)[1])


def without_dominated(front: "Front", monitor: Monitor) -> "Front":
    flags = undominated(front.points[:, : len(front.dims)], monitor)
    return front if flags.all() else front.only(np.flatnonzero(flags))


@cache
def _kernels() -> Any:
    from hvdist.engine import ranking

    return ranking


def _is_left_to_numpy(points: Floats) -> bool:
    global _comparisons_left
    if _comparisons_left > 0:
        _comparisons_left -= (len(points) ** 2 + CALL_COMPARISONS) * (points.shape[1] + 2)
    return _comparisons_left > 0


def _dominates(points: Floats) -> Flags:
    """For each pair, whether the point of the row dominates that of the column."""
    no_worse = np.ones((len(points), len(points)), bool)
    for values in np.ascontiguousarray(points.T):
        no_worse &= values[:, None] <= values
    return no_worse & ~no_worse.T


def _by_peeling(dominates: Flags) -> Ints:
    """Fast non-dominated sorting (Deb and others, 2002): peel off those with no dominator left."""
    dominators, rank = dominates.sum(axis=0), 0
    ranks = np.empty(len(dominators), np.int64)
    while len(rows := np.flatnonzero(dominators == 0)):
        ranks[rows], dominators[rows], rank = rank, -1, rank + 1
        dominators -= dominates[rows].sum(axis=0)
    return ranks
