"""Cutting a front of two or three objectives into layers, along its last objective."""

import numpy as np

from hvdist.compiling.decorators import kernel
from hvdist.inputs.arrays import Flags, Floats, Ints


@kernel
def rows_by_layer(points: Floats, first: int, cuts: Floats) -> tuple[Ints, Ints]:
    """The rows, numbered from `first`, layer by layer; and where each layer starts among them.

    `cuts` are the layers' lowest values, but the first layer takes all that is lower too.
    """
    layers, starts = np.zeros(len(points), np.uint32), np.zeros(len(cuts) + 1, np.int64)
    span, last = len(cuts), points.shape[1] - 1
    # All the binary searches go in step, by products. With an `if`, a sweep takes a sixth longer.
    while span > 1:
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
    """Which points no two others cover, ignoring the last objective. They are in order of x."""
    flags, lowest, second = np.empty(len(points), np.bool_), np.inf, np.inf
    for row in range(len(points)):
        y = points[row, 1] if points.shape[1] == 3 else 0.0
        flags[row] = y < second
        lowest, second = min(lowest, y), min(second, max(lowest, y))
    return flags
