"""Pareto ranks: 0 for a point that nothing dominates, else one more than its deepest dominator's.

The points come in lexicographic order, so that only earlier ones can dominate, and the first
objective needs no comparing. Equal points then lie together, and share a rank.

In two and three objectives each rank keeps a staircase, and a bisection finds the first that leaves
a point uncovered. Otherwise the points seen so far are kept in a tree with sixteen children to a
node. Slot s is lane s % 16 of node s // 16, and holds a point or the corner of node s: its best
value in each objective. A node has a pack for each objective. That of the first holds instead the
highest rank that the slot could give a point that it dominates, which is 0 while it is empty.
"""

import numpy as np

from hvdist.compiling.decorators import int64, kernel, routine
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.simd.instructions import lowest_bit, without_lowest_bit
from hvdist.kernels.simd.packs import PACK, lanes_below, load
from hvdist.kernels.sweeps.rank_set import before, exclude, include

LOOK_EVERY = 6  # objectives; looking sooner whether any lane is left costs more than it saves


@routine
def _repeats(points: Floats, place: int) -> bool:
    """Whether a point equals the one before it."""
    if place == 0:
        return False
    for k in range(points.shape[1]):
        if points[place, k] != points[place - 1, k]:
            return False
    return True


@kernel
def ranks_2d(points: Floats, deepest: int) -> Ints:
    """Rank points by bisection in each rank's lowest second objective, which rises with the
    rank."""
    ranks, lowest, used = np.empty(len(points), np.int64), np.empty(len(points)), 0
    for place in range(len(points)):
        if _repeats(points, place):
            ranks[place] = ranks[place - 1]
            continue
        y, rank, left = points[place, -1], 0, used
        while left > 1:
            half = left >> 1
            if lowest[rank + half - 1] <= y:
                rank += half
            left -= half
        if left > 0 and lowest[rank] <= y:
            rank += 1
        ranks[place], lowest[rank], used = rank, y, min(max(used, rank + 1), deepest)
    return ranks


@kernel
def ranks_3d(points: Floats, by_y: Ints, stairs: Ints, base: int) -> Ints:
    """Rank points, up to `len(stairs)`, by bisection among a staircase for each rank.

    A step of a staircase is a place in `by_y`, counted from 1. Each staircase also has a step 0.
    """
    count, deepest, used = len(points), len(stairs), 0
    ranks, steps, firsts, ends = np.empty((4, count + 1), np.int64)
    following = np.zeros(count + 1 + deepest, np.int64)  # of each step, then of each staircase's 0
    heights, first, y = np.empty(count + 1), 0, np.nan
    heights[0] = np.nan  # neither above nor below any, infinity included
    for step in range(1, count + 1):
        place = by_y[step - 1]
        if points[place, 1] != y:
            first, y = step, points[place, 1]
        steps[place], heights[step] = step, points[place, 2]
        firsts[place], ends[first] = first, step + 1  # the steps that tie in y
    for place in range(count):
        if _repeats(points, place):
            ranks[place] = ranks[place - 1]
            continue
        step, first, z, rank, clear = steps[place], firsts[place], points[place, 2], 0, used
        while rank < clear:
            middle = (rank + clear) >> 1
            is_covered = heights[before(stairs[middle], base, ends[first])] <= z
            rank, clear = (middle + 1, clear) if is_covered else (rank, middle)
        ranks[place] = rank
        if rank == deepest:
            continue
        if rank == used:
            include(stairs[rank], base, int64(0))
            used += 1
        previous = before(stairs[rank], base, first) or count + 1 + rank
        after = following[previous]
        while heights[after] >= z:
            exclude(stairs[rank], base, after)
            after = following[after]
        following[previous], following[step] = step, after
        include(stairs[rank], base, step)
    return ranks[:count]


@routine
def _rank(nodes: Floats, leaves: int, points: Floats, place: int, deepest: int, stack: Ints) -> int:
    """The rank of a point: the highest that any slot which dominates it gives, up to `deepest`."""
    objectives, rank = points.shape[1], 0.0
    stack[0], depth = 0, 1
    while depth and rank < deepest:
        depth -= 1
        node = stack[depth]
        at = node * objectives * PACK
        lanes = lanes_below(rank, load(nodes, at))
        for k in range(1, objectives):
            lanes &= ~lanes_below(points[place, k], load(nodes, at + k * PACK))
            if k % LOOK_EVERY == 0 and not lanes:
                break
        while lanes:
            lane, lanes = lowest_bit(lanes), without_lowest_bit(lanes)
            if node >= leaves:
                rank = max(rank, nodes[at + lane])
            else:
                stack[depth], depth = node * PACK + lane, depth + 1
    return int(rank)


@routine
def _insert(nodes: Floats, slot: int, points: Floats, place: int, rank: int) -> None:
    while slot:
        at = slot // PACK * points.shape[1] * PACK + slot % PACK
        is_empty = nodes[at] == 0
        nodes[at] = max(nodes[at], rank + 1)
        for k in range(1, points.shape[1]):
            value = points[place, k]
            nodes[at + k * PACK] = value if is_empty else min(value, nodes[at + k * PACK])
        slot //= PACK


@kernel
def rank_in_tree(
    points: Floats, slots: Ints, nodes: Floats, deepest: int, start: int, stop: int, ranks: Ints
) -> None:
    """Rank `points[start:stop]`, up to `deepest`, and put them into their `slots`."""
    stack, leaves = np.empty(16 * PACK, np.int64), len(nodes) // (2 * PACK * points.shape[1])
    for place in range(start, stop):
        if _repeats(points, place):
            ranks[place] = ranks[place - 1]
            continue
        ranks[place] = rank = _rank(nodes, leaves, points, place, deepest, stack)
        if rank < deepest:
            _insert(nodes, slots[place], points, place, rank)
