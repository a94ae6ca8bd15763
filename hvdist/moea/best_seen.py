"""The feasible points of a run that nothing evaluated dominates, and the best few of them."""

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.engine.dominance import distinct, undominated
from hvdist.engine.door import prepare
from hvdist.engine.method_choice import optimal_subset_pays, racing_pays
from hvdist.engine.racing import Judge
from hvdist.engine.reference import reference_beyond
from hvdist.engine.subset_selection import by_swapping, optimal
from hvdist.engine.workers import Workers
from hvdist.io.stored import packed, unpacked
from hvdist.moea.population import Members
from hvdist.moea.settings import Settings

UNSIFTED = 1000  # newcomers that may wait, or as many as were kept before
OFFERS_PER_MEMBER = 40


class BestSeen:
    """In the order of their arrival. Of equal points, the first is kept."""

    def __init__(self, variables: int, objectives: int, stored: str = "") -> None:
        self._variables, self._shape = variables, (0,) * objectives
        self._rows = np.empty((0, variables + objectives))  # distinct, and none dominated
        self._waiting: list[Floats] = [*unpacked(stored, "<f8").reshape(-1, variables + objectives)]

    def add(self, x: Floats, f: Floats) -> None:
        self._waiting.append(np.concatenate((x, f)))

    def tidy(self, workers: Workers) -> None:
        if len(self._waiting) > max(UNSIFTED, len(self._rows)):
            self._sift(workers)

    def stored(self) -> str:
        return packed(self._all(), "<f8")

    def chosen(
        self, start: Floats, ref: Floats | None, told: int, settings: Settings, workers: Workers
    ) -> Members:
        """At most a population's worth, which cover at least as much as the points `start`."""
        self._sift(workers)
        x, f = np.hsplit(self._rows, [self._variables])
        every, k = Members(x, np.ascontiguousarray(f), np.zeros(len(f))), settings.population
        if len(f) > k and ref is not None and (inside := (f < ref).all(axis=1)).any():
            every = every.only(np.flatnonzero(inside))
        else:
            ref = reference_beyond(f.min(axis=0), f.max(axis=0))
        if len(every.f) <= k:
            return every.only(np.arange(len(every.f)))
        front = prepare(every.f, ref, False, quiet=True)
        if optimal_subset_pays(front.total, k, len(self._shape)):
            return every.only(np.sort(optimal(front, k, workers)))
        judge = None
        if settings.rtol is not None and racing_pays(k + 1, len(self._shape)):
            judge = Judge(k + 1, self._shape, workers, settings.rtol, settings.seed)
        offers = min(told // 2, OFFERS_PER_MEMBER * k)  # each costs about a step of the run
        rows = _covering(every.f, start, k)
        return every.only(np.sort(by_swapping(front, rows, offers, settings.seed, workers, judge)))

    def _all(self) -> Floats:
        return np.vstack([self._rows, *self._waiting])

    def _sift(self, workers: Workers) -> None:
        if self._waiting:
            rows = self._all()
            rows = rows[distinct(rows[:, self._variables :])]
            self._rows = rows[undominated(rows[:, self._variables :], workers.watch)]
            self._waiting = []


def _covering(f: Floats, start: Floats, k: int) -> Ints:
    """`k` rows: one that is at least as good as each point of `start`, and then the latest."""
    rows = [int((f <= point).all(axis=1).argmax()) for point in start]
    return np.array([*dict.fromkeys([*rows, *range(len(f) - 1, len(f) - 1 - k, -1)])][:k])
