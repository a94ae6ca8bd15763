"""A hypervolume by the sweep of kernels/boxes/zones.py, on this thread, in short steps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hvdist.engine.door import Front
from hvdist.engine.method_choice import MOST_ZONES
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.kernels.boxes.zones import BUDGET, FIRST, HIT, arranged, sweep_zones


def swept_by_zones(front: Front, axis: int, workers: Workers) -> float | None:
    """None if the zones become too many."""
    shape, column = front.shape, front.points[:, axis]
    box, ties = arranged(front.box, workers.uninterrupted(len(column), column.argsort), axis, shape)
    if ties:  # their order would depend on the processor, and so would the digits
        order = workers.uninterrupted(len(column), column.argsort, -1, "stable")
        box, _ = arranged(front.box, order, axis, shape)
    row, count, volume, room = FIRST, 1, 0.0, 2048
    tops, makers = np.empty((room, box.shape[1])), np.empty((room, len(shape) - 1), np.int32)
    while True:
        row, count, gain, looks, hits = sweep_zones(box, row, count, tops, makers, shape)
        volume += gain
        if row == len(box):
            return volume
        if looks + HIT * hits < BUDGET:
            if (room := 4 * room) > MOST_ZONES:
                return None
            tops, makers = (_grown(array, count, room) for array in (tops, makers))
        try:
            workers.watch.check((row / len(box)) ** 2)
        except TimeLimitError as error:
            rest = np.prod(box[1, : len(shape)] - box[row:, : len(shape)].min(axis=0))
            error.lower, error.upper = np.array([[volume], [volume + rest]])
            raise


def _grown(array: NDArray[Any], used: int, room: int) -> NDArray[Any]:
    larger = np.empty((room, array.shape[1]), array.dtype)
    larger[:used] = array[:used]
    return larger
