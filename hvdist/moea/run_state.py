"""The state of a run around any algorithm: its candidates, failures, history and checkpoints."""

import json
import math
import sys
from collections import OrderedDict
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import Floats
from hvdist.clock import working_clock
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.io.stored import read_stored_json
from hvdist.moea.auto import AutoStrategy
from hvdist.moea.baselines import PymooStrategy
from hvdist.moea.failures import message_of
from hvdist.moea.history import History
from hvdist.moea.log import Log, LogRow
from hvdist.moea.population import Members
from hvdist.moea.problem_data import DataRecord, fingerprints_of
from hvdist.moea.result import COMPLETE, Failure, Result, StopReason
from hvdist.moea.settings import AUTO, BASELINES, Settings
from hvdist.moea.stall import Stall
from hvdist.moea.strategy import NativeStrategy, Strategy
from hvdist.moea.surrogate.strategy import DESIGN, SurrogateStrategy
from hvdist.problems.definition import Problem, identity_of
from hvdist.problems.function import NO_VALUES, Attempt

FORMAT, VERSION = "checkpoint", 7
# With their variables and messages, so that a result stays small; all are counted.
FAILURES_KEPT = 100
# Candidates beyond the budget, kept in case the run is extended; it bounds a checkpoint.
MOST_HELD = 10_000


def read_checkpoint(path: Path) -> dict[str, Any]:
    return read_stored_json(path, FORMAT, VERSION)


def evaluations_in(checkpoint: dict[str, Any]) -> int:
    return int(checkpoint["told"]) + len(checkpoint.get("arrived", ()))


def can_go_on_from(checkpoint: dict[str, Any]) -> bool:
    """Whether a run can continue. Up to version 3, a baseline needs a complete population."""
    settings = checkpoint["settings"]
    if settings["algorithm"] in BASELINES and "generation" not in checkpoint["strategy"]:
        return bool(checkpoint["told"] >= settings["population"])
    return True


class UntoldResult(NamedTuple):
    """A result that has arrived, and has not been told to the algorithm yet."""

    f: Floats
    violation: float
    constraints: Floats  # whose excesses make up the violation
    error: BaseException | str | None = None  # what it raised; text if it comes from a checkpoint
    call: int = -1  # the first id among the candidates that were evaluated together

    @property
    def fault(self) -> str | None:
        f, violation, _, error, _ = self
        if error is not None:
            return error if isinstance(error, str) else message_of(error)
        if not math.isfinite(violation):
            return f"returned constraint {violation}"
        return None if all(map(math.isfinite, f.tolist())) else f"returned {f.tolist()}"


class RunState:
    """The implementation of an `Optimiser`. It does not check what it is told."""

    def __init__(self, problem: Problem, settings: Settings, workers: Workers) -> None:
        self.problem, self.settings, self.workers = problem, settings, workers
        self.identity = identity_of(problem) | settings.as_dict()
        self._signs = np.where(problem.maximise, -1.0, 1.0)
        self.strategy: Strategy
        if settings.algorithm in BASELINES:
            self.strategy = PymooStrategy(problem, settings, workers)
        elif settings.surrogate:
            self.strategy = SurrogateStrategy(problem, settings, self._signs, workers)
        else:
            kind = AutoStrategy if settings.algorithm == AUTO else NativeStrategy
            self.strategy = kind(problem, settings, self._signs, workers)
        self.history = History(problem, settings, self._signs)
        self._stall = Stall(settings, problem.objectives)
        # Ordered dicts, since a plain one is slow to find its first entry after many have left.
        self.pending: OrderedDict[int, Floats] = OrderedDict()
        self.arrived: OrderedDict[int, UntoldResult] = OrderedDict()  # of those that are pending
        self.data = DataRecord()
        # The rest of a batch that the budget cut short: a longer run would go on with these.
        self._held = np.empty((0, problem.variables))
        self.failures: list[Failure] = []
        self.log: Log | None = None
        self._asked = self.told = self.failed = 0
        self._started = working_clock()

    @property
    def stop_reason(self) -> StopReason:
        """Why the run has ended, if it has. One that stalls still waits for pending candidates."""
        if self.told == self.settings.evaluations:
            return StopReason.EVALUATIONS
        has_ended = self._stall.has_stalled and not self.pending
        return StopReason.STALL if has_ended else StopReason.RUNNING

    @property
    def finished(self) -> bool:
        return self.stop_reason != StopReason.RUNNING

    @property
    def any_worked(self) -> bool:
        return self.told > self.failed or any(
            arrival.fault is None for arrival in self.arrived.values()
        )

    def note_data(self) -> None:
        self.data.note(fingerprints_of(self.problem, self.settings.variation))

    def pending_x(self) -> Floats:
        return np.array(list(self.pending.values())).reshape(-1, self.problem.variables)

    def ask(self, count: int | None) -> tuple[range, Floats]:
        budget, x = self.settings.evaluations, self._held
        left = sys.maxsize if budget is None else budget - self._asked
        if self._stall.has_stalled:
            left = 0
        elif count is not None:
            left = min(left, count)
        if left and not len(x):
            usual = min(self.strategy.usual_count(self._asked), left + MOST_HELD)
            x = self.strategy.propose(self._asked, usual if count is None else left)
        if len(x) > left or len(self._held):
            x, self._held = x[:left], x[left:]
        start, self._asked = self._asked, self._asked + len(x)
        for row in range(len(x)):
            self.pending[start + row] = x[row]
        return range(start, self._asked), x.copy()

    def receive(self, candidate_ids: list[int], attempt: Attempt) -> None:
        """Keep the results of one call until they are told."""
        f, violations, errors, constraints, _ = attempt
        for row, candidate_id in enumerate(candidate_ids):
            g = constraints[row] if len(constraints) else NO_VALUES
            self.arrived[candidate_id] = UntoldResult(
                f[row], violations.item(row), g, errors.get(row), candidate_ids[0]
            )
        # Late in the first population, a point is random: most changes to a problem show there.
        drawn = DESIGN[0] if self.settings.surrogate else self.settings.starting_population
        if candidate_ids[0] < drawn or self.data.evaluation is None:
            self.data.keep_one_of(
                [self.pending[candidate_id] for candidate_id in candidate_ids], attempt
            )

    def log_arrived(self) -> None:
        """Log the untold results of a run that stops here. A resumed run writes them again in
        turn."""
        if self.log is not None:
            for place, (candidate_id, arrival) in enumerate(
                sorted(self.arrived.items()), self.told + 1
            ):
                x = self.pending[candidate_id]
                self.log.add(LogRow(place, candidate_id, x, *arrival[:3], arrival.fault))

    def accept(self, candidate_id: int, arrival: UntoldResult) -> None:
        x, error = self.pending.pop(candidate_id), arrival.fault
        f, violation, constraints = arrival.f, arrival.violation, arrival.constraints
        self.arrived.pop(candidate_id, None)
        self.told += 1
        if error is None:
            self.strategy.accept(candidate_id, x, f * self._signs, violation, constraints)
        else:
            self.failed += 1
            if len(self.failures) < FAILURES_KEPT:
                self.failures.append(Failure(candidate_id, x.tolist(), error))
            self.strategy.accept(candidate_id, x, None, 0.0, constraints)
        if self.log is not None:
            self.log.add(LogRow(self.told, candidate_id, x, f, violation, constraints, error))
        self.catch_up()

    def catch_up(self) -> None:
        """Do the slow part of telling. If time runs out within it, a resumed run does it again."""
        self.strategy.select(self.told)
        if self.told and self.history.is_due(self.told):
            self.history.record(self.told, self.strategy.members(self.told).feasible, self.workers)
        if self._stall.is_due(self.told):
            self._stall.check(self.told, self.strategy.members(self.told), self.workers)

    def result(self, reason: StopReason) -> Result:
        """The result as it stands. If time runs out here, even a completed run is unfinished."""
        strategy, history = self.strategy, self.history.records
        members = front = None
        try:
            members = strategy.members(self.told)
            front = strategy.front(members, self.told)
            if not strategy.front_is_from_population:
                history = self.history.ending_at(self.told, front.feasible, self.workers)
            elif not self.history.has(self.told):
                history = self.history.ending_at(self.told, members.feasible, self.workers)
        except TimeLimitError:
            reason = StopReason.TIME if reason in COMPLETE else reason
        if members is None or front is None:
            members = strategy.members(None)
            front = strategy.front(members, None)
        # After a callback these are left out, since which have arrived depends on the workers.
        untold, failures = self._untold(sorted(self.arrived) if reason == StopReason.TIME else [])
        if len(untold.x):
            with suppress(TimeLimitError):
                front = front.joined(untold).front(self.workers.monitor)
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
            failures=tuple([*self.failures, *failures][:FAILURES_KEPT]),
            settings=dict(self.identity),
            evaluations=self.told + len(untold.x) + len(failures),
            failed=self.failed + len(failures),
            seed=self.settings.seed,
            seconds=working_clock() - self._started,
            stop_reason=reason,
            objective_names=self.problem.objective_names,
            variable_names=self.problem.variable_names,
        )

    def _untold(self, candidate_ids: list[int]) -> tuple[Members, list[Failure]]:
        worked, failures = [], []
        for candidate_id in candidate_ids:
            arrival = self.arrived[candidate_id]
            if (error := arrival.fault) is None:
                worked.append(
                    (self.pending[candidate_id], arrival.f * self._signs, arrival.violation)
                )
            else:
                failures.append(Failure(candidate_id, self.pending[candidate_id].tolist(), error))
        return Members.of(worked, self.problem), failures

    def checkpoint(self) -> bytes:
        state = {
            "format": FORMAT,
            "version": VERSION,
            "settings": self.identity,
            "asked": self._asked,
            "told": self.told,
            "failed": self.failed,
            "failures": list(self.failures),
            "pending": [[candidate_id, x.tolist()] for candidate_id, x in self.pending.items()],
            "arrived": [
                [candidate_id, a.f.tolist(), a.violation, a.fault, a.constraints.tolist()]
                for candidate_id, a in self.arrived.items()
            ],
            "data": vars(self.data),
            "held": self._held.tolist(),
            "seconds": working_clock() - self._started,
            "history": self.history.state(),
            "strategy": self.strategy.state(),
            "stall": self._stall.state(),
        }
        return json.dumps(state).encode()

    def restore(self, state: dict[str, Any]) -> None:
        self._asked, self.told, self.failed = state["asked"], state["told"], state["failed"]
        self.failures = [Failure(*failure) for failure in state["failures"]]
        self.data, strategy = DataRecord(**deepcopy(state.get("data", {}))), self.strategy
        own = state["strategy"]
        if isinstance(strategy, PymooStrategy) and strategy.starts_anew_from(own, self.told):
            self._asked = self.told
        else:
            self._restore_candidates(state)
        self._started = working_clock() - state["seconds"]
        self.history.restore(state["history"])
        if "stall" in state:  # since version 5
            self._stall.restore(state["stall"])
        strategy.restore(own, self.told)

    def _restore_candidates(self, state: dict[str, Any]) -> None:
        """Restore the pending candidates. Any beyond a budget that the run lacked before are
        held."""
        budget, out = self.settings.evaluations, state["pending"]
        allowed = len(out) if budget is None else budget - self.told
        self.pending = OrderedDict((candidate_id, np.array(x)) for candidate_id, x in out[:allowed])
        held = [*(x for _, x in out[allowed:]), *state.get("held", [])]
        self._held = np.array(held).reshape(-1, self.problem.variables)
        self._asked -= len(out[allowed:])
        for candidate_id, f, violation, error, *constraints in state.get("arrived", []):
            if candidate_id in self.pending:
                g = np.ravel(constraints)  # stored since version 6
                self.arrived[candidate_id] = UntoldResult(
                    np.array(f), violation, g, error, call=candidate_id
                )
