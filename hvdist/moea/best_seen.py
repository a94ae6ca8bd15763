"""The feasible points of a run that nothing evaluated dominates."""

import numpy as np

from hvdist.engine.pareto import distinct, undominated
from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Floats
from hvdist.io.stored import packed, unpacked
from hvdist.moea.population import Members

LEAST_BACKLOG = 1000  # newcomers that wait to be filtered together, or as many as were kept before


class BestSeen:
    """The points in the order of their arrival. Of equal points, the first is kept."""

    def __init__(self, variables: int, objectives: int, stored: str = "") -> None:
        self._variables = variables
        self._rows = np.empty((0, variables + objectives))  # distinct, and none dominated
        self._waiting: list[Floats] = [*unpacked(stored, "<f8").reshape(-1, variables + objectives)]

    def add(self, x: Floats, f: Floats) -> None:
        self._waiting.append(np.concatenate((x, f)))

    def tidy(self, workers: Workers) -> None:
        if len(self._waiting) > max(LEAST_BACKLOG, len(self._rows)):
            self._filter(workers)

    def stored(self) -> str:
        return packed(self._all(), "<f8")

    def discard(self, limits: Floats) -> None:
        self._rows, self._waiting = (
            self._rows[:0],
            [*self._all()[self.members().rows_within(limits)]],
        )

    def front(self, workers: Workers) -> Members:
        self._filter(workers)
        return self.members()

    def members(self) -> Members:
        """With those that have not been filtered yet."""
        x, f = np.hsplit(self._all(), [self._variables])
        return Members(x, np.ascontiguousarray(f), np.zeros(len(f)))

    def _all(self) -> Floats:
        return np.vstack([self._rows, *self._waiting])

    def _filter(self, workers: Workers) -> None:
        if self._waiting:
            rows = self._all()
            rows = rows[distinct(rows[:, self._variables :])]
            self._rows = rows[undominated(rows[:, self._variables :], workers.monitor)]
            self._waiting = []
