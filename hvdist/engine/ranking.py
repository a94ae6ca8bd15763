"""Pareto ranks by the kernels: staircases in up to three objectives, and a tree in more."""

import numpy as np

from hvdist.engine.method_choice import axes_for_ranking
from hvdist.inputs.arrays import Flags, Floats, Ints
from hvdist.kernels.dominance import unbeaten_by_one
from hvdist.kernels.orders import in_lexicographic_order, in_z_order
from hvdist.kernels.ranks import rank_in_tree, ranks_2d, ranks_3d
from hvdist.kernels.simd.packs import PACK
from hvdist.kernels.sweeps.rank_set import layout_for
from hvdist.runtime.monitor import Monitor

PAIRS_PER_TIME_CHECK = 500_000_000  # pairs of points: a fraction of a second at worst
MOST_STAIRCASES = 256  # one for each rank; points of deeper ranks go into the tree
STAIRCASE_WORDS = 1 << 25  # for all staircases together: 256 MB, most of which is never touched


def compiled_ranks(points: Floats, monitor: Monitor, deepest: int) -> Ints:
    """Each point's rank, from 0, or `deepest` if that is less. The points are not padded."""
    count, objectives = points.shape
    order, ordered = monitor.run_interruptibly(count, in_lexicographic_order, points)
    ranks = np.empty(count, np.int64)
    if objectives <= 2:
        found = monitor.run_interruptibly(count, ranks_2d, ordered, deepest)
    elif objectives == 3:
        found, reached = monitor.run_interruptibly(count, _by_staircases, ordered, deepest)
        if reached < deepest and len(rest := (found == reached).nonzero()[0]):
            found[rest] += _by_tree(ordered[rest], deepest - reached, monitor)
    else:
        found = _by_tree(ordered, deepest, monitor)
    ranks[order] = found
    return ranks


def compiled_undominated(points: Floats, monitor: Monitor) -> Flags:
    """Which points no other one dominates. Copies do not dominate each other."""
    points = np.ascontiguousarray(points)
    if not len(rows := unbeaten_by_one(points)):
        return compiled_ranks(points, monitor, 1) == 0
    flags = np.zeros(len(points), bool)
    flags[rows] = compiled_ranks(points.take(rows, axis=0), monitor, 1) == 0
    return flags


def _by_staircases(ordered: Floats, deepest: int) -> tuple[Ints, int]:
    """The ranks, as deep as there is room for staircases, and that depth."""
    base, words = layout_for(len(ordered) + 1)
    depth = min(deepest, len(ordered), MOST_STAIRCASES, STAIRCASE_WORDS // words + 1)
    stairs = np.zeros((depth, words), np.int64)
    return ranks_3d(ordered, ordered[:, 1].argsort(), stairs, base), depth


def _by_tree(ordered: Floats, deepest: int, monitor: Monitor) -> Ints:
    count, objectives = ordered.shape
    leaves = 1 << (max(0, count - 1) // PACK).bit_length()
    slots = np.arange(leaves * PACK, leaves * PACK + count)
    if axes := axes_for_ranking(count, objectives):
        slots[monitor.run_interruptibly(count, in_z_order, ordered[:, 1 : 1 + axes])] = slots.copy()
    nodes, ranks = np.zeros(2 * leaves * PACK * objectives), np.empty(count, np.int64)
    stride = PAIRS_PER_TIME_CHECK // (count + 1)
    for start in range(0, count, stride):
        if start:
            monitor.check()
        rank_in_tree(ordered, slots, nodes, deepest, start, min(count, start + stride), ranks)
    return ranks
