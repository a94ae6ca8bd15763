"""A hypervolume by kernels/boxes/box_decomposition.py, on this thread and in short steps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hvdist.engine.front import Front
from hvdist.engine.method_choice import MOST_ZONES
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.kernels.boxes.box_decomposition import (
    FIRST_POINT,
    HIT_COST,
    SWEEP_BUDGET,
    projected,
    sweep_points,
    sweep_sample,
)

FEW_POINTS = 128  # up to so many are sorted and swept in one kernel call, which saves overhead


def decomposed_hypervolume(front: Front, axis: int, workers: Workers) -> float | None:
    """The hypervolume, or None if the search zones become too many."""
    dims, points = front.dims[1:], len(front.points)
    if points <= FEW_POINTS:
        row, _, volume, _, _ = sweep_sample(front.box, points, axis, dims)
        if row == len(front.box):
            return volume
    for kind in ("quicksort", "stable"):  # the first leaves ties in an order of the processor's
        order = workers.monitor.run_interruptibly(points, front.points[:, axis].argsort, -1, kind)
        box, heights, ties = projected(front.box, order, axis, len(front.dims))
        if not ties:
            break
    row, count, volume, room = FIRST_POINT, 1, 0.0, 2048
    upper_bounds, defining = np.empty((room, box.shape[1])), np.empty((room, len(dims)), np.int32)
    while True:
        row, count, gain, looks, hits = sweep_points(
            box, heights, row, count, upper_bounds, defining, dims
        )
        volume += gain
        if row == len(box):
            return volume
        if looks + HIT_COST * hits < SWEEP_BUDGET:
            if (room := 4 * room) > MOST_ZONES:
                return None
            upper_bounds, defining = (
                _grown(array, count, room) for array in (upper_bounds, defining)
            )
        try:
            workers.monitor.check((row / len(box)) ** 2)
        except TimeLimitError as error:
            rest = heights[row] * np.prod((box[1] - box[0])[: len(dims)])
            error.lower, error.upper = np.array([[volume], [volume + rest]])
            raise


def _grown(array: NDArray[Any], used: int, room: int) -> NDArray[Any]:
    larger = np.empty((room, array.shape[1]), array.dtype)
    larger[:used] = array[:used]
    return larger
