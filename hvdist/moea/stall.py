"""Noticing that a run no longer gains anything real."""

from bisect import bisect
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Floats
from hvdist.io.stored import packed, unpacked
from hvdist.kernels.estimates.rounds import StoppingRule
from hvdist.moea.front_volumes import gain_between
from hvdist.moea.population import Members
from hvdist.moea.settings import Settings

CHECKS = 4  # at least, in each stretch of `stall` evaluations
# The least gain that counts, as a fraction of the volume covered or of a violation.
REAL_GAIN = 1e-3
# Or this fraction of the uncovered volume: in many objectives a poor front can cover nearly all.
REAL_OF_THE_REST = 1e-2
STALL_ROUNDING = 1e-12  # a relative change that could be rounding alone
# Times the median point's distance from the best values; farther points are ignored.
OUTLIER_REACH = 3.0
# The sub-boxes of an estimate, for each evaluation in the stretch, and the least and the most. So a
# check takes a fixed fraction of the run's time.
SAMPLES_PER_EVALUATION, STALL_SAMPLES = 100, (20_000, 400_000)


class EarlierFront(NamedTuple):
    told: int
    violation: float
    front: Floats


class EarlierStallError(ValueError):
    """A stored run has gone beyond where one with the `stall` that is now given would end."""


class Stall:
    """Compares the population's front with that of `settings.stall` evaluations before.

    Its checks are a power of two apart. The fronts of one run thus include all that a longer
    `stall` would have compared, so that it can go on with that as if it had always had it.
    """

    def __init__(self, settings: Settings, objectives: int) -> None:
        self._settings, self._objectives = settings, objectives
        self._stretch = settings.stall or 0
        self._spacing = 1 << max(0, (self._stretch // CHECKS).bit_length() - 1)
        self._snapshots: list[EarlierFront] = []
        self.has_stalled = False

    def is_due(self, told: int) -> bool:
        if not (self._stretch and self._is_checked_at(told)):
            return False
        return not self._snapshots or self._snapshots[-1].told < told

    def _is_checked_at(self, told: int) -> bool:
        since = told - self._settings.starting_population
        return since >= 0 and since % self._spacing == 0

    def check(self, told: int, members: Members, workers: Workers) -> None:
        """Compare the fronts, and set `has_stalled`. If time runs out, nothing has changed."""
        front = members.front(workers.monitor)
        if len(front.f):
            now = EarlierFront(told, float(front.violation[0]), front.f)
            self.has_stalled = self.has_stalled or self._stalls_at(now, workers)
            self._snapshots.append(now)

    def _stalls_at(self, now: EarlierFront, workers: Workers) -> bool:
        older = bisect(self._snapshots, now.told - self._stretch, key=attrgetter("told"))
        samples = float(np.clip(SAMPLES_PER_EVALUATION * self._stretch, *STALL_SAMPLES))
        effort = StoppingRule((self._settings.seed + now.told) % 2**63, 0.0, samples)
        return older > 0 and not _has_gained(self._snapshots[older - 1], now, effort, workers)

    def start_again(self) -> None:
        self._snapshots, self.has_stalled = [], False

    def discard(self, limits: Floats) -> None:
        within = (
            s._replace(front=s.front[(s.front < limits).all(axis=1)]) for s in self._snapshots
        )
        self._snapshots = [snapshot for snapshot in within if len(snapshot.front)]

    def state(self) -> dict[str, Any]:
        snapshots = [[told, violation, packed(f, "<f8")] for told, violation, f in self._snapshots]
        return {"stalled at": self.has_stalled and self._stretch, "snapshots": snapshots}

    def restore(self, state: dict[str, Any], was: int | None, told: int, workers: Workers) -> None:
        """Go on from a run whose `stall` was as long as now, or shorter."""
        self._snapshots = [
            EarlierFront(at, violation, unpacked(f, "<f8").reshape(-1, self._objectives))
            for at, violation, f in (state["snapshots"] if self._stretch else ())
            if was == self._stretch or self._is_checked_at(at)
        ]
        if was == self._stretch:
            self.has_stalled = bool(state["stalled at"])
        elif end := next((s for s in self._snapshots if self._stalls_at(s, workers)), None):
            if end.told < told:
                raise EarlierStallError(
                    f"with stall={self._stretch} the run would have ended after {end.told} of its "
                    f"{told} evaluations; give a longer one, or choose another folder"
                )
            self.has_stalled = True


def _has_gained(
    old: EarlierFront, new: EarlierFront, effort: StoppingRule, workers: Workers
) -> bool:
    if old.violation or new.violation:
        return new.violation < (1 - REAL_GAIN) * old.violation
    before, after = old.front / 4, new.front / 4  # so that nothing overflows
    before -= STALL_ROUNDING * np.abs(before)
    gain = gain_between(before, after, _reference(np.vstack([before, after])), effort, workers)
    real = min(REAL_GAIN * gain.before, REAL_OF_THE_REST * (1 - gain.before))
    return gain.gained - gain.doubt > max(real, STALL_ROUNDING * gain.before)


def _reference(points: Floats) -> Floats:
    """A reference beyond all points but the outliers, which would make any gain look small."""
    best, span = points.min(axis=0), np.ptp(points, axis=0)
    span = np.where(span > 0, span, 1.0)
    share = min(1.0, OUTLIER_REACH * np.median(((points - best) / span).max(axis=1))) or 1.0
    return np.maximum(best + 1.1 * share * span, best + 4 * np.spacing(np.abs(best)))
