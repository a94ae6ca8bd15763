"""The state of a run around any algorithm: tickets, failures, the history, and checkpoints."""

import json
import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.engine.dominance import dominated
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.io.stored import read_stored_json
from hvdist.moea.baselines import PymooStrategy
from hvdist.moea.history import History
from hvdist.moea.result import Failure, Result, StopReason
from hvdist.moea.settings import BASELINES, Settings
from hvdist.moea.strategy import Members, NativeStrategy, Strategy
from hvdist.problems.definition import Problem, identity_of

FORMAT, VERSION = "checkpoint", 2
FAILURES_KEPT = 100


def read_checkpoint(path: Path) -> dict[str, Any]:
    return read_stored_json(path, FORMAT, VERSION)


class RunState:
    """Behind an `Optimiser`. It checks nothing that it is told."""

    def __init__(self, problem: Problem, settings: Settings, workers: Workers) -> None:
        self.problem, self.settings, self.workers = problem, settings, workers
        self.identity = identity_of(problem) | settings.as_dict()
        self._signs = np.where(problem.maximise, -1.0, 1.0)
        self.strategy: Strategy
        if settings.algorithm in BASELINES:
            self.strategy = PymooStrategy(problem, settings)
        else:
            self.strategy = NativeStrategy(problem, settings, self._signs, workers)
        self.history = History(problem, settings, self._signs)
        self.pending: dict[int, Floats] = {}
        self.failures: list[Failure] = []
        self._asked = self.told = self.failed = 0
        self._started = time.monotonic()

    @property
    def finished(self) -> bool:
        return self.told == self.settings.evaluations

    @property
    def any_worked(self) -> bool:
        return self.told > self.failed

    def pending_x(self) -> Floats:
        return np.array(list(self.pending.values())).reshape(-1, self.problem.variables)

    def ask(self, count: int | None) -> tuple[range, Floats]:
        if count is None:
            count = self.strategy.usual_count(self._asked)
        if self.settings.evaluations is not None:
            count = min(count, self.settings.evaluations - self._asked)
        x = self.strategy.propose(self._asked, count)
        start, self._asked = self._asked, self._asked + len(x)
        for row in range(len(x)):
            self.pending[start + row] = x[row]
        return range(start, self._asked), x.copy()

    def accept(self, ticket: int, f: Floats, violation: float, error: str | None = None) -> None:
        x = self.pending.pop(ticket)
        self.told += 1
        if error is None and all(map(math.isfinite, (*f.tolist(), violation))):
            self.strategy.accept(ticket, x, f * self._signs, violation)
        else:
            self.failed += 1
            if len(self.failures) < FAILURES_KEPT:
                returned = (
                    f"{f.tolist()}" if math.isfinite(violation) else f"constraint {violation}"
                )
                self.failures.append(Failure(ticket, x.tolist(), error or f"returned {returned}"))
            self.strategy.accept(ticket, x, None, 0.0)
        self.catch_up()

    def catch_up(self) -> None:
        """The slow part of telling. If time runs out within it, a resumed run does it again."""
        self.strategy.select(self.told)
        if self.told and self.history.is_due(self.told):
            members = self.strategy.members(self.told)
            self.history.record(self.told, members.f[members.violation == 0], self.workers)

    def result(self, reason: StopReason) -> Result:
        try:
            members = self.strategy.members(self.told)
            feasible = members.f[members.violation == 0]
            history = self.history.ending_at(self.told, feasible, self.workers)
        except TimeLimitError:
            members, history = self.strategy.members(None), self.history.records
        front, entries = _front_of(members), np.array(history, float).reshape(-1, 3)
        return Result(
            x=members.x[front],
            f=members.f[front] * self._signs,
            violation=members.violation[front],
            population_x=members.x,
            population_f=members.f * self._signs,
            history=entries[:, :2].copy(),
            history_stderr=entries[:, 2].copy(),
            history_ref=self.history.ref,
            failures=tuple(self.failures),
            settings=dict(self.identity),
            evaluations=self.told,
            failed=self.failed,
            seed=self.settings.seed,
            seconds=time.monotonic() - self._started,
            stop_reason=reason,
        )

    @property
    def can_resume(self) -> bool:
        return isinstance(self.strategy, NativeStrategy)

    def checkpoint(self) -> bytes:
        if not isinstance(self.strategy, NativeStrategy):
            raise ValueError(f"{self.settings.algorithm} runs in pymoo, and has no checkpoints")
        state = {
            "format": FORMAT,
            "version": VERSION,
            "settings": self.identity,
            "asked": self._asked,
            "told": self.told,
            "failed": self.failed,
            "failures": list(self.failures),
            "pending": [[ticket, x.tolist()] for ticket, x in self.pending.items()],
            "seconds": time.monotonic() - self._started,
            "history": self.history.state(),
            "strategy": self.strategy.state(),
        }
        return json.dumps(state).encode()

    def restore(self, state: dict[str, Any]) -> None:
        assert isinstance(self.strategy, NativeStrategy)
        self._asked, self.told, self.failed = state["asked"], state["told"], state["failed"]
        self.failures = [Failure(*failure) for failure in state["failures"]]
        self.pending = {ticket: np.array(x) for ticket, x in state["pending"]}
        self._started = time.monotonic() - state["seconds"]
        self.history.restore(state["history"])
        self.strategy.restore(state["strategy"])


def _front_of(members: Members) -> Ints:
    best = np.flatnonzero(members.violation == members.violation.min(initial=np.inf))
    return best[~dominated(members.f[best], (0,) * members.f.shape[1])]
