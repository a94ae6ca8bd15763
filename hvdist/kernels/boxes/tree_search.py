"""Limit sets of a large front, found in its k-d tree.

The nearer child of a node is searched first. A node is passed over if its corner is beyond the
box, or covered by a point found so far, so the cost follows the size of the answer.

The points found are indexed by `marks`, a bit for each in words of 64: one word for each objective
says which are above the owner there, and the last says which are still in the set. A point can
cover another only if it is above the owner in no other objectives, which rules most pairs out.

Given `earliest` (see kd_tree.py), only points that came before the owner count. Otherwise,
limit_sets.cu finds the same sets in the same order.
"""

import numpy as np

from hvdist.arrays import Floats, Ints, Point, Shape
from hvdist.compiled import int64, kernel, routine, subroutine
from hvdist.kernels.boxes.limit_sets import BATCH_ROWS, lowered, one_axis
from hvdist.kernels.simd.instructions import lowest_bit
from hvdist.kernels.simd.lanes import axes_above, coordinate, load, store, strictly_below, worse

# Once a set holds this many points, later ones are checked against these alone. Comparing all
# pairs would cost more than it saves: the split drops the dominated points that slip through.
FILTER_POINTS = 512


@routine
def _is_covered(
    rows: Floats, first: int, marks: Ints, words: int, point: Point, above: int, shape: Shape
) -> bool:
    for word in range(words):
        suspects = marks[np.uint64(word), len(shape)]
        for axis in range(len(shape)):
            suspects &= ~marks[np.uint64(word), axis] | -(above >> axis & 1)
        while suspects:
            if axes_above(load(rows, first + 64 * word + lowest_bit(suspects), shape), point) == 0:
                return True
            suspects &= suspects - 1
    return False


@routine
def _drop_covered(
    rows: Floats, first: int, marks: Ints, words: int, point: Point, above: int, shape: Shape
) -> int:
    """Take the points that `point` covers out of the set, and return how many they were."""
    dropped = 0
    for word in range(words):
        suspects = members = marks[word, len(shape)]
        for axis in range(len(shape)):
            suspects &= marks[word, axis] | (above >> axis & 1) - 1
        while suspects:
            bit = lowest_bit(suspects)
            covered = int64(axes_above(point, load(rows, first + 64 * word + bit, shape)) == 0)
            members, dropped = members ^ (covered << bit), dropped + covered
            suspects &= suspects - 1
        marks[word, len(shape)] = members
    return dropped


@routine
def _mark(marks: Ints, index: int, above: int, shape: Shape) -> None:
    word, bit = index >> 6, index & 63
    above |= 1 << len(shape)
    for axis in range(len(shape) + 1):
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
    shape: Shape,
) -> int:
    """Write one limit set from row `start`. Returns where it ends, or -1 if it is over `most`."""
    point, leaves, first = load(points, owner, shape), len(axes), start + 2
    found = marked = members = words = int64(0)
    store(rows, start, point)
    stack[0], depth = 1, 1
    while depth:
        depth -= 1
        node = stack[depth]
        corner = worse(load(corners, node, shape), point)
        above = axes_above(corner, point)
        if not strictly_below(corner, top) or not _is_earlier(earliest, node, 2 * leaves + owner):
            continue
        if not one_axis(above) and _is_covered(rows, first, marks, words, corner, above, shape):
            continue
        if node < leaves:
            nearer = 2 * node + (coordinate(points, owner, axes[node], shape) > cuts[node])
            stack[depth], stack[depth + 1] = nearer ^ 1, nearer
            depth += 2
            continue
        if members > most:
            return -1
        leaf, reaching = starts[node - leaves], 0
        for place in range(starts[node - leaves + 1] - leaf):  # with no branch to mispredict
            counts = _is_earlier(earliest, 2 * leaves + leaf + place, 2 * leaves + owner)
            reaching |= (counts & strictly_below(load(points, leaf + place, shape), top)) << place
        while reaching:
            row, reaching = leaf + lowest_bit(reaching), reaching & reaching - 1
            clipped = worse(load(points, row, shape), point)
            if not strictly_below(clipped, top) or row == owner:
                continue
            above = axes_above(clipped, point)
            if above == 0:
                store(rows, start + 1, point)
                return first
            if not one_axis(above) and _is_covered(
                rows, first, marks, words, clipped, above, shape
            ):
                continue
            filtering = members < FILTER_POINTS
            if filtering:
                members -= _drop_covered(rows, first, marks, words, clipped, above, shape)
            if one_axis(above):
                top = lowered(top, points, row, above, shape)
                continue
            if filtering:
                _mark(marks, marked, above, shape)
                marked, members, words = marked + 1, members + 1, (marked >> 6) + 1
            store(rows, first + found, clipped)
            found += 1

    store(rows, start + 1, top)
    end = first
    for index in range(found):
        clipped = load(rows, first + index, shape)
        store(rows, end, clipped)
        is_member = index >= marked or marks[index >> 6, len(shape)] >> (index & 63) & 1 == 1
        end += is_member and strictly_below(clipped, top)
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
    most: int,
    shape: Shape,
) -> tuple[Floats, Ints]:
    """The limit sets in a tree of as many of its rows `owners` as fit a batch.

    It ends before one that grows to more than `most` points, if that is under FILTER_POINTS.
    """
    rows = np.empty((BATCH_ROWS + len(points) + 2, points.shape[1]))
    marks = np.empty((len(points) // 64 + 1, len(shape) + 1), np.int64)
    offsets, stack = np.empty(len(owners) + 1, np.int64), np.empty(64, np.int64)
    offsets[0] = done = end = int64(0)
    while done < len(owners) and end < BATCH_ROWS:
        owner, top = owners[done], load(ref, 0, shape)
        end = _search(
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
            shape,
        )
        if end < 0:
            break
        done += 1
        offsets[done] = end
    return rows[: offsets[done]], offsets[: done + 1]
