"""Hypervolume and contributions in three objectives, by a sweep in the third."""

import numpy as np

from hvdist.compiling.decorators import int64, kernel, routine
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.simd.instructions import prefetch
from hvdist.kernels.sweeps.rank_set import before, exclude, include, layout_for
from hvdist.kernels.sweeps.two_objectives import kahan_sum

# The sweep rises in z, and keeps a set of ranks in x. These are the columns of its table by rank.
X, Y, FLOOR, TOP, BORN, CONTRIBUTION = range(6)
NEXT, OWNER = range(2)  # the columns of its links


@kernel
def _ranked(
    points: Floats, ref: Floats, by_x: Ints, columns: int
) -> tuple[Floats, Ints, Ints, int]:
    """A table by rank in x with a sentinel at each end, each row's rank, and the set {0}."""
    count = len(points)
    table, ranks = np.zeros((count + 2, columns)), np.empty(count, np.int64)
    for rank in range(1, count + 1):
        row = by_x[rank - 1]
        ranks[row], table[rank, X], table[rank, Y] = rank, points[row, 0], points[row, 1]
    table[0, X], table[0, Y] = table[1, X], ref[0, 1]
    table[count + 1, X], table[count + 1, Y] = ref[0, 0], -np.inf
    base, size = layout_for(count + 1)
    words = np.zeros(size, np.int64)
    include(words, base, int64(0))
    return table, ranks, words, base


@routine
def _look_ahead(
    points: Floats, ranks: Ints, table: Floats, links: Ints, by_z: Ints, place: int
) -> None:
    """The sweep jumps about in memory, and would spend much of its time waiting for it."""
    if place + 16 < len(by_z):
        prefetch(points, by_z[place + 16])
        prefetch(ranks, by_z[place + 16])
        prefetch(table, ranks[by_z[place + 8]])
        prefetch(table, ranks[by_z[place + 8]] + 1)
        prefetch(links, ranks[by_z[place + 8]])


@kernel
def hypervolume_3d(points: Floats, ref: Floats, by_x: Ints, by_z: Ints) -> float:
    """Each point adds the area that it gains on the staircase in x and y, up to the reference."""
    steps, ranks, words, base = _ranked(points, ref, by_x, int64(2))
    following = np.empty(len(steps), np.int64)
    following[0] = len(steps) - 1
    total, lost = 0.0, 0.0
    for place, row in enumerate(by_z):
        _look_ahead(points, ranks, steps, following, by_z, place)
        rank, left, y = ranks[row], points[row, 0], points[row, 1]
        previous = before(words, base, rank)
        top, step, area = steps[previous, Y], following[previous], 0.0
        if top <= y:
            continue
        while steps[step, Y] >= y:
            area += (steps[step, X] - left) * (top - y)
            left, top = steps[step, X], steps[step, Y]
            exclude(words, base, step)
            step = following[step]
        area += (steps[step, X] - left) * (top - y)
        following[previous], following[rank] = rank, step
        include(words, base, rank)
        total, lost = kahan_sum(total, lost, area * (ref[0, 2] - points[row, 2]))
    return total


@routine
def _close(strips: Floats, links: Ints, strip: int, z: float) -> None:
    """Credit a strip's owner with its volume so far, and start it afresh at `z`."""
    width = strips[links[strip, NEXT], X] - strips[strip, X]
    height = strips[strip, TOP] - strips[strip, FLOOR]
    strips[links[strip, OWNER], CONTRIBUTION] += width * height * (z - strips[strip, BORN])
    strips[strip, BORN] = z


@routine
def _lower_tops(
    strips: Floats, links: Ints, words: Ints, base: int, strip: int, y: float, z: float
) -> None:
    """Lower the top of a closed strip to `y`, and merge into it those after it that were higher."""
    strips[strip, TOP] = y
    after = links[strip, NEXT]
    while links[after, OWNER] == links[strip, OWNER] and strips[after, TOP] > y:
        _close(strips, links, after, z)
        exclude(words, base, after)
        after = links[after, NEXT]
    links[strip, NEXT] = after


@kernel
def contributions_3d(points: Floats, ref: Floats, by_x: Ints, by_z: Ints) -> Floats:
    """The area covered exactly once is kept as strips, each starting at some point's x.

    A strip reaches from its owner's y, its floor, up to where a second point covers it, its top.
    A point starts one strip, which changes owner once at most, so all the changes take O(n).
    """
    strips, ranks, words, base = _ranked(points, ref, by_x, int64(6))
    end = len(strips) - 1
    links = np.empty((len(strips), 2), np.int64)
    links[0, NEXT], links[0, OWNER], links[end, OWNER] = end, 0, end
    strips[0, FLOOR], strips[0, TOP], strips[end, FLOOR] = ref[0, 1], ref[0, 1], -np.inf
    strips[end, TOP] = -np.inf
    for place, row in enumerate(by_z):
        _look_ahead(points, ranks, strips, links, by_z, place)
        new, y, z = ranks[row], points[row, 1], points[row, 2]
        split = before(words, base, new)
        if strips[split, TOP] <= y:
            continue
        _close(strips, links, split, z)
        links[new, NEXT], links[split, NEXT], strips[new, BORN] = links[split, NEXT], new, z
        include(words, base, new)
        if strips[split, FLOOR] <= y:
            links[new, OWNER], strips[new, FLOOR] = links[split, OWNER], strips[split, FLOOR]
            _lower_tops(strips, links, words, base, new, y, z)
            continue

        links[new, OWNER], strips[new, FLOOR], strips[new, TOP] = new, y, strips[split, FLOOR]
        last, strip = new, links[new, NEXT]
        while strips[strip, FLOOR] >= y:
            _close(strips, links, strip, z)
            if links[strip, OWNER] == strip:  # a step of the staircase becomes a top of the new one
                links[strip, OWNER], links[last, NEXT], last = new, strip, strip
                strips[strip, TOP], strips[strip, FLOOR] = strips[strip, FLOOR], y
            else:
                exclude(words, base, strip)
            strip = links[strip, NEXT]
        links[last, NEXT] = strip
        if strips[strip, TOP] > y:
            _close(strips, links, strip, z)
            _lower_tops(strips, links, words, base, strip, y, z)

    strip = links[0, NEXT]
    while strip != end:
        _close(strips, links, strip, ref[0, 2])
        strip = links[strip, NEXT]
    contributions = np.empty(len(points))
    for row in range(len(points)):
        contributions[row] = strips[ranks[row], CONTRIBUTION]
    return contributions
