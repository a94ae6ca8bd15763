"""Uniform samples of the region that some chosen points leave, and how many a candidate covers."""

import numpy as np

from hvdist.compiling.decorators import kernel, routine, uint64
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.estimates.front_index import FarPoints, points_in_sets, sets_reaching
from hvdist.kernels.simd.instructions import lowest_bit, without_lowest_bit
from hvdist.kernels.simd.packs import PACK, filled, lanes_below, lanes_set, lesser, load, store


@kernel
def uncovered_among(draws: Floats, chosen: Floats) -> Ints:
    """The numbers of the draws that no chosen point covers. They are by pack, objective and lane.

    It is quickest if the points that cover most come first.
    """
    objectives, count = chosen.shape[1], 0
    numbers = np.empty(len(draws) * PACK, np.int64)
    for pack in range(len(draws)):
        lanes = (1 << PACK) - 1
        for point in range(len(chosen)):
            margin = filled(draws, 1)
            for axis in range(objectives):
                values = load(draws, (pack * objectives + axis) * PACK)
                margin = lesser(margin, values - chosen[uint64(point), uint64(axis)])
            lanes &= lanes_below(margin, 0)
            if not lanes:
                break
        while lanes:
            numbers[count], count = pack * PACK + lowest_bit(lanes), count + 1
            lanes = without_lowest_bit(lanes)
    return numbers[:count]


@routine
def _is_within(samples: Floats, row: int, corner: Floats) -> bool:
    is_within = True
    for axis in range(len(corner)):
        is_within &= samples[uint64(row), uint64(axis)] <= corner[uint64(axis)]
    return is_within


@kernel
def count_within(samples: FarPoints, left: Ints, corners: Floats, removing: bool) -> Ints:
    """For each corner, count the samples that are nowhere above it and have a bit in `left`.

    With `removing`, the bits of the samples counted are cleared.
    """
    counts, starts = np.zeros(len(corners), np.int64), np.empty(corners.shape[1], np.int64)
    words = np.empty(PACK, np.int64)
    for number, corner in enumerate(corners):
        sets = sets_reaching(samples, corner, starts)
        for first in range(0, len(left), PACK):
            bits = points_in_sets(samples, starts, sets, left, first)
            lanes = lanes_set(bits, bits)
            store(words, 0, bits)
            while lanes:
                lane, lanes = lowest_bit(lanes), without_lowest_bit(lanes)
                members = words[uint64(lane)]
                while members:
                    bit, members = lowest_bit(members), without_lowest_bit(members)
                    if _is_within(samples.points, 64 * (first + lane) + bit, corner):
                        counts[number] += 1
                        if removing:
                            left[first + lane] ^= 1 << bit
    return counts
