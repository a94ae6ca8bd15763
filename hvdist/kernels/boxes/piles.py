"""Working through boxes and all that they fall into, without returning to Python.

What a walk leaves open goes on a pile, which is done before the next of the given boxes. The budget
only says when to stop. It changes no piece, so it changes no digit.
"""

import numpy as np

from hvdist.compiling.decorators import boolean, helper, int64, kernel
from hvdist.inputs.arrays import Dims, Floats, Ints
from hvdist.kernels.boxes.measure import walk_boxes
from hvdist.kernels.boxes.one_pass import CREDIT, CREDIT_ERROR, credit_boxes
from hvdist.kernels.boxes.split import SPLIT_BUDGET
from hvdist.kernels.boxes.unfinished_boxes import open_boxes

# Packed boxes: their rows, their offsets from 0, and in one pass the name of each row.
Group = tuple[Floats, Ints, Ints]
JOINED_ROWS = 20_000  # more take longer to copy than a task of their own does


@helper
def _push(pile: list[Group], group: Group, first: int) -> None:
    """Put a group's boxes from the `first` on the pile, if there are any."""
    rows, offsets, names = group
    start = offsets[first]
    if first < len(offsets) - 1:
        moved = np.empty(len(offsets) - first, np.int64)
        for box in range(len(moved)):
            moved[box] = offsets[first + box] - start
        pile.append((rows[start:], moved, names[start:]))


@helper
def _with_top_joined(pile: list[Group], width: int) -> list[Group]:
    """Join the small groups on top, each of which would be a task too short for its cost."""
    kept, rows = len(pile), 0
    while kept and rows + len(pile[kept - 1][0]) <= JOINED_ROWS:
        kept -= 1
        rows += len(pile[kept][0])
    if kept < len(pile) - 1:
        joined = _as_one_group(pile[kept:], width)
        while len(pile) > kept:
            pile.pop()
        pile.append(joined)
    return pile


@helper
def _as_one_group(pile: list[Group], width: int) -> Group:
    boxes = end = named = 0
    for _, offsets, names in pile:
        boxes += len(offsets) - 1
        end += offsets[-1]
        named += len(names)
    all_rows = np.empty((end, width))
    all_offsets = np.empty(boxes + 1, np.int64)
    all_names = np.empty(named, np.int64)
    all_offsets[0] = boxes = 0
    for rows, offsets, names in pile:
        start = all_offsets[boxes]
        for row in range(offsets[-1]):
            for column in range(width):
                all_rows[start + row, column] = rows[row, column]
        for row in range(len(names)):
            all_names[start + row] = names[row]
        for offset in offsets[1:]:
            boxes += 1
            all_offsets[boxes] = start + offset
    return all_rows, all_offsets, all_names


@helper
def _with_room(found: Floats, used: int, more: int) -> Floats:
    if used + more <= len(found):
        return found
    larger = np.empty((2 * (used + more), found.shape[1]))
    for row in range(used):
        for column in range(found.shape[1]):
            larger[row, column] = found[row, column]
    return larger


@kernel
def measure_on(
    rows: Floats,
    offsets: Ints,
    work: Floats,
    frames: Ints,
    covered: bool,
    skip_below: float,
    stop_above: float,
    budget: int,
    most_parts: int,
    dims: Dims,
) -> tuple[Floats, Floats, list[Group], int]:
    """Go on where `walk_boxes` stopped: with its open `frames`, and then the boxes of `offsets`.

    It also stops at a box that has fallen into more than `most_parts`. Returns four things:
    - the bounds of the first piece of each box that was reached;
    - the bounds of each later piece, and its box, which is -1 for that of the open frames;
    - what is left of the last box;
    - the work done.
    """
    no_names = np.empty(0, np.int64)
    pile = [(rows, offsets, no_names)][:0]
    firsts = np.empty((len(offsets) - 1, 2))
    parts = np.empty((0, 3))
    done = used = opened = spent = int64(0)
    while True:
        if len(frames):
            open_rows, open_offsets, _ = open_boxes(work, frames, boolean(False), dims)
            _push(pile, (open_rows, open_offsets, no_names), int64(0))
            opened += len(open_offsets) - 1
        if spent >= budget or not (len(pile) or done < len(firsts)):
            break
        if len(pile) and opened > most_parts:
            break
        is_part = len(pile) > 0
        group = pile.pop() if is_part else (rows, offsets[done:], no_names)
        bounds, work, frames, cost = walk_boxes(
            group[0], group[1], covered, skip_below, stop_above, int64(SPLIT_BUDGET), dims
        )
        spent += cost
        if is_part:
            _push(pile, group, len(bounds))
            parts = _with_room(parts, used, len(bounds))
            for lower, upper in bounds:
                parts[used, 0], parts[used, 1], parts[used, 2] = lower, upper, done - 1
                used += 1
        else:
            opened = 0
            for lower, upper in bounds:
                firsts[done, 0], firsts[done, 1] = lower, upper
                done += 1
    return firsts[:done], parts[:used], _with_top_joined(pile, rows.shape[1]), spent


@helper
def _push_unfinished(
    pile: list[Group],
    labels: Ints,
    box: tuple[Floats, Ints, Ints],
    corner: tuple[Floats, Ints, int],
    dims: Dims,
) -> int:
    """Push what `credit_boxes` left open. Returns how many boxes that is."""
    boxes = 0
    for is_corner in (False, True):
        work, frames = corner[:2] if is_corner else box[:2]
        if len(frames):
            rows, offsets, names = open_boxes(work, frames, not is_corner, dims)
            for row in range(len(names)):
                names[row] = labels[corner[2] if is_corner else box[2][names[row]]]
            _push(pile, (rows, offsets, names), int64(0))
            boxes += len(offsets) - 1
    return boxes


@kernel
def credit_on(
    rows: Floats, offsets: Ints, labels: Ints, budget: int, dims: Dims
) -> tuple[int, Floats, int, list[Group], int]:
    """`credit_boxes`, and then what it leaves.

    Returns five things:
    - the number of given boxes that were reached;
    - the credits that are not 0, each followed by its label;
    - the pieces that were taken on, less the new ones that they left open;
    - what is left of the last box;
    - the work done.
    """
    pile = [(rows, offsets, labels)][:0]
    given = [(rows, offsets, labels)]
    found = np.empty((0, 3))
    done = used = settled = spent = int64(0)
    while len(pile) or len(given):
        is_part = len(pile) > 0
        waiting = pile if is_part else given
        group = waiting.pop()
        reached, credits, box, corner, cost = credit_boxes(*group, int64(SPLIT_BUDGET), dims)
        _push(waiting, group, reached)
        settled += reached - _push_unfinished(pile, group[2], box, corner, dims)
        done += 0 if is_part else reached
        found = _with_room(found, used, len(credits))
        for row in range(len(credits)):
            volume, error = credits[row, CREDIT], credits[row, CREDIT_ERROR]
            found[used, 0], found[used, 1], found[used, 2] = volume, error, group[2][row]
            used += volume != 0 or error != 0
        spent += cost
        if spent >= budget:
            break
    return done, found[:used], settled, _with_top_joined(pile, rows.shape[1]), spent
