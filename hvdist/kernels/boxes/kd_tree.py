"""A k-d tree over points, for finding the few that matter to one point's contribution.

Node 1 is the root, node i has children 2i and 2i + 1, and all leaves are on the last level.
Each node knows the best value of each objective among its points: its corner.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hvdist.compiling.decorators import kernel, routine, uint64
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.simd.instructions import lowest_bit, without_lowest_bit

LEAF_SIZE = 32  # points; at most a warp, which is what limit_sets.cu expects
PARTITION_BLOCK = 32  # rows compared at a time at each end of a partition; their bits fit a word
SUBTREES = 128  # that threads share out. Above them, each level waits for the one before
# It calls a function with each number under a count, perhaps on threads, and lists the results.
Each = Callable[[Callable[[int, Any], Any], int], list[Any]]
Four = tuple[float, float, float, float]


class Tree(NamedTuple):
    points: Floats  # reordered, so that each leaf's points lie together
    order: Ints  # the row that each of them came from
    corners: Floats  # by node
    axes: Ints  # by inner node: the objective that divides it
    cuts: Floats  # by inner node: its median in that objective
    starts: Ints  # by leaf, and one more: its first point


def build_tree(points: Floats, leaf_size: int = LEAF_SIZE, each: Each | None = None) -> Tree:
    """The same tree is built with or without `each`, which may work on several threads."""
    count, leaves = len(points), 1
    while leaves * leaf_size < count:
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
        divide = partial(_divide, *tree, np.where(spread > 0, spread, 1.0))
        if each is None:
            divide(1, 2 * leaves)
            return tree
        level = 1
        while level < min(leaves, SUBTREES):
            each(lambda place, _: divide(level + place, 2 * level), level)  # noqa: B023
            level *= 2
        each(lambda place, _: divide(level + place, 2 * leaves), level)
    return tree


def earliest_rows(tree: Tree) -> Ints:
    """For each node, the lowest original row among its points; then each point's own row."""
    levels = [tree.order, np.minimum.reduceat(tree.order, tree.starts[:-1])]
    while len(levels[-1]) > 1:
        levels.append(np.minimum(levels[-1][::2], levels[-1][1::2]))
    return np.concatenate([levels[-1], *levels[::-1]])  # there is no node 0


@routine
def _swap(points: Floats, order: Ints, one: int, other: int) -> None:
    a, b = uint64(one), uint64(other)
    order[a], order[b] = order[b], order[a]
    for k in range(points.shape[1]):
        points[a, k], points[b, k] = points[b, k], points[a, k]


@routine
def _partition(
    points: Floats, order: Ints, up: int, down: int, axis: int, cut: float
) -> tuple[int, int]:
    """Hoare's partition of the rows from `up` to `down`. Returns where the two scans ended.

    While they are far apart, the rows to swap are first marked in bits. The swaps are the same, but
    no comparison is a branch to mispredict, which builds a tree in two thirds of the time.
    """
    along = uint64(axis)
    while down - up >= 2 * PARTITION_BLOCK:
        too_high = too_low = 0
        for place in range(PARTITION_BLOCK):
            too_high |= (points[uint64(up + place), along] >= cut) << place
            too_low |= (points[uint64(down - place), along] <= cut) << place
        while too_high and too_low:
            _swap(points, order, up + lowest_bit(too_high), down - lowest_bit(too_low))
            too_high, too_low = without_lowest_bit(too_high), without_lowest_bit(too_low)
        up += lowest_bit(too_high | 1 << PARTITION_BLOCK)
        down -= lowest_bit(too_low | 1 << PARTITION_BLOCK)
    while up <= down:
        while points[uint64(up), along] < cut:
            up += 1
        while points[uint64(down), along] > cut:
            down -= 1
        if up <= down:
            _swap(points, order, up, down)
            up, down = up + 1, down - 1
    return up, down


@routine
def _select(points: Floats, order: Ints, start: int, stop: int, rank: int, axis: int) -> None:
    """Hoare's selection: no row before `rank` is above it in `axis`, and none after is below."""
    left, right, state = start, stop - 1, start + stop
    while left < right:
        state = (state * 1103515245 + 12345) & 0x7FFFFFFF  # no ordinary order defeats these pivots
        cut = points[left + (state >> 4) % (right - left + 1), axis]
        up, down = _partition(points, order, left, right, axis, cut)
        if down < rank:
            left = up
        if rank < up:
            right = down


@routine
def _four(points: Floats, row: int, first: int) -> Four:
    values = points[uint64(row), first:]
    return values[0], values[1], values[2], values[3]


@routine
def _ranges(points: Floats, start: int, stop: int, first: int) -> tuple[Four, Four]:
    """The least and the greatest values of four padded objectives. One at a time is far slower."""
    low = high = _four(points, start, first)
    for row in range(start, stop):
        a, b, c, d = _four(points, row, first)
        low = min(low[0], a), min(low[1], b), min(low[2], c), min(low[3], d)
        high = max(high[0], a), max(high[1], b), max(high[2], c), max(high[3], d)
    return low, high


@kernel
def _divide(
    points: Floats,
    order: Ints,
    corners: Floats,
    axes: Ints,
    cuts: Floats,
    starts: Ints,
    spread: Floats,
    root: int,
    end: int,
) -> None:
    """Divide the node `root`, and all below it whose numbers are under `end`."""
    leaves, level, nodes = len(axes), 1, 1
    while 2 * level <= root:  # `level` is the first node of the root's level
        level *= 2
    while root < end:
        span = leaves // level
        for node in range(root, root + nodes):
            first_leaf = (node - level) * span
            start, stop = starts[first_leaf], starts[first_leaf + span]
            widest, axis = -1.0, 0
            for first in range(0, points.shape[1], 4):
                bests, worsts = _ranges(points, start, stop, first)
                for k in range(first, first + 4):
                    corners[node, k] = bests[k - first]
                    width = (worsts[k - first] - bests[k - first]) / spread[k]
                    if width > widest:
                        widest, axis = width, k
            if node < leaves:
                middle = starts[first_leaf + span // 2]
                _select(points, order, start, stop, middle, axis)
                axes[node], cuts[node] = axis, points[middle, axis]
        root, level, nodes = 2 * root, 2 * level, 2 * nodes
