"""Limit sets of a large front, found in its k-d tree.

The nearer child of a node is searched first, which is up to twice as fast as going by the better
corner. A node is passed over if its corner is beyond the box, or covered by a point found so far,
so the cost follows the size of the answer.

The points found are indexed by `marks`, a bit for each in words of 64: one word for each objective
says which are above the owner there, and the last says which are still in the set. A point can
cover another only if it is above the owner in no other objectives, which rules most pairs out.

Given `earliest` (see kd_tree.py), only points that came before the owner count.
limit_sets.cu finds the same sets in the same order.
"""

import numpy as np

from hvdist.compiling.decorators import int64, kernel, routine, subroutine
from hvdist.inputs.arrays import Dims, Floats, Ints, Point
from hvdist.kernels.boxes.limit_sets import lowered, one_axis
from hvdist.kernels.simd.instructions import lowest_bit, without_lowest_bit
from hvdist.kernels.simd.lanes import axes_above, coordinate, load, store, strictly_below, worse

# Once a set holds this many points, later ones are checked against these alone. Comparing all
# pairs would cost more than it saves: the split drops the dominated points that slip through.
FILTER_POINTS = 512


@routine
def _all_if_set(bits: int, position: int) -> int:
    """A word of ones if that bit is set, and otherwise 0."""
    return -(bits >> position & 1)


@routine
def _is_covered(
    rows: Floats, first: int, marks: Ints, words: int, point: Point, above: int, dims: Dims
) -> bool:
    """Whether a point of the set weakly dominates `point`, which is `above` the owner there."""
    for word in range(words):
        suspects = marks[np.uint64(word), len(dims)]
        for axis in range(len(dims)):
            suspects &= ~marks[np.uint64(word), axis] | _all_if_set(above, axis)
        while suspects:
            if axes_above(load(rows, first + 64 * word + lowest_bit(suspects), dims), point) == 0:
                return True
            suspects = without_lowest_bit(suspects)
    return False


@routine
def _drop_covered(
    rows: Floats, first: int, marks: Ints, words: int, point: Point, above: int, dims: Dims
) -> int:
    """Take the points that `point` covers out of the set, and return how many they were."""
    dropped = 0
    for word in range(words):
        suspects = members = marks[word, len(dims)]
        for axis in range(len(dims)):
            suspects &= marks[word, axis] | ~_all_if_set(above, axis)
        while suspects:
            bit = lowest_bit(suspects)
            covered = int64(axes_above(point, load(rows, first + 64 * word + bit, dims)) == 0)
            members, dropped = members ^ (covered << bit), dropped + covered
            suspects = without_lowest_bit(suspects)
        marks[word, len(dims)] = members
    return dropped


@routine
def _mark(marks: Ints, index: int, above: int, dims: Dims) -> None:
    """Index the point found as number `index`. The first bit of a word also clears the word."""
    word, bit = index >> 6, index & 63
    above |= 1 << len(dims)
    for axis in range(len(dims) + 1):
        marks[word, axis] = (marks[word, axis] if bit else 0) | (above >> axis & 1) << bit


@routine
def _is_earlier(earliest: Ints | None, index: int, owner: int) -> bool:
    if earliest is None:  # decided in compiling
        return True
    return earliest[index] < earliest[owner]


@subroutine
def _search(
    points: Floats,
    corners: Floats,
    axes: Ints,
    cuts: Floats,
    starts: Ints,
    earliest: Ints | None,
    owner: int,
    top: Point,
    rows: Floats,
    start: int,
    marks: Ints,
    stack: Ints,
    most: int,
    dims: Dims,
) -> int:
    """Write one limit set from row `start`. Returns where it ends, or -1 if it is over `most`."""
    point, leaves, first = load(points, owner, dims), len(axes), start + 2
    found = marked = members = words = int64(0)
    store(rows, start, point)
    stack[0], depth = 1, 1
    while depth:
        depth -= 1
        node = stack[depth]
        corner = worse(load(corners, node, dims), point)
        above = axes_above(corner, point)
        if not strictly_below(corner, top) or not _is_earlier(earliest, node, 2 * leaves + owner):
            continue
        if not one_axis(above) and _is_covered(rows, first, marks, words, corner, above, dims):
            continue
        if node < leaves:
            is_beyond_cut = coordinate(points, owner, axes[node], dims) > cuts[node]
            nearer = 2 * node + 1 if is_beyond_cut else 2 * node
            stack[depth], stack[depth + 1] = nearer ^ 1, nearer
            depth += 2
            continue
        if members > most:
            return -1
        # The leaf's points are first marked in bits, with no branch to mispredict.
        leaf, reaching = starts[node - leaves], 0
        for place in range(starts[node - leaves + 1] - leaf):
            counts = _is_earlier(earliest, 2 * leaves + leaf + place, 2 * leaves + owner)
            reaching |= (counts & strictly_below(load(points, leaf + place, dims), top)) << place
        while reaching:
            row, reaching = leaf + lowest_bit(reaching), without_lowest_bit(reaching)
            clipped = worse(load(points, row, dims), point)
            if not strictly_below(clipped, top) or row == owner:
                continue
            above = axes_above(clipped, point)
            if above == 0:
                store(rows, start + 1, point)
                return first
            if not one_axis(above) and _is_covered(rows, first, marks, words, clipped, above, dims):
                continue
            filtering = members < FILTER_POINTS
            if filtering:
                members -= _drop_covered(rows, first, marks, words, clipped, above, dims)
            if one_axis(above):
                top = lowered(top, points, row, above, dims)
                continue
            if filtering:
                _mark(marks, marked, above, dims)
                marked, members, words = marked + 1, members + 1, (marked >> 6) + 1
            store(rows, first + found, clipped)
            found += 1

    store(rows, start + 1, top)
    end = first
    for index in range(found):
        clipped = load(rows, first + index, dims)
        store(rows, end, clipped)
        is_member = index >= marked or marks[index >> 6, len(dims)] >> (index & 63) & 1 == 1
        if is_member and strictly_below(clipped, top):
            end += 1
    return end


@kernel
def searched_limit_sets(
    points: Floats,
    corners: Floats,
    axes: Ints,
    cuts: Floats,
    starts: Ints,
    earliest: Ints | None,
    owners: Ints,
    ref: Floats,
    batch: int,
    most: int,
    dims: Dims,
) -> tuple[Floats, Ints]:
    """Pack the boxes and limit sets of a tree's rows `owners`, until `batch` rows are filled.

    A set that grows beyond `most` points, if that is under FILTER_POINTS, gets no rows at all.
    """
    rows = np.empty((batch + len(points) + 2, points.shape[1]))
    marks = np.empty((len(points) // 64 + 1, len(dims) + 1), np.int64)
    offsets, stack = np.empty(len(owners) + 1, np.int64), np.empty(64, np.int64)
    offsets[0] = done = end = int64(0)
    while done < len(owners) and end < batch:
        owner, top = owners[done], load(ref, 0, dims)
        found = _search(
            points,
            corners,
            axes,
            cuts,
            starts,
            earliest,
            owner,
            top,
            rows,
            end,
            marks,
            stack,
            most,
            dims,
        )
        end = max(end, found)
        done += 1
        offsets[done] = end
    return rows[: offsets[done]], offsets[: done + 1]
