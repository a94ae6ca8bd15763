"""A hypervolume by the sweep of kernels/boxes/zones.py, on this thread, in short steps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hvdist.engine.door import Front
from hvdist.engine.method_choice import MOST_ZONES
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.kernels.boxes.zones import BUDGET, FIRST, HIT, arranged, sweep_sample, sweep_zones

FEW_POINTS = 128  # are sorted and swept in one call


def swept_by_zones(front: Front, axis: int, workers: Workers) -> float | None:
    """None if the zones become too many."""
    shape, points = front.shape[1:], len(front.points)
    if points <= FEW_POINTS:
        row, _, volume, _, _ = sweep_sample(front.box, points, axis, shape)
        if row == len(front.box):
            return volume
    for kind in ("quicksort", "stable"):  # the first leaves ties in an order of the processor's
        order = workers.watch.attending(points, front.points[:, axis].argsort, -1, kind)
        box, heights, ties = arranged(front.box, order, axis, len(front.shape))
        if not ties:
            break
    row, count, volume, room = FIRST, 1, 0.0, 2048
    tops, makers = np.empty((room, box.shape[1])), np.empty((room, len(shape)), np.int32)
    while True:
        row, count, gain, looks, hits = sweep_zones(box, heights, row, count, tops, makers, shape)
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
            rest = heights[row] * np.prod((box[1] - box[0])[: len(shape)])
            error.lower, error.upper = np.array([[volume], [volume + rest]])
            raise


def _grown(array: NDArray[Any], used: int, room: int) -> NDArray[Any]:
    larger = np.empty((room, array.shape[1]), array.dtype)
    larger[:used] = array[:used]
    return larger
