"""What a walk leaves open, as packed boxes. Short jobs need not compile this."""

import numpy as np

from hvdist.arrays import Floats, Ints, Shape
from hvdist.compiled import int64, kernel
from hvdist.kernels.boxes.split import COUNT, FRAME, HIGH, LOW, NO_SLAB, PIVOT, POINTS, SLABS
from hvdist.kernels.simd.lanes import better, coordinate, load, smallest, store, with_axis, worse

CUT_POINTS = 50_000  # a frame with more is handed back whole: its slabs would fill the memory


@kernel
def open_boxes(
    work: Floats, stack: Ints, with_corners: bool, shape: Shape
) -> tuple[Floats, Ints, Ints]:
    """The boxes, about the largest first; and each point's row of `work`.

    A frame comes as its slabs, so that many workers can start on it at once, and as its pivot's
    corner, in which the other points matter only `with_corners`.
    """
    end, depth = 0, len(stack)
    for level in range(depth):
        end += (2 + stack[level, COUNT]) * (
            1 if stack[level, COUNT] > CUT_POINTS else len(shape) + 1
        )
    rows, origins = np.empty((end, work.shape[1])), np.empty(end, np.int64)
    box = depth * (len(shape) + 1)
    offsets = np.empty(box + 1, np.int64)
    offsets[box] = end
    for level in range(depth - 1, -1, -1):  # written from the end, since the emptiest is cut first
        frame, count, pivot = stack[level, FRAME], stack[level, COUNT], stack[level, PIVOT]
        low, high = load(work, frame + LOW, shape), load(work, frame + HIGH, shape)
        slabs, is_last = load(work, frame + SLABS, shape), False
        while not is_last:
            is_last = count > CUT_POINTS or smallest(slabs) >= NO_SLAB
            axis = int64(smallest(slabs)) & 31
            cut = np.inf if is_last else coordinate(work, pivot, axis, shape)
            is_bare = is_last and count <= CUT_POINTS and not with_corners
            for row in range(frame + POINTS + count - 1, frame + POINTS - 1, -1):
                if row == pivot if is_bare else is_last or coordinate(work, row, axis, shape) < cut:
                    end -= 1
                    store(rows, end, worse(load(work, row, shape), low))
                    origins[end] = row
            end, box = end - 2, box - 1
            store(rows, end + LOW, low)
            store(rows, end + HIGH, better(high, with_axis(high, axis, cut)))
            origins[end + LOW], origins[end + HIGH], offsets[box] = LOW, HIGH, end
            slabs, low = with_axis(slabs, axis, NO_SLAB), with_axis(low, axis, cut)
    for place in range(box, len(offsets)):
        offsets[place] -= end
    return rows[end:], offsets[box:], origins[end:]
