"""Noticing that a run no longer gains anything real."""

from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import Floats
from hvdist.engine.workers import Workers
from hvdist.io.stored import packed, unpacked
from hvdist.kernels.estimates.rounds import Effort
from hvdist.moea.population import Members
from hvdist.moea.settings import Settings
from hvdist.moea.volumes import gain_between

CHECKS = 4  # in each stretch of `stall` evaluations, so a run ends at most a quarter of one late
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


class Stall:
    """Compares the population's front with that of `settings.stall` evaluations before."""

    def __init__(self, settings: Settings, objectives: int) -> None:
        self._settings, self._objectives = settings, objectives
        self._snapshots: list[EarlierFront] = []
        self.has_stalled = False

    def is_due(self, told: int) -> bool:
        if (stretch := self._settings.stall) is None or self.has_stalled:
            return False
        if not self._snapshots:
            return told >= self._settings.starting_population
        earliest, latest = self._snapshots[0].told, self._snapshots[-1].told
        return told > latest and told >= min(latest + stretch // CHECKS, earliest + stretch)

    def check(self, told: int, members: Members, workers: Workers) -> None:
        """Compare the fronts, and set `has_stalled`. If time runs out, nothing has changed."""
        front, stretch = members.front(workers.monitor), self._settings.stall
        if stretch is None or not len(front.f):
            return
        now = EarlierFront(told, float(front.violation[0]), front.f)
        old = [snapshot for snapshot in self._snapshots if snapshot.told <= told - stretch]
        if old:
            samples = float(np.clip(SAMPLES_PER_EVALUATION * stretch, *STALL_SAMPLES))
            effort = Effort((self._settings.seed + told) % 2**63, 0.0, samples)
            self.has_stalled = not _has_gained(old[-1], now, effort, workers)
        self._snapshots = [*self._snapshots[len(old) :], now]

    def state(self) -> dict[str, Any]:
        snapshots = [[told, violation, packed(f, "<f8")] for told, violation, f in self._snapshots]
        return {"stalled at": self.has_stalled and self._settings.stall, "snapshots": snapshots}

    def restore(self, state: dict[str, Any]) -> None:
        """A run that stalled goes on if it is given a longer `stall`, or none."""
        if (stretch := self._settings.stall) is not None:
            self.has_stalled = stretch <= state["stalled at"]
            self._snapshots = [
                EarlierFront(told, violation, unpacked(f, "<f8").reshape(-1, self._objectives))
                for told, violation, f in state["snapshots"]
            ]


def _has_gained(old: EarlierFront, new: EarlierFront, effort: Effort, workers: Workers) -> bool:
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
