"""The exact search for the least contributor, ended once it has done a given amount of work.

Exact bounds rule out points cheaply just where walks are dear: where contributions are a tiny part
of their boxes, as with a distant reference. Elsewhere they can take for ever. So whatever decides
on estimates gives this search a share of its own work. The work is counted and not timed, so the
outcome does not depend on the workers.
"""

from contextlib import suppress

import numpy as np

from hvdist.engine.estimation import PART_WORK
from hvdist.engine.incremental_contributions import UNKNOWN_BOUNDS
from hvdist.engine.least_contributor import least_by_bounds
from hvdist.engine.method_choice import limit_set_work
from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.boxes.bounds import UPPER, rivals_of, tighten
from hvdist.work.jobs import BoxJob, most_parts_for
from hvdist.work.sources import ScannedLimitSets, SearchedLimitSets
from hvdist.work.tally import Tally

SEARCH_SHARE = 0.5  # of the estimates' work: what is wasted at worst on the exact search
ROUND_GROWTH = 4  # about how much more a row costs in each round of the search than in the last
FIRST_SEARCH_ROWS = 8  # in the first batch of a round, which costs milliseconds if it is hopeless


class _SearchEnded(Exception):
    pass


class BoundedSearch:
    """Narrows the `bounds` on the contributions of a source's rows."""

    def __init__(
        self, source: ScannedLimitSets | SearchedLimitSets, rtol: float, workers: Workers
    ) -> None:
        self._source = source
        self._rtol = rtol
        self._workers = workers
        self._row_work = limit_set_work(source)
        self._work_left = 0.0
        self.bounds = np.full((len(source.owners), 2), UNKNOWN_BOUNDS)

    def find_rivals(self, estimates_work: float) -> Ints:
        """The rows that may be the least, or the one that is known to be within `rtol` of it."""
        self._work_left = SEARCH_SHARE * estimates_work
        with suppress(_SearchEnded), self._workers.monitor.within(0, 0):
            least_by_bounds(self.bounds, self._measure)
        if self._is_decided():
            return np.array([self.bounds[:, UPPER].argmin()])
        return rivals_of(self.bounds)[0]

    def _is_decided(self) -> bool:
        lower, upper = self.bounds.min(axis=0)
        return bool(upper <= (1 + self._rtol) * lower)

    def _measure(self, rows: Ints, skip_below: float, stop_above: float) -> Floats:
        """Measure in batches that double, so that a hopeless round is given up early."""
        self._work_left -= len(rows) * self._row_work
        if skip_below < np.inf and len(rows) > 1:
            self._row_work *= ROUND_GROWTH
        start = 0
        while start < len(rows):
            if self._work_left <= 0 or self._is_decided():
                raise _SearchEnded
            batch = rows[start : 2 * start + FIRST_SEARCH_ROWS]
            source = self._source._replace(owners=self._source.owners[batch])
            allowed = np.full(len(batch), self._work_left / PART_WORK / len(batch))
            tally = Tally(len(batch), allowed=allowed)
            job = BoxJob(source, False, skip_below, stop_above, most_parts=most_parts_for(allowed))
            bounds = self._workers.measure(job, tally)
            # How far a row had come when it was given up depends on the workers.
            bounds[tally.parts_left < 0] = UNKNOWN_BOUNDS
            tighten(self.bounds, batch, bounds)
            self._work_left -= PART_WORK * (allowed - tally.parts_left.clip(-1)).sum()
            start += len(batch)
        return self.bounds[rows]
