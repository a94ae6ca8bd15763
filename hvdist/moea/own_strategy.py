"""What a run knows of an algorithm that evaluates for itself: its results, and its population.

Such an algorithm cannot be stored. So its results are, and to resume, it is run again on them.
"""

import zlib
from typing import Any

import numpy as np

from hvdist.engine.pareto import distinct
from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Floats
from hvdist.io.stored import packed, unpacked
from hvdist.moea.baselines import require_pymoo
from hvdist.moea.best_seen import BestSeen
from hvdist.moea.final_choice import final_choice
from hvdist.moea.population import Members
from hvdist.moea.settings import Settings
from hvdist.problems.definition import Problem


def key_of(x: Floats) -> int:
    return zlib.crc32(x.tobytes())


class OwnStrategy:
    def __init__(self, problem: Problem, settings: Settings, workers: Workers) -> None:
        if settings.own is None:
            require_pymoo(settings.algorithm)
        self._problem, self._settings, self._workers = problem, settings, workers
        # By id: a hash of the design, its violation and its minimised objectives, or infinities.
        self.results: list[list[float]] = []
        self.reported: Members | None = None
        # Until it reports a population, the best that it has evaluated stand for one.
        self._best = BestSeen(problem.variables, problem.objectives)
        self._nearest = Members.of([], problem)  # of the infeasible

    @property
    def front_is_from_population(self) -> bool:
        return self.reported is not None

    def usual_count(self, proposed: int) -> int:
        return 0

    def propose(self, proposed: int, count: int) -> Floats:
        return np.empty((0, self._problem.variables))

    def accept(
        self, candidate_id: int, x: Floats, f: Floats | None, violation: float, constraints: Floats
    ) -> None:
        outputs = (
            [np.inf] * (1 + self._problem.objectives) if f is None else [violation, *f.tolist()]
        )
        self.results.append([key_of(x), *outputs])
        if f is None or self.reported is not None:
            return
        if not violation:
            self._best.add(x, f)
        elif violation < self._nearest.violation.min(initial=np.inf):
            self._nearest = Members.of([(x, f, violation)], self._problem)

    def discard(self, limits: Floats) -> None:
        self._best.discard(limits)
        if self.reported is not None:
            self.reported = self.reported.only(self.reported.rows_within(limits))

    def select(self, told: int) -> None:
        self._best.tidy(self._workers)

    def members(self, told: int | None) -> Members:
        if self.reported is not None:
            return self.reported
        best = self._best.members() if told is None else self._best.front(self._workers)
        return best if len(best.x) else self._nearest

    def front(self, members: Members, told: int | None) -> Members:
        front, most = members.front(), self._settings.population
        if self.reported is not None or len(front.x) <= most:
            return front
        front = front.only(distinct(front.f))
        rows = np.unique(np.linspace(0, len(front.x) - 1, most).astype(np.int64))
        if told is not None:
            rows = final_choice(front.f, front.f[rows], None, told, self._settings, self._workers)
        return front.only(rows)

    def remembered(self) -> Floats | None:
        return None

    def state(self) -> dict[str, Any]:
        return {
            **(self._nearest if self.reported is None else self.reported).stored(),
            "reported": self.reported is not None,
            "best": self._best.stored() if self.reported is None else "",
            "results": packed(np.array(self.results), "<f8"),
        }

    def restore(self, state: dict[str, Any], told: int) -> None:
        sizes = self._problem.variables, self._problem.objectives
        self.results = unpacked(state["results"], "<f8").reshape(-1, 2 + sizes[1]).tolist()
        self._best = BestSeen(*sizes, state["best"])
        if state["reported"]:
            self.reported = Members.restored(state, *sizes)
        else:
            self._nearest = Members.restored(state, *sizes)
