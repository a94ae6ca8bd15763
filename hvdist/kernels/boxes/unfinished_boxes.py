"""Packing what a walk left unfinished as boxes again. Short jobs need not compile this."""

import numpy as np

from hvdist.compiling.decorators import kernel
from hvdist.inputs.arrays import Dims, Floats, Ints
from hvdist.kernels.boxes.split import (
    FRAME_PIVOT,
    FRAME_POINTS,
    FRAME_START,
    HIGH,
    LOW,
    NO_SLAB,
    POINTS,
    SLABS,
    unpack_slab_key,
)
from hvdist.kernels.simd.lanes import better, coordinate, load, smallest, store, with_axis, worse

CUT_POINTS = 50_000  # a frame with more is handed back whole: its slabs would fill the memory


@kernel
def open_boxes(
    work: Floats, stack: Ints, with_corners: bool, dims: Dims
) -> tuple[Floats, Ints, Ints]:
    """Pack the open frames as boxes, roughly the largest first. Also returns each row's origin.

    A frame becomes one box for each slab, so that many workers can start on it at once, and one for
    its pivot's corner. That box holds the pivot alone, or `with_corners` all of the frame's points.
    """
    end, depth = 0, len(stack)
    for level in range(depth):
        count = stack[level, FRAME_POINTS]
        most_boxes = 1 if count > CUT_POINTS else len(dims) + 1
        end += most_boxes * (2 + count)
    rows, origins = np.empty((end, work.shape[1])), np.empty(end, np.int64)
    box = depth * (len(dims) + 1)
    offsets = np.empty(box + 1, np.int64)
    offsets[box] = end
    for level in range(depth - 1, -1, -1):  # written from the end, since the emptiest is cut first
        frame, count, pivot = (
            stack[level, FRAME_START],
            stack[level, FRAME_POINTS],
            stack[level, FRAME_PIVOT],
        )
        low, high = load(work, frame + LOW, dims), load(work, frame + HIGH, dims)
        slabs, is_last = load(work, frame + SLABS, dims), False
        while not is_last:
            is_last = count > CUT_POINTS or smallest(slabs) >= NO_SLAB
            axis, _ = unpack_slab_key(smallest(slabs))
            cut = np.inf if is_last else coordinate(work, pivot, axis, dims)
            pivot_only = is_last and count <= CUT_POINTS and not with_corners
            for row in range(frame + POINTS + count - 1, frame + POINTS - 1, -1):
                is_inside = is_last or coordinate(work, row, axis, dims) < cut
                keep = (row == pivot) if pivot_only else is_inside
                if keep:
                    end -= 1
                    store(rows, end, worse(load(work, row, dims), low))
                    origins[end] = row
            end, box = end - 2, box - 1
            store(rows, end + LOW, low)
            store(rows, end + HIGH, better(high, with_axis(high, axis, cut)))
            origins[end + LOW], origins[end + HIGH], offsets[box] = LOW, HIGH, end
            slabs, low = with_axis(slabs, axis, NO_SLAB), with_axis(low, axis, cut)
    for place in range(box, len(offsets)):
        offsets[place] -= end
    return rows[end:], offsets[box:], origins[end:]
