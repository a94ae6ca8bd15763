"""Leaving out the dominated points of a front."""

import numpy as np

from hvdist.arrays import Flags, Floats, Shape, pad
from hvdist.engine.door import Front
from hvdist.engine.workers import Workers
from hvdist.kernels.boxes.kd_tree import build_tree
from hvdist.kernels.dominance import dominated_rows


def dominated(points: Floats, shape: Shape) -> Flags:
    """Which points another one dominates. Copies do not dominate each other."""
    flags = np.zeros(len(points), bool)
    if len(points):
        tree = build_tree(pad(points[:, : len(shape)]))
        flags[tree.order] = dominated_rows(tree.points, tree.corners, tree.starts, shape)
    return flags


def dominated_watched(points: Floats, shape: Shape, workers: Workers) -> Flags:
    """The same, without becoming deaf to Ctrl-C or the time limit."""
    size = len(points) * len(shape) ** 2 // 4  # a tree prunes less in many objectives
    return workers.uninterrupted(size, dominated, points, shape)


def without_dominated(front: Front, workers: Workers) -> Front:
    flags = dominated_watched(front.points, front.shape, workers)
    return front.only(np.flatnonzero(~flags)) if flags.any() else front
