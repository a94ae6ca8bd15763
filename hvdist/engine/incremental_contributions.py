"""Contributions kept up to date as points come and go (Bradstreet, Barone and While, 2009).

When q joins or leaves, p's contribution changes by the volume that only p and q cover. The paper
updates the values themselves. We keep a lower and an upper bound on each, which absorb the rounding
of those updates, and measure a point afresh only when its bounds are too wide for the question.
"""

import numpy as np

from hvdist.engine import method_choice
from hvdist.engine.least_contributor import least_by_bounds, removal_order, tied_least
from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Dims, Floats, Ints
from hvdist.kernels.boxes.bounds import LOWER, UPPER, give_back, intersect, take_away, tighten
from hvdist.kernels.boxes.limit_sets import shared_box
from hvdist.kernels.boxes.one_pass import as_bounds
from hvdist.kernels.sweeps.whole_front import swept_contributions
from hvdist.runtime.monitor import Monitor
from hvdist.work.jobs import BoxJob
from hvdist.work.sources import ScannedLimitSets, SearchedLimitSets

ACCURACY = 5e-11  # the relative width at which bounds still give a contribution's value
LAZY_SKIP_SHARE = 0.2  # `skip_below` in a lazy update, as a fraction of the least contribution
UNKNOWN_BOUNDS = (0.0, np.inf)  # of a point that has not been measured yet


class IncrementalContributions:
    """The contributions of padded points inside `ref`. The last row replaces a removed one.

    If `lazy`, it only has to name the least contributor, and so makes its updates coarsely. All
    that comes in is multiplied by `scale`: powers of two, which round nothing.
    """

    def __init__(
        self,
        points: Floats,
        ref: Floats,
        dims: Dims,
        workers: Workers,
        *,
        lazy: bool,
        scale: Floats | float = 1.0,
    ) -> None:
        self.ref, self.dims, self.workers, self._lazy = ref * scale, dims, workers, lazy
        self.size = len(points)
        self._points, self._scale = points * scale, scale
        self._bounds = np.full((self.size, 2), UNKNOWN_BOUNDS)
        self._skip_below = np.inf if lazy else 0.0
        objectives = len(dims)
        self._swept = method_choice.sweeping_again_pays(self.size, objectives, lazy)
        self._in_one_pass = method_choice.exact_updates_pay(objectives, lazy)
        self._first_bounds_pay = method_choice.first_bounds_pay(objectives)
        self._surveyed = False
        # The bounds from before the newest row came, and what it shares: enough to undo its
        # arrival.
        self._arrival: tuple[Floats, Ints, Floats] | None = None
        self._index: tuple[ScannedLimitSets | SearchedLimitSets, Ints] | None = None

    @property
    def points(self) -> Floats:
        return self._points[: self.size]

    def append(self, point: Floats) -> None:
        row = self.size
        if row == len(self._points):
            self._points = np.resize(self._points, (2 * row + 1, len(point)))
            self._bounds = np.resize(self._bounds, (2 * row + 1, 2))
        self._points[row], self._bounds[row] = point * self._scale, UNKNOWN_BOUNDS
        sharers, shared, own = self._shared_with(row, row + 1)
        self._arrival, self._index = (self._bounds[:row].copy(), sharers, shared), None
        take_away(self._bounds, sharers, shared)
        if own is not None:
            tighten(self._bounds, np.array((row,)), own)
        self.size += 1

    def remove(self, row: int) -> None:
        last = self.size - 1
        if row == last and self._arrival is not None:
            before, sharers, shared = self._arrival
            give_back(self._bounds, sharers, shared)
            intersect(self._bounds, before)
        else:
            sharers, shared, _ = self._shared_with(row, self.size)
            give_back(self._bounds, sharers, shared)
            self._points[row], self._bounds[row] = self._points[last], self._bounds[last]
        self.size, self._arrival, self._index = last, None, None

    def least(self) -> Ints:
        """The rows tied for least contributor, in order."""
        if self._swept:
            return tied_least(self.contributions())
        if not self._first_bounds_pay:
            self._survey()
        rows = least_by_bounds(self._bounds[: self.size], self.measure)
        if self._lazy and (upper := float(self._bounds[rows[0], UPPER])) < np.inf:
            self._skip_below = LAZY_SKIP_SHARE * upper
        return rows

    def least_among(self, rows: Ints) -> Ints:
        """Those of `rows` that are tied for the least contribution to all the points."""
        if self._swept:
            return rows[tied_least(self.contributions()[rows])]

        def measure(some: Ints, skip_below: float, stop_above: float) -> Floats:
            return self.measure(rows[some], skip_below, stop_above)

        return rows[least_by_bounds(self._bounds[rows], measure)]

    def remove_least(self, count: int, monitor: Monitor | None = None) -> Ints:
        """The `removal_order` of `count` rows, lowest first among ties. This uses the object up."""
        size, exactly = self.size, self._in_one_pass and not self._swept
        if exactly and method_choice.measuring_all_pays(count, size):
            self.contributions()

        def least(originals: Ints) -> int:
            self.workers.monitor.check()
            tied = self.least()
            return int(tied[originals[tied].argmin()])

        def remove(row: int) -> None:
            if self.size > size - count + 1:  # nobody needs the update for the last removal
                self.remove(row)

        return removal_order(size, count, least, remove, monitor)

    def contributions(self) -> Floats:
        if self._swept and self.size:
            return swept_contributions(self.points, self.ref, len(self.dims))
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

    def measure(self, rows: Ints, skip_below: float, stop_above: float) -> Floats:
        """Fresh bounds on the contributions of `rows`."""
        if skip_below == np.inf and not self._first_bounds_pay:
            skip_below = 0.0
        source: ScannedLimitSets | SearchedLimitSets
        many = method_choice.tree_pays_for(len(rows), self.points, len(self.dims))
        if self._index is None and many:
            source, order = self.workers.limit_sets(self.points, self.ref, self.dims, True)
            self._index = source, np.argsort(order)
        if self._index is None:
            source = ScannedLimitSets(self._points, self.size, rows, self.ref, self.dims)
        else:
            source = self._index[0]._replace(owners=self._index[1][rows])
        return self.workers.measure_step(BoxJob(source, False, skip_below, stop_above))

    def _survey(self) -> None:
        """Bound all contributions at once, if none is known yet and the points are few enough."""
        if self._surveyed or not self.size:
            return
        self._surveyed = True
        if method_choice.is_brief(self.size, len(self.dims)):
            box = np.concatenate([self.points.min(axis=0)[None], self.ref, self.points])
            tighten(self._bounds, np.arange(self.size), self._credited(box)[2:])

    def _credited(self, box: Floats) -> Floats:
        return as_bounds(self.workers.credits(box, self.dims))

    def _shared_with(self, row: int, size: int) -> tuple[Ints, Floats, Floats | None]:
        """The rows that may share volume with `row` alone, and bounds on those volumes.

        Last come the bounds on the contribution of `row`, if the same pass gave them.
        """
        if self._swept:
            return _NO_ROWS, _NO_BOUNDS, None
        box, sharers = shared_box(self._points[:size], row, self.ref, self.dims)
        small = method_choice.is_brief(len(sharers), len(self.dims), clipped=True)
        if self._in_one_pass and small:
            bounds = self._credited(box)
            return sharers, bounds[2:], bounds[:1]
        if not len(sharers):
            return _NO_ROWS, _NO_BOUNDS, None
        source, order = self.workers.limit_sets(box[2:], box[1:2], self.dims)
        shared = self.workers.measure_step(BoxJob(source, False, self._skip_below))
        return sharers[order], shared, None


_NO_ROWS, _NO_BOUNDS = np.empty(0, np.int64), np.empty((0, 2))
