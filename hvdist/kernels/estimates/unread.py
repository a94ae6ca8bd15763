"""The points that a walk has not read yet. A box holds only the first that reach into it.

A split needs no more than those to choose a pivot and to guess. When a slab is entered it is topped
up, from where its parent stopped reading: first from the near points, in the order of their shares
of the root, and then from the far ones of front_index.py. So a slab counts as empty only once every
point has been read, and the estimate stays unbiased.

Heights here are in the units of the root, and by objective.
"""

from typing import NamedTuple

import numpy as np

from hvdist.compiling.decorators import int64, routine, subroutine, uint64
from hvdist.inputs.arrays import Floats, Ints, Reals, Records
from hvdist.kernels.estimates.front_index import FarPoints, points_in_sets, sets_reaching
from hvdist.kernels.estimates.unit_box import (
    CUT,
    Box,
    rounding_of,
    scale_into,
    start_of_names,
    stride,
    tiny_in,
)
from hvdist.kernels.simd.instructions import count_bits, lowest_bit, prefetch, without_lowest_bit
from hvdist.kernels.simd.packs import (
    PACK,
    filled,
    greater,
    lanes_below,
    lanes_set,
    lesser,
    load,
    store,
    store_chosen,
)

HELD = 160  # points that a box is topped up to: enough for a good pivot and a good guess
FAR_HELD = 80  # far points are costly to find, so they are read only for a box with fewer than this
STAGED = HELD + 64 + 2 * PACK  # the room for the points just read, in each objective
# A point within so many roundings of a box's top ties with the pivot that set it.
TIE_ROUNDINGS = 16
RANKS = 1024  # buckets in the counting sort of the near points; a rough order is enough


class Unread(NamedTuple):
    near: Reals  # by pack, objective and lane
    far: FarPoints
    far_unread: Ints  # a bit for each point of `far` that is neither near nor the owner
    root: Floats  # its lowest corner, its sides, one over those, and the top of the box being read
    staged: Reals  # the points just read, by objective
    order: Ints  # for sorting the near points
    scratch: Ints
    # The rest have a row for each depth.
    cursors: Records  # how many `near` points and `far` words are left to read
    extents: Floats  # the box's lowest and highest corner
    axes: Ints  # the objective of each of the box's runs


@routine
def _sort_by_odds(odds: Reals, count: int, order: Ints) -> None:
    """Give each point its place, the least odds first, by a counting sort on their logarithms.

    `order` needs room for RANKS more.
    """
    least, most = int64(2**62), int64(0)
    for point in range(count):
        order[uint64(point)] = key = int64(np.float64(odds[uint64(point)]).view(np.int64))
        least, most = min(least, key), max(most, key)
    starts = order[count : count + min(count + 2, RANKS)]
    per_key = (len(starts) - 2) / (most - least + 1)
    for rank in range(len(starts)):
        starts[rank] = 0
    for point in range(count):
        order[uint64(point)] = rank = int64((order[uint64(point)] - least) * per_key)
        starts[uint64(rank + 1)] += 1
    for rank in range(1, len(starts)):
        starts[uint64(rank)] += starts[uint64(rank - 1)]
    for point in range(count):
        rank = order[uint64(point)]
        order[uint64(point)] = starts[uint64(rank)]
        starts[uint64(rank)] += 1


@subroutine
def take_root(unread: Unread, pool: Reals, packed: Floats, objectives: int) -> None:
    """Make the points of a packed box the near ones, those that cover most of it first."""
    near, root, order = unread.near, unread.root, unread.order
    box = scale_into(pool, packed[2:], packed[0], packed[1], objectives)
    run, odds = stride(box.size), pool[start_of_names(box) :]
    for first in range(0, box.size, PACK):
        share, left = filled(pool, 1), filled(pool, 0)  # they add up to one; either can be tiny
        for axis in range(objectives):
            height = load(pool, axis * run + first)
            share, left = share * (1 - height), left + share * height
        store(odds, first, left / greater(share, tiny_in(pool)))
    _sort_by_odds(odds, box.size, order)
    for axis in range(objectives):
        root[0, axis], root[1, axis] = packed[0, axis], packed[1, axis] - packed[0, axis]
        root[2, axis] = 1 / max(root[1, axis], 1e-308)
        unread.extents[0, 0, axis], unread.extents[0, 1, axis] = 0.0, 1.0
        unread.axes[0, axis] = axis
        store(near, (box.size & -PACK) * objectives + axis * PACK, filled(near, 2))
    for point in range(box.size):
        lane = (order[uint64(point)] & -PACK) * objectives + (order[uint64(point)] & (PACK - 1))
        for axis in range(objectives):
            near[uint64(lane + axis * PACK)] = pool[uint64(axis * run + point)]
    unread.cursors[0]["near_end"] = box.size


@routine
def enter_slab(
    unread: Unread, depth: int, parent: Box, split: Reals, runs: Ints, slab: int
) -> None:
    """Work out where a slab lies, for the depth below its parent's."""
    outer, inner = unread.extents[uint64(depth)], unread.extents[uint64(depth + 1)]
    per_run = 1 / stride(parent.size)
    for place in range(parent.objectives):
        run = uint64((runs[uint64(place)] - parent.start) * per_run + 0.5)
        unread.axes[uint64(depth + 1), uint64(place)] = axis = unread.axes[uint64(depth), run]
        low, high = outer[0, uint64(axis)], outer[1, uint64(axis)]
        cut = low + split[uint64(CUT + place)] * (high - low)
        inner[0, uint64(axis)] = cut if place < slab else low
        inner[1, uint64(axis)] = cut if place == slab else high
    unread.cursors[uint64(depth + 1)] = unread.cursors[uint64(depth)]


@routine
def has_unread(unread: Unread, depth: int) -> bool:
    cursor = unread.cursors[uint64(depth)]
    return bool(cursor["near"] < cursor["near_end"] or cursor["far"] < len(unread.far_unread))


@routine
def _read_near(unread: Unread, depth: int, objectives: int, wanted: int) -> int:
    near, staged, cursor = unread.near, unread.staged, unread.cursors[uint64(depth)]
    first, end, count, tops = cursor["near"], cursor["near_end"], 0, objectives * STAGED
    while first < end and count < wanted:
        excess = filled(near, -1)
        for axis in range(objectives):
            heights = load(near, first * objectives + axis * PACK)
            excess = greater(excess, heights - staged[uint64(tops + axis)])
        inside = lanes_below(excess, 0)
        if inside:
            for axis in range(objectives):
                heights = load(near, first * objectives + axis * PACK)
                store_chosen(staged, axis * STAGED + count, heights, inside)
        first, count = first + PACK, count + count_bits(inside)
    cursor["work"] += (first - cursor["near"]) / PACK
    cursor["near"] = first
    return count


@routine
def _stage_far(unread: Unread, objectives: int, found: int, count: int) -> int:
    """Of the rows `found`, stage those that lie below the box's top."""
    points, staged, root = unread.far.points, unread.staged, unread.root
    for place in range(found):
        row, is_inside = uint64(unread.scratch[uint64(objectives + place)]), True
        for axis in range(objectives):
            height = (points[row, uint64(axis)] - root[0, uint64(axis)]) * root[2, uint64(axis)]
            staged[uint64(axis * STAGED + count)] = height
            is_inside &= height < staged[uint64(objectives * STAGED + axis)]
        if is_inside:
            count += 1
    return count


@routine
def _read_far(unread: Unread, depth: int, objectives: int, wanted: int, count: int) -> int:
    far, cursor, scratch = unread.far, unread.cursors[uint64(depth)], unread.scratch
    words, root = len(unread.far_unread), unread.root
    for axis in range(objectives):
        root[3, axis] = root[0, axis] + unread.extents[uint64(depth), 1, axis] * root[1, axis]
    sets = sets_reaching(far, root[3], scratch)
    word, found, looked_at = cursor["far"], 0, 0
    candidates = len(scratch) - PACK  # where the words of one pack go
    while word < words and count < wanted:
        while word < words and count + found < wanted:  # gathered first, to be fetched meanwhile
            first = word & -PACK
            bits = points_in_sets(far, scratch, sets, unread.far_unread, first)
            lanes, word = lanes_set(bits, bits) & -(1 << (word - first)), first + PACK
            store(scratch, candidates, bits)
            while lanes:
                lane, lanes = lowest_bit(lanes), without_lowest_bit(lanes)
                members = scratch[uint64(candidates + lane)]
                while members:
                    row = far.rows[uint64(64 * (first + lane) + lowest_bit(members))]
                    prefetch(far.points, row)
                    scratch[uint64(objectives + found)] = row
                    found, members = found + 1, without_lowest_bit(members)
                if count + found >= wanted:
                    lanes, word = 0, first + lane + 1
        count, looked_at, found = _stage_far(unread, objectives, found, count), looked_at + found, 0
    cursor["work"] += 2 * (word - cursor["far"]) / PACK + 3 * looked_at
    cursor["far"] = word
    return count


@subroutine
def read_on(unread: Unread, depth: int, objectives: int, held: int) -> int:
    """Stage more points for the box at this depth, which has `held`. Returns how many were read."""
    staged, highs = unread.staged, unread.extents[uint64(depth), 1]
    for axis in range(objectives):  # the root's top is no pivot's
        shrinkage = 1 - TIE_ROUNDINGS * rounding_of(staged) if highs[axis] < 1 else 1.0
        staged[uint64(objectives * STAGED + axis)] = highs[uint64(axis)] * shrinkage
    unread.cursors[uint64(depth)]["work"] = 0
    count = _read_near(unread, depth, objectives, HELD - held)
    if held + count < FAR_HELD and len(unread.far_unread):
        count = _read_far(unread, depth, objectives, HELD - held, count)
    return count


@subroutine
def add_staged(unread: Unread, depth: int, pool: Reals, box: Box, count: int) -> None:
    """Copy the staged points into the last `count` places of a unit box."""
    extents, top = unread.extents[uint64(depth)], 1 - rounding_of(pool)
    for place in range(box.objectives):
        axis = unread.axes[uint64(depth), uint64(place)]
        low, high = extents[0, uint64(axis)], extents[1, uint64(axis)]
        scale, end = 1 / max(high - low, tiny_in(pool)), box.start + place * stride(box.size)
        end += box.size
        for first in range(0, count, PACK):
            heights = greater(load(unread.staged, axis * STAGED + first) - low, 0)
            store(pool, end - count + first, lesser(heights * scale, top))
        store(pool, end, filled(pool, 1))
