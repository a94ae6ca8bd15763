"""Contributions kept up to date as points come and go (Bradstreet, Barone and While's updates).

When q joins or leaves, p's contribution changes by the volume that only p and q cover. The ledger
keeps a lower and an upper bound on each contribution, which absorb the rounding of those updates,
and measures a point afresh only when its bounds are too wide for the question asked.
"""

import numpy as np

from hvdist.arrays import Floats, Ints, Shape
from hvdist.engine.door import SWEEP_OBJECTIVES
from hvdist.engine.jobs import BoxJob
from hvdist.engine.least import settle, tied_least
from hvdist.engine.one_pass import in_one_pass
from hvdist.engine.sources import Scanned, Searched, tree_pays
from hvdist.engine.sweeping import swept_contributions
from hvdist.engine.workers import Workers
from hvdist.kernels.bounds import LOWER, UPPER, hand_on, intersect, take_away, tighten
from hvdist.kernels.limit_sets import shared_box
from hvdist.watch import Watch

ACCURACY = 5e-11  # the relative width at which bounds still give a contribution's value
COARSE = 2e-2  # the floor of a lazy update, as a share of the least contribution
SWEPT_POINTS = 1000  # up to here, sweeping all points again is cheaper than an update
GLANCE_OBJECTIVES = 5  # up to here limit sets are most of the work, so a glance saves nothing
ONE_PASS_OBJECTIVES = 7  # with more, coarse updates are quicker than exact ones in one pass
UNKNOWN = (0.0, np.inf)


class Ledger:
    """Padded points, all inside `ref`. A removed row's place is taken by the last row.

    A lazy ledger only has to name the least contributor, so it makes its updates coarsely.
    All that comes in is multiplied by `scale`: powers of two, which round nothing.
    """

    def __init__(
        self,
        points: Floats,
        ref: Floats,
        shape: Shape,
        workers: Workers,
        *,
        lazy: bool,
        scale: Floats | float = 1.0,
    ) -> None:
        self.ref, self.shape, self.workers, self._lazy = ref * scale, shape, workers, lazy
        self.size = len(points)
        self._points, self._scale = points * scale, scale
        self._bounds = np.full((self.size, 2), UNKNOWN)
        self._floor = np.inf if lazy else 0.0
        self._swept = (
            len(shape) <= SWEEP_OBJECTIVES
            and workers.device != "gpu"
            and (self.size <= SWEPT_POINTS or not lazy)
        )
        self._in_one_pass = workers.device != "gpu" and (
            len(shape) <= ONE_PASS_OBJECTIVES or not lazy
        )
        self._surveyed = workers.device == "gpu"
        # The bounds from before the newest row came, and what it shares: to undo it for nothing.
        self._arrival: tuple[Floats, Ints, Floats] | None = None
        self._index: tuple[Scanned | Searched, Ints] | None = None

    @property
    def points(self) -> Floats:
        return self._points[: self.size]

    def append(self, point: Floats) -> None:
        row = self.size
        if row == len(self._points):
            self._points = np.resize(self._points, (2 * row + 1, len(point)))
            self._bounds = np.resize(self._bounds, (2 * row + 1, 2))
        self._points[row], self._bounds[row] = point * self._scale, UNKNOWN
        sharers, shared = self._shared_with(row, row + 1)
        self._arrival, self._index = (self._bounds[:row].copy(), sharers, shared), None
        take_away(self._bounds, sharers, shared)
        if len(shared) > len(sharers):
            tighten(self._bounds, np.array((row,)), shared[-1:])
        self.size += 1

    def remove(self, row: int) -> None:
        last = self.size - 1
        if row == last and self._arrival is not None:
            before, sharers, shared = self._arrival
            hand_on(self._bounds, sharers, shared)
            intersect(self._bounds, before)
        else:
            hand_on(self._bounds, *self._shared_with(row, self.size))
            self._points[row], self._bounds[row] = self._points[last], self._bounds[last]
        self.size, self._arrival, self._index = last, None, None

    def least(self) -> Ints:
        """The rows tied for least contributor, in order."""
        if self._swept:
            return tied_least(self.contributions())
        if len(self.shape) <= GLANCE_OBJECTIVES:
            self._survey()
        rows = settle(self._bounds[: self.size], self.measure)
        if self._lazy and (upper := float(self._bounds[rows[0], UPPER])) < np.inf:
            self._floor = COARSE * upper
        return rows

    def least_among(self, rows: Ints) -> Ints:
        """Those of `rows` that are tied for the least contribution to all the points."""
        if self._swept:
            return rows[tied_least(self.contributions()[rows])]
        return rows[
            settle(self._bounds[rows], lambda some, *limits: self.measure(rows[some], *limits))
        ]

    def drain(self, count: int, watch: Watch | None = None) -> Ints:
        """The first `count` rows to go, if the least contributor is removed again and again.

        Ties go to the lowest row, as they were numbered at first. This uses the ledger up.
        """
        labels, removed = np.arange(self.size), np.empty(count, np.int64)
        if count > self.size // 4 and self._in_one_pass and not self._swept:
            self.contributions()  # most would be needed anyway, and the updates keep them exact
        for step in range(count):
            if watch is not None:
                watch.stage = (step / count, (step + 1) / count)
                watch.check()
            tied = self.least()
            row = int(tied[labels[tied].argmin()])
            removed[step], labels[row] = labels[row], labels[self.size - 1]
            if step + 1 < count:
                self.remove(row)
        return removed

    def contributions(self) -> Floats:
        if self._swept and self.size:
            return swept_contributions(self.points, self.ref, len(self.shape))
        self._survey()
        bounds = self._bounds[: self.size]
        stale = np.flatnonzero(~(bounds[:, UPPER] <= bounds[:, LOWER] * (1 + ACCURACY)))
        if len(stale):
            tighten(bounds, stale, self.measure(stale, 0.0, np.inf))
        return (bounds[:, LOWER] + bounds[:, UPPER]) / 2

    def measure_exactly(self, rows: Ints) -> Floats:
        if self._swept:
            return self.contributions()[rows]
        return self.measure(rows, 0.0, np.inf)[:, LOWER]

    def measure(self, rows: Ints, floor: float, enough: float) -> Floats:
        """Fresh bounds on the contributions of `rows`."""
        if floor == np.inf and len(self.shape) <= GLANCE_OBJECTIVES:
            floor = 0.0
        source: Scanned | Searched
        many = len(rows) > 200 and tree_pays(self.points, len(self.shape))
        if self._index is None and (many or self.workers.device == "gpu"):
            source, order = self.workers.limit_sets(self.points, self.ref, self.shape)
            self._index = source, np.argsort(order)
        if self._index is None:
            source = Scanned(self._points, self.size, rows, self.ref, self.shape)
        else:
            source = self._index[0]._replace(owners=self._index[1][rows])
        return self.workers.measure(BoxJob(source, False, floor, enough))

    def _survey(self) -> None:
        """Bound all contributions at once, if none is known yet and the points are few enough."""
        if self._surveyed or not self.size:
            return
        self._surveyed = True
        box = np.concatenate([self.points.min(axis=0)[None], self.ref, self.points])
        if (credits := in_one_pass(box, self.shape)) is not None:
            tighten(self._bounds, np.arange(self.size), credits)

    def _shared_with(self, row: int, size: int) -> tuple[Ints, Floats]:
        """The rows that may share volume with `row` alone, and bounds on those volumes.

        Bounds on the contribution of `row` itself may follow in one more row.
        """
        if self._swept:
            return _NO_ROWS, _NO_BOUNDS
        box, sharers = shared_box(self._points[:size], row, self.ref, self.shape)
        if self._in_one_pass and (credits := in_one_pass(box, self.shape, ease=4)) is not None:
            return sharers, credits
        if not len(sharers):
            return _NO_ROWS, _NO_BOUNDS
        source, order = self.workers.limit_sets(box[2:], box[1:2], self.shape)
        return sharers[order], self.workers.measure(BoxJob(source, False, self._floor))


_NO_ROWS, _NO_BOUNDS = np.empty(0, np.int64), np.empty((0, 2))
