"""The state of a run around any algorithm: tickets, failures, the history, and checkpoints."""

import json
import math
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hvdist.arrays import Floats
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.io.stored import read_stored_json
from hvdist.moea.auto import AutoStrategy
from hvdist.moea.baselines import PymooStrategy
from hvdist.moea.history import History
from hvdist.moea.log import Log
from hvdist.moea.result import Failure, Result, StopReason
from hvdist.moea.settings import AUTO, BASELINES, Settings
from hvdist.moea.strategy import NativeStrategy, Strategy
from hvdist.problems.definition import Problem, identity_of

FORMAT, VERSION = "checkpoint", 3
FAILURES_KEPT = 100
MOST_HELD = 10_000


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
            self.strategy = PymooStrategy(problem, settings, workers)
        else:
            kind = AutoStrategy if settings.algorithm == AUTO else NativeStrategy
            self.strategy = kind(problem, settings, self._signs, workers)
        self.history = History(problem, settings, self._signs)
        self.pending: dict[int, Floats] = {}
        # The rest of a batch that the budget cut short: a longer run would go on with these.
        self._held = np.empty((0, problem.variables))
        self.failures: list[Failure] = []
        self.log: Log | None = None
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
        budget, x = self.settings.evaluations, self._held
        left = sys.maxsize if budget is None else budget - self._asked
        if count is not None:
            left = min(left, count)
        if left and not len(x):
            usual = min(self.strategy.usual_count(self._asked), left + MOST_HELD)
            x = self.strategy.propose(self._asked, usual if count is None else left)
        x, self._held = x[:left], x[left:]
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
            returned = f"{f.tolist()}" if math.isfinite(violation) else f"constraint {violation}"
            error = error or f"returned {returned}"
            if len(self.failures) < FAILURES_KEPT:
                self.failures.append(Failure(ticket, x.tolist(), error))
            self.strategy.accept(ticket, x, None, 0.0)
        if self.log is not None:
            self.log.add(self.told, ticket, x, f, violation, error)
        self.catch_up()

    def catch_up(self) -> None:
        """The slow part of telling. If time runs out within it, a resumed run does it again."""
        self.strategy.select(self.told)
        if self.told and self.history.is_due(self.told):
            self.history.record(self.told, self.strategy.members(self.told).feasible, self.workers)

    def result(self, reason: StopReason) -> Result:
        strategy, history = self.strategy, self.history.records
        try:
            members = strategy.members(self.told)
            front = strategy.front(members, self.told)
        except TimeLimitError:
            members = strategy.members(None)
            front = strategy.front(members, None)
        else:
            with suppress(TimeLimitError):
                if self.settings.algorithm == AUTO:  # its front is not the population's
                    history = self.history.ending_at(self.told, front.feasible, self.workers)
                elif not self.history.has(self.told):
                    history = self.history.ending_at(self.told, members.feasible, self.workers)
        entries = np.array(history, float).reshape(-1, 3)
        return Result(
            x=front.x,
            f=front.f * self._signs,
            violation=front.violation,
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
        """A baseline's serves only to give a run that has ended more evaluations."""
        state = {
            "format": FORMAT,
            "version": VERSION,
            "settings": self.identity,
            "asked": self._asked,
            "told": self.told,
            "failed": self.failed,
            "failures": list(self.failures),
            "pending": [[ticket, x.tolist()] for ticket, x in self.pending.items()],
            "held": self._held.tolist(),
            "seconds": time.monotonic() - self._started,
            "history": self.history.state(),
            "strategy": self.strategy.state(),
        }
        return json.dumps(state).encode()

    def restore(self, state: dict[str, Any]) -> None:
        self._asked, self.told, self.failed = state["asked"], state["told"], state["failed"]
        self.failures = [Failure(*failure) for failure in state["failures"]]
        if self.can_resume:
            self.pending = {ticket: np.array(x) for ticket, x in state["pending"]}
            self._held = np.array(state.get("held", [])).reshape(-1, self.problem.variables)
        else:
            self._asked = self.told
        self._started = time.monotonic() - state["seconds"]
        self.history.restore(state["history"])
        self.strategy.restore(state["strategy"], self.told)
