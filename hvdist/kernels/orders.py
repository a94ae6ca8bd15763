"""Two orders of points: the lexicographic one, and one that keeps near points together."""

import numpy as np

from hvdist.compiling.decorators import kernel
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.simd.instructions import highest_bit


def in_lexicographic_order(points: Floats) -> tuple[Ints, Floats]:
    """The rows in lexicographic order, and the points in that order."""
    order = points[:, 0].argsort()
    return order, _with_ties_sorted(np.ascontiguousarray(points), order)


@kernel
def _with_ties_sorted(points: Floats, order: Ints) -> Floats:
    """Break the ties of an `order` by the first objective, by a three-way quicksort on the others.

    The run of rows that starts at a place ends at `ends[place]`, and is equal before `axes[place]`.
    Each row is written to all three parts. With an `if`, ranking many ties takes a third longer.
    """
    count, objectives = points.shape
    ends, axes, equal, above = np.empty((4, count + 1), np.int64)
    place = tied_until = state = 0
    while place < count:
        if place == tied_until:
            while tied_until < count and points[order[tied_until], 0] == points[order[place], 0]:
                tied_until += 1
            ends[place], axes[place] = tied_until, 1
        end, axis = ends[place], axes[place]
        if end - place == 1 or axis == objectives:
            place = end
            continue
        state = (state * 1103515245 + 12345) & 0x7FFFFFFF  # no ordinary order defeats these pivots
        cut = points[order[place + (state * (end - place) >> 31)], axis]
        low, equals, aboves = place, 0, 0
        for index in range(place, end):
            row = order[low] = equal[equals] = above[aboves] = order[index]
            value = points[row, axis]
            low += value < cut
            equals += value == cut
            aboves += value > cut
        high = low + equals
        for index in range(low, end):
            order[index] = equal[index - low] if index < high else above[index - high]
        ends[place], ends[low], axes[low] = low, high, axis + 1
        if high < end:
            ends[high], axes[high] = end, axis
    ordered = np.empty((count, objectives))
    for place in range(count):
        for k in range(objectives):
            ordered[place, k] = points[order[place], k]
    return ordered


def in_z_order(points: Floats) -> Ints:
    """The rows along Morton's curve. It runs through ranks, so neither units nor outliers count."""
    count, axes = points.shape
    keys = np.zeros(count, np.int64)
    for axis in range(axes):
        _interleave(keys, points[:, axis].argsort(), axis, axes)
    return keys.argsort()


@kernel
def _interleave(keys: Ints, order: Ints, axis: int, axes: int) -> None:
    """Put the bits of each row's share of `order` into every `axes`-th bit of its key."""
    bits, lanes = min(62 // axes, highest_bit(len(order))), 0
    for bit in range(bits):
        lanes |= 1 << bit * axes + axis
    spread, until = 0, 0
    for place in range(len(order)):
        while until + len(order) <= place << bits:
            spread, until = (spread - lanes) & lanes, until + len(order)  # one more, in those bits
        keys[order[place]] |= spread
