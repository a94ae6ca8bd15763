"""Cutting a front of two or three objectives into layers, along its last objective."""

import numpy as np

from hvdist.arrays import Flags, Floats, Ints
from hvdist.compiled import kernel


@kernel
def dealt(points: Floats, first: int, cuts: Floats) -> tuple[Ints, Ints]:
    """The rows, numbered from `first`, layer by layer; and where each layer starts among them.

    `cuts` are the layers' lowest values, but the first layer takes all that is lower too.
    """
    layers, starts = np.zeros(len(points), np.uint32), np.zeros(len(cuts) + 1, np.int64)
    span, last = len(cuts), points.shape[1] - 1
    while span > 1:  # all the binary searches in step, which leaves no branch to mispredict
        half = span >> 1
        for row in range(len(points)):
            layers[row] += half * (cuts[np.uint64(layers[row] + half)] <= points[row, last])
        span -= half
    for row in range(len(points)):
        starts[layers[row] + 1] += 1
    for layer in range(len(cuts)):
        starts[layer + 1] += starts[layer]
    rows, ends = np.empty(len(points), np.int64), starts.copy()
    for row in range(len(points)):
        rows[ends[layers[row]]] = first + row
        ends[layers[row]] += 1
    return rows, starts


@kernel
def exposed(points: Floats) -> Flags:
    """Of points in order of x, those that no two others cover, the last objective apart."""
    flags, lowest, second = np.empty(len(points), np.bool_), np.inf, np.inf
    for row in range(len(points)):
        y = points[row, 1] if points.shape[1] == 3 else 0.0
        flags[row] = y < second
        lowest, second = min(lowest, y), min(second, max(lowest, y))
    return flags
