"""A k-d tree over points, for finding the few that matter to one point's contribution.

Node 1 is the root, node i has children 2i and 2i + 1, and all leaves are on the last level.
Each node knows the best value of each objective among its points: its corner.
"""

from typing import NamedTuple

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.compiled import kernel, routine

LEAF_SIZE = 32  # at most a warp, which is what limit_sets.cu expects


class Tree(NamedTuple):
    points: Floats  # reordered, so that each leaf's points lie together
    order: Ints  # the row that each of them came from
    corners: Floats  # by node
    axes: Ints  # by inner node: the objective that divides it
    cuts: Floats  # by inner node: its median in that objective
    starts: Ints  # by leaf, and one more: its first point


def build_tree(points: Floats) -> Tree:
    count, leaves = len(points), 1
    while leaves * LEAF_SIZE < count:
        leaves *= 2
    tree = Tree(
        points.copy(),
        np.arange(count),
        np.zeros((2 * leaves, points.shape[1])),
        np.zeros(leaves, np.int64),
        np.zeros(leaves),
        np.arange(leaves + 1) * count // leaves,
    )
    if count:
        # Widths are judged against the spread of most points, so neither units nor outliers count.
        sample = np.sort(points[:: count // 512 + 1], axis=0)
        middle = sample[-1 - len(sample) // 20] - sample[len(sample) // 20]
        spread = np.where(middle > 0, middle, sample[-1] - sample[0])
        _divide(*tree, np.where(spread > 0, spread, 1.0))
    return tree


def earliest_rows(tree: Tree) -> Ints:
    """By node, the first of the rows that its points came from; then, by point, its own row."""
    levels = [tree.order, np.minimum.reduceat(tree.order, tree.starts[:-1])]
    while len(levels[-1]) > 1:
        levels.append(np.minimum(levels[-1][::2], levels[-1][1::2]))
    return np.concatenate([levels[-1], *levels[::-1]])  # there is no node 0


@routine
def _select(points: Floats, order: Ints, start: int, stop: int, rank: int, axis: int) -> None:
    """Hoare's selection: no row before `rank` is above it in `axis`, and none after is below."""
    left, right, state = start, stop - 1, start + stop
    while left < right:
        state = (state * 1103515245 + 12345) & 0x7FFFFFFF  # no ordinary order defeats these pivots
        cut, up, down = points[left + (state >> 4) % (right - left + 1), axis], left, right
        while up <= down:
            while points[up, axis] < cut:
                up += 1
            while points[down, axis] > cut:
                down -= 1
            if up <= down:
                order[up], order[down] = order[down], order[up]
                for k in range(points.shape[1]):
                    points[up, k], points[down, k] = points[down, k], points[up, k]
                up, down = up + 1, down - 1
        if down < rank:
            left = up
        if rank < up:
            right = down


@kernel
def _divide(
    points: Floats,
    order: Ints,
    corners: Floats,
    axes: Ints,
    cuts: Floats,
    starts: Ints,
    spread: Floats,
) -> None:
    leaves, level = len(axes), 1
    for node in range(1, 2 * leaves):
        level = node if node == 2 * level else level
        span = leaves // level
        first_leaf = (node - level) * span
        start, stop = starts[first_leaf], starts[first_leaf + span]
        widest, axis = -1.0, 0
        for k in range(points.shape[1]):
            best = worst = points[start, k]
            for row in range(start, stop):
                best, worst = min(best, points[row, k]), max(worst, points[row, k])
            corners[node, k] = best
            if (worst - best) / spread[k] > widest:
                widest, axis = (worst - best) / spread[k], k
        if node < leaves:
            middle = starts[first_leaf + span // 2]
            _select(points, order, start, stop, middle, axis)
            axes[node], cuts[node] = axis, points[middle, axis]
