"""Ask and tell: tickets, failures, the history and checkpoints around any algorithm."""

import json
import math
import os
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hvdist import checks
from hvdist.arrays import Floats, Ints
from hvdist.engine.dominance import dominated
from hvdist.engine.door import as_floats
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.io.atomic import write_whole
from hvdist.io.stored import read_stored_json
from hvdist.moea.baselines import PymooStrategy
from hvdist.moea.history import History
from hvdist.moea.result import Failure, Result, StopReason
from hvdist.moea.settings import BASELINES, NAMES, checked_settings, differences
from hvdist.moea.strategy import Members, NativeStrategy, Strategy
from hvdist.problems.catalogue import as_problem
from hvdist.watch import Watch

if TYPE_CHECKING:
    from hvdist.cluster.connection import Cluster

FORMAT, VERSION = "checkpoint", 1
FAILURES_KEPT = 100


class Candidates(NamedTuple):
    ids: Ints
    x: Floats


class Optimiser:
    """An algorithm that proposes candidates, and is told their results in any order.

    It takes the settings of `run`. The problem supplies bounds and directions; its function is
    never called here.

    >>> import hvdist
    >>> problem = hvdist.problem("zdt1")
    >>> optimiser = Optimiser(problem, population=10, evaluations=50, seed=1)
    >>> while not optimiser.finished:
    ...     ids, x = optimiser.ask()
    ...     optimiser.tell(ids, problem.evaluate(x))
    >>> optimiser.result().evaluations
    50
    """

    def __init__(
        self,
        problem: Any,
        algorithm: str = "sms-emoa",
        *,
        threads: int | None = None,
        device: str = "auto",
        cluster: "Cluster | None" = None,
        **settings: Any,
    ) -> None:
        self.problem = as_problem(problem)
        self._settings = checked_settings(self.problem, algorithm, settings)
        self._identity = self.problem._identity() | self._settings.as_dict()
        self._signs = np.where(self.problem.maximise, -1.0, 1.0)
        self._workers = Workers(Watch(algorithm), threads, device, cluster)
        self._strategy: Strategy
        if self._settings.algorithm in BASELINES:
            self._strategy = PymooStrategy(self.problem, self._settings)
        else:
            self._strategy = NativeStrategy(
                self.problem, self._settings, self._signs, self._workers
            )
        self._history = History(self.problem, self._settings, self._signs)
        self._pending: dict[int, Floats] = {}
        self._failures: list[Failure] = []
        self._asked = self._told = self._failed = 0
        self._started = time.monotonic()

    @property
    def evaluations(self) -> int:
        """The results told so far, failures included."""
        return self._told

    @property
    def finished(self) -> bool:
        return self._told == self._settings.evaluations

    @property
    def pending(self) -> Candidates:
        """The candidates asked for and not yet told."""
        x = np.array(list(self._pending.values())).reshape(-1, self.problem.variables)
        return Candidates(np.array(list(self._pending), np.int64), x)

    def ask(self, count: int | None = None) -> Candidates:
        """`count` candidates with their ids: by default the first population, and then a batch.

        There are fewer, or none, once the budget of evaluations has been handed out, and while a
        pymoo baseline waits for the rest of its generation.
        """
        if count is None:
            count = self._strategy.usual_count(self._asked)
        else:
            count = checks.whole("count", count, 1)
        if self._settings.evaluations is not None:
            count = min(count, self._settings.evaluations - self._asked)
        x = self._strategy.propose(self._asked, count)
        start, self._asked = self._asked, self._asked + len(x)
        for row in range(len(x)):
            self._pending[start + row] = x[row]
        return Candidates(np.arange(start, self._asked), x.copy())

    def tell(self, ids: ArrayLike, f: ArrayLike, constraints: ArrayLike | None = None) -> None:
        """Report a row of objectives for each id, and of constraint values if there are any.

        A row with NaN or an infinite objective counts as a failed evaluation. The order within one
        call makes no difference; that of the calls does.
        """
        tickets = np.atleast_1d(np.asarray(ids)).tolist()
        values, shape = as_floats("f", f), (len(tickets), self.problem.objectives)
        if values.shape != shape and (
            values.ndim > 1 or values.size != math.prod(shape) or min(shape) > 1
        ):
            raise ValueError(f"f has shape {values.shape}, not {shape}")
        for ticket in tickets:
            if not isinstance(ticket, int) or ticket not in self._pending:
                raise ValueError(f"id {ticket!r} was never asked for, or has been told already")
        if len(set(tickets)) < len(tickets):
            raise ValueError("an id is given twice")
        if (constraints is None) != (self.problem._constraints is None):
            raise ValueError("constraints must be told exactly when the problem has some")
        violation = np.zeros(len(tickets))
        if constraints is not None and tickets:
            excess = np.maximum(as_floats("constraints", constraints), 0)
            if len(tickets) > 1 and excess.shape[:1] != shape[:1]:
                raise ValueError(f"constraints has shape {excess.shape}, not {len(tickets)} rows")
            violation = excess.reshape(len(tickets), -1).sum(axis=1)
        values = values.reshape(shape)
        self._catch_up()  # in case Ctrl-C broke into the last call
        for row in np.argsort(tickets):
            self._accept(tickets[row], values[row], float(violation[row]))

    def result(self) -> Result:
        """The result as it stands. Taking it does not affect the rest of the run."""
        return self._result(StopReason.EVALUATIONS if self.finished else StopReason.RUNNING)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, atomically. The pymoo baselines have none."""
        write_whole(Path(path), json.dumps(self._state()).encode())

    @classmethod
    def load(cls, path: str | os.PathLike[str], problem: Any, **resources: Any) -> "Optimiser":
        """Go on from a checkpoint. `resources` are `threads`, `device` and `cluster`."""
        state = read_stored_json(Path(path), FORMAT, VERSION)
        settings = {name: value for name, value in state["settings"].items() if name in NAMES}
        optimiser = cls(problem, state["settings"]["algorithm"], **resources, **settings)
        if changed := differences(state["settings"], optimiser._identity):
            raise ValueError(f"{path} belongs to another problem: {changed}")
        optimiser._restore(state)
        optimiser._catch_up()
        return optimiser

    def _accept(self, ticket: int, f: Floats, violation: float, error: str | None = None) -> None:
        x = self._pending.pop(ticket)
        self._told += 1
        if error is None and all(map(math.isfinite, (*f.tolist(), violation))):
            self._strategy.accept(ticket, x, f * self._signs, violation)
        else:
            self._failed += 1
            if len(self._failures) < FAILURES_KEPT:
                returned = (
                    f"{f.tolist()}" if math.isfinite(violation) else f"constraint {violation}"
                )
                self._failures.append(Failure(ticket, x.tolist(), error or f"returned {returned}"))
            self._strategy.accept(ticket, x, None, 0.0)
        self._catch_up()

    def _catch_up(self) -> None:
        """The slow part of telling. If time runs out within it, a resumed run does it again."""
        self._strategy.select(self._told)
        if self._told and self._history.is_due(self._told):
            members = self._strategy.members(self._told)
            self._history.record(self._told, members.f[members.violation == 0], self._workers)

    def _result(self, reason: StopReason) -> Result:
        try:
            members = self._strategy.members(self._told)
            feasible = members.f[members.violation == 0]
            history = self._history.ending_at(self._told, feasible, self._workers)
        except TimeLimitError:
            members, history = self._strategy.members(None), self._history.records
        front = _front_of(members)
        return Result(
            x=members.x[front],
            f=members.f[front] * self._signs,
            violation=members.violation[front],
            population_x=members.x,
            population_f=members.f * self._signs,
            history=np.array(history, float).reshape(-1, 2),
            history_ref=self._history.ref,
            failures=tuple(self._failures),
            settings=dict(self._identity),
            evaluations=self._told,
            failed=self._failed,
            seed=self._settings.seed,
            seconds=time.monotonic() - self._started,
            stop_reason=reason,
        )

    @property
    def _can_resume(self) -> bool:
        return isinstance(self._strategy, NativeStrategy)

    def _state(self) -> dict[str, Any]:
        if not isinstance(self._strategy, NativeStrategy):
            raise ValueError(f"{self._settings.algorithm} runs in pymoo, and has no checkpoints")
        return {
            "format": FORMAT,
            "version": VERSION,
            "settings": self._identity,
            "asked": self._asked,
            "told": self._told,
            "failed": self._failed,
            "failures": list(self._failures),
            "pending": [[ticket, x.tolist()] for ticket, x in self._pending.items()],
            "seconds": time.monotonic() - self._started,
            "history": self._history.state(),
            "strategy": self._strategy.state(),
        }

    def _restore(self, state: dict[str, Any]) -> None:
        assert isinstance(self._strategy, NativeStrategy)
        self._asked, self._told, self._failed = state["asked"], state["told"], state["failed"]
        self._failures = [Failure(*failure) for failure in state["failures"]]
        self._pending = {ticket: np.array(x) for ticket, x in state["pending"]}
        self._started = time.monotonic() - state["seconds"]
        self._history.restore(state["history"])
        self._strategy.restore(state["strategy"])


def _front_of(members: Members) -> Ints:
    best = np.flatnonzero(members.violation == members.violation.min(initial=np.inf))
    return best[~dominated(members.f[best], (0,) * members.f.shape[1])]
