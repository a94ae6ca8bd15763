"""The sweeps of a big front, in layers that fit the processor's cache and spread over threads.

A layer is a range of the last objective. Its volumes come from its own points, and from the few
below it that no two others cover. The layers depend on the points alone, and so do the digits.
"""

import math
from typing import NamedTuple

import numpy as np

from hvdist.engine.front import Front
from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.sweeps.layers import exposed, rows_by_layer
from hvdist.kernels.sweeps.whole_front import swept_contributions, swept_hypervolume
from hvdist.work.tally import exact_sum

# A layer has this many times the square root of the points. About that root reach up from below.
LAYER_WIDTH = 32
# Points sampled to place each cut, which evens the layers out to about a fifth.
SAMPLES_PER_LAYER = 32


class SortedPoints(NamedTuple):
    """Some of a front's points, in order of the first objective."""

    points: Floats
    rows: Ints

    def take(self, places: Ints) -> "SortedPoints":
        return SortedPoints(self.points.take(places, axis=0), self.rows.take(places))

    def merged(self, other: "SortedPoints") -> tuple["SortedPoints", Ints]:
        """These points and then the other's, with the order that sorts them."""
        both = SortedPoints(
            np.vstack((self.points, other.points)), np.append(self.rows, other.rows)
        )
        return both, both.points[:, 0].argsort(kind="stable")


class Layer(NamedTuple):
    own: SortedPoints
    below: SortedPoints  # raised to the layer's floor
    ref: Floats


def _layers(front: Front, workers: Workers) -> list[Layer] | None:
    """Cut the front into layers, or return None if too many points would reach up through them."""
    objectives = len(front.dims)
    if objectives == 1:
        return None
    points, ref = np.ascontiguousarray(front.points[:, :objectives]), front.ref[0, :objectives]
    size = LAYER_WIDTH * math.isqrt(len(points))
    sample = np.sort(points[:: size // SAMPLES_PER_LAYER, -1])
    cuts = np.unique(sample[::SAMPLES_PER_LAYER])

    def group(chunk: int, _: Ints) -> tuple[Ints, Ints]:
        return rows_by_layer(points[chunk * size : (chunk + 1) * size], chunk * size, cuts)

    chunks = workers.each(group, -(-len(points) // size), (0, 0.05))

    def sort(layer: int, _: Ints) -> tuple[SortedPoints, SortedPoints]:
        own = np.concatenate([rows[starts[layer] : starts[layer + 1]] for rows, starts in chunks])
        mixed = SortedPoints(points.take(own, axis=0), own)
        ordered = mixed.take(mixed.points[:, 0].argsort())
        return ordered, ordered.take(exposed(ordered.points).nonzero()[0])

    layers, below, carried = [], SortedPoints(points[:0], np.empty(0, np.int64)), 0
    tops = np.append(cuts[1:], ref[-1])
    for (own, showing), top in zip(workers.each(sort, len(cuts), (0.05, 0.3)), tops, strict=True):
        if (carried := carried + len(below.rows)) > len(points):
            return None
        layers.append(Layer(own, below, np.append(ref[:-1], top)[None]))
        both, order = below.merged(showing)
        below = both.take(order[exposed(both.points.take(order, axis=0))])
        below.points[:, -1] = top
    return layers


def layered_hypervolume(front: Front, workers: Workers) -> float | None:
    if (layers := _layers(front, workers)) is None:
        return None

    def sweep(index: int, _: Ints) -> float:
        own, below, ref = layers[index]
        both, by_x = below.merged(own)
        return swept_hypervolume(both.points, ref, len(front.dims), by_x)

    return exact_sum(workers.each(sweep, len(layers), (0.3, 1)))


def layered_contributions(front: Front, workers: Workers) -> Floats | None:
    if (layers := _layers(front, workers)) is None:
        return None
    values = np.empty(len(front.points))

    def sweep(index: int, _: Ints) -> Floats:
        own, below, ref = layers[index]
        both, by_x = below.merged(own)
        found = swept_contributions(both.points, ref, len(front.dims), by_x)
        values[own.rows] = found[len(below.rows) :]
        return found[: len(below.rows)].copy()

    for layer, gained in zip(layers, workers.each(sweep, len(layers), (0.3, 1)), strict=True):
        values[layer.below.rows] += gained
    return values
