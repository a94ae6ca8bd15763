"""The heuristics MDP and MWW, for the order in which HSO slices (While and others, 2005)."""

import math

import numpy as np

from hvdist.compiling.decorators import int64, kernel
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.simd.instructions import is_raised
from hvdist.kernels.slicing.hso import insert

LAST_TOGETHER = 4  # once so few objectives remain, they are ordered by the last scores


@kernel
def slice_sizes(points: Floats, by_axis: Ints, others: Ints, stop: Ints) -> Ints:
    """The number of non-dominated points in each slice, as points join in the order `by_axis`."""
    sizes, ql, size = np.zeros(len(points), np.int64), np.empty(len(points), np.int64), int64(0)
    for index, p in enumerate(by_axis):
        if is_raised(stop):
            break
        sizes[index] = size = insert(points, p, others, ql, size)
    return sizes


def mdp_score(sizes: Ints, objectives: int) -> int:
    """Maximising the dominated points: those left in the bottom slice should be few."""
    return int(sizes[-1])


def mww_score(sizes: Ints, objectives: int) -> int:
    """Minimising the worst-case work: m points in n objectives cost C(m + n - 2, n - 1)."""
    return sum(math.comb(size + objectives - 2, objectives - 1) for size in sizes.tolist())


def objective_order(points: Floats, heuristic: str, stop: Ints) -> Ints:
    score = {"mdp": mdp_score, "mww": mww_score}[heuristic]
    order: list[int] = []
    left = list(range(points.shape[1]))
    while len(left) > 1 and not stop[0]:
        scores = {}
        for axis in left:
            others = np.array([k for k in left if k != axis])
            sizes = slice_sizes(points, points[:, axis].argsort(kind="stable"), others, stop)
            scores[axis] = score(sizes, len(others))
        left.sort(key=scores.__getitem__)
        order.append(left.pop(0))
        if len(left) <= LAST_TOGETHER:
            break
    return np.array(order + left)
