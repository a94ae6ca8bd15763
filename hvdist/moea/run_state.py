"""The state of a run around any algorithm: its candidates, failures, history and checkpoints."""

import json
import math
import sys
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.inputs.arrays import Floats
from hvdist.moea.auto import AutoStrategy
from hvdist.moea.baselines import PymooStrategy
from hvdist.moea.checking_settings import stored_settings
from hvdist.moea.extras import Extras
from hvdist.moea.failures import Failure, Failures, message_of
from hvdist.moea.history import History
from hvdist.moea.known import KnownRow
from hvdist.moea.log import Log, LogRow
from hvdist.moea.native import NativeStrategy
from hvdist.moea.own_strategy import OwnStrategy
from hvdist.moea.penalties import Penalties
from hvdist.moea.population import Members
from hvdist.moea.result import COMPLETE, Result, StopReason
from hvdist.moea.settings import AUTO, BASELINES, Settings
from hvdist.moea.stall import Stall
from hvdist.moea.strategy import Strategy
from hvdist.moea.surrogate.strategy import SurrogateStrategy
from hvdist.moea.witnesses import Witnesses
from hvdist.problems.definition import Problem, identity_of, space_of
from hvdist.problems.function import NO_VALUES, Evaluations, Extra
from hvdist.runtime.clock import working_clock

FORMAT, VERSION = "checkpoint", 8
# Candidates beyond the budget, kept in case the run is extended; it bounds a checkpoint.
MOST_HELD = 10_000
State = dict[str, Any]


class QueuedResult(NamedTuple):
    """A result that has arrived, and has not been told to the algorithm yet."""

    f: Floats
    violation: float
    constraints: Floats  # whose excesses make up the violation
    error: BaseException | str | None = None  # what it raised; text if it comes from a checkpoint
    call: int = -1  # the first id among the candidates that were evaluated together
    extra: Extra | None = None

    @property
    def fault(self) -> str | None:
        f = self.f
        violation = self.violation
        error = self.error
        if error is not None:
            return error if isinstance(error, str) else message_of(error)
        if not all(map(math.isfinite, f.tolist())):
            return f"returned {f.tolist()}"
        return None if math.isfinite(violation) else f"returned constraint {violation}"


def row_of(attempt: Evaluations, row: int, call: int = -1) -> QueuedResult:
    f, violations, errors, constraints, _, extras = attempt
    g = constraints[row] if len(constraints) else NO_VALUES
    extra = extras[row] if extras else None
    return QueuedResult(f[row], violations.item(row), g, errors.get(row), call, extra)


class RunState:
    """An `Optimiser` that does not check what it is told."""

    def __init__(self, problem: Problem, settings: Settings, workers: Workers) -> None:
        self.problem = problem
        self.settings = settings
        self.workers = workers
        self.identity = identity_of(problem) | stored_settings(settings)
        self._signs = np.where(problem.maximise, -1.0, 1.0)
        self.strategy = self._new_strategy()
        self.history = History(problem, settings, self._signs)
        self._stall = Stall(settings, problem.objectives)
        # Ordered dicts, since a plain one is slow to find its first entry after many have left.
        self.out: OrderedDict[int, Floats] = OrderedDict()  # asked for, and not yet told
        self.arrived: OrderedDict[int, QueuedResult] = OrderedDict()  # of those that are out
        # The rest of a batch that the budget cut short: a longer run would go on with these.
        self._beyond_budget = np.empty((0, problem.variables))
        self.failures = Failures()
        self.witnesses = Witnesses()
        self._penalties = Penalties()
        self._space = space_of(problem)
        self._extras = Extras()
        self._late_faults: dict[int, str] = {}  # of results that proved to be penalties
        self.is_trusted = False  # for a test problem, whose values need no second look
        self.log: Log | None = None
        self.journal: list[Callable[[], object]] | None = None  # to do each step again
        self._asked = self.told = 0
        self._started = working_clock()
        if settings.known is not None:
            self._adopt(settings.known.rows)

    def _new_strategy(self) -> Strategy:
        problem = self.problem
        settings = self.settings
        if settings.evaluates_itself:
            return OwnStrategy(problem, settings, self.workers)
        if settings.algorithm in BASELINES:
            return PymooStrategy(problem, settings, self.workers)
        kind = AutoStrategy if settings.algorithm == AUTO else NativeStrategy
        kind = SurrogateStrategy if settings.surrogate else kind
        return kind(problem, settings, self._signs, self.workers)

    def _adopt(self, rows: list[KnownRow]) -> None:
        """Take in results that cost no budget, under ids below 0."""
        self.witnesses.front_is_foreign = True
        values = [[*(f * self._signs).tolist(), *g.tolist()] for _, f, _, g, _ in rows]
        for number, (x, *_) in enumerate(rows):
            if not self._penalties.fault_in(values[number]):
                self._penalties.note(~number, x, values[number])
        for number, (x, f, violation, g, extra) in enumerate(rows):
            has_failed = np.isnan(f).any() or self._penalties.fault_in(values[number])
            self.strategy.accept(~number, x, None if has_failed else f * self._signs, violation, g)
            self._keep_extra(x, g, extra)
            self.strategy.select(0)

    def _keep_extra(self, x: Floats, constraints: Floats, extra: Extra | None) -> None:
        """The values of constraints that have names are among them."""
        named = zip(self.problem.constraint_names or (), constraints.tolist(), strict=False)
        if whole := dict(named) | (extra or {}):
            self._extras.add(x, whole)
            self._extras.tidy(self.strategy.remembered)

    def _failure(self, candidate_id: int, x: Floats, fault: str) -> Failure:
        return Failure(candidate_id, self._space.values(x[None])[0].tolist(), fault)

    @property
    def stop_reason(self) -> StopReason:
        """Why the run has ended, if it has. One that stalls still waits for pending candidates."""
        if self.told == self.settings.evaluations:
            return StopReason.EVALUATIONS
        has_ended = self._stall.has_stalled and not self.out
        return StopReason.STALL if has_ended else StopReason.RUNNING

    @property
    def any_worked(self) -> bool:
        return self.told > self.failures.count or any(
            arrival.fault is None for arrival in self.arrived.values()
        )

    def keep_log(self, log: Log) -> None:
        self.log = log
        log.late_faults = self._late_faults

    def hand_out(self, count: int | None) -> tuple[range, Floats]:
        budget = self.settings.evaluations
        x = self._beyond_budget
        left = sys.maxsize if budget is None else budget - self._asked
        if self._stall.has_stalled:
            left = 0
        elif count is not None:
            left = min(left, count)
        if left and not len(x):
            usual = min(self.strategy.usual_count(self._asked), left + MOST_HELD)
            x = self.strategy.propose(self._asked, usual if count is None else left)
        if len(x) > left or len(self._beyond_budget):
            x, self._beyond_budget = x[:left], x[left:]
        start = self._asked
        self._asked = self._asked + len(x)
        for row in range(len(x)):
            self.out[start + row] = x[row]
        if self.journal is not None:
            self.journal.append(partial(self.hand_out, count))
        return range(start, self._asked), x.copy()

    def hand_in(self, x: Floats) -> tuple[range, Floats]:
        """Give ids to an algorithm's own candidates, as far as the run may still make any."""
        left = 0 if self._stall.has_stalled else (self.settings.evaluations or 0) - self._asked
        x = x[:left]
        start = self._asked
        self._asked = self._asked + len(x)
        self.out.update(enumerate(x, start))
        if self.journal is not None:
            self.journal.append(partial(self.hand_in, x))
        return range(start, self._asked), x.copy()

    def take_population(self, members: Members) -> None:
        assert isinstance(self.strategy, OwnStrategy)
        self.strategy.reported = members
        if self.journal is not None:
            self.journal.append(partial(self.take_population, members))
        if self.history.has(self.told):  # which was taken before the algorithm had chosen
            self.history.record(self.told, members.feasible, self.workers)

    def leave_out(self, seconds: float) -> None:
        self._started += seconds

    def receive(self, candidate_ids: list[int], attempt: Evaluations) -> None:
        """Keep the results of one call until they are told."""
        for row, candidate_id in enumerate(candidate_ids):
            self.arrived[candidate_id] = row_of(attempt, row, candidate_ids[0])

    def log_arrived(self) -> None:
        """Log the untold results of a run that stops here. Resumed, it writes them again."""
        untold = sorted(self.arrived.items()) if self.log else ()
        for place, (number, arrival) in enumerate(untold, self.told + 1):
            assert self.log is not None
            fault = self.fault_of(arrival)
            self.log.add(
                LogRow(place, number, self.out[number], *arrival[:3], fault, arrival.extra)
            )

    def fault_of(self, arrival: QueuedResult) -> str | None:
        values = [*(arrival.f * self._signs).tolist(), *arrival.constraints.tolist()]
        return arrival.fault or self._penalties.fault_in(values)

    def accept(self, candidate_id: int, arrival: QueuedResult) -> bool:
        """Tell a result to the algorithm. Returns whether it has failed, or may have."""
        x = self.out.pop(candidate_id)
        fault = arrival.fault
        f, violation, constraints, _, _, extra = arrival
        minimised = f * self._signs
        self.arrived.pop(candidate_id, None)
        self.told += 1
        if self.journal is not None:
            self.journal.append(partial(self.accept, candidate_id, arrival))
        is_suspect = False
        if fault is None and not self.is_trusted:
            values = minimised.tolist() + constraints.tolist()
            if not self._penalties.is_usual(values):
                fault = self._penalties.fault_in(values) or self._judge(candidate_id, x, values)
                is_suspect = self._penalties.suspects(candidate_id)
            if fault is None and not is_suspect:
                self.witnesses.note(x, f, violation, constraints)
        if fault is None:
            self.strategy.accept(candidate_id, x, minimised, violation, constraints)
            if extra or self.problem.constraint_names:
                self._keep_extra(x, constraints, extra)
        else:
            self.failures.add(self._failure(candidate_id, x, fault))
            self.strategy.accept(candidate_id, x, None, 0.0, constraints)
        if self.log is not None:
            self.log.add(
                LogRow(self.told, candidate_id, x, f, violation, constraints, fault, extra)
            )
        self.run_due_selection()
        return is_suspect or fault is not None

    def _judge(self, candidate_id: int, x: Floats, values: list[float]) -> str | None:
        """The fault of a result that reveals a penalty. Earlier ones that had it are taken back."""
        if not (failed := self._penalties.note(candidate_id, x, values)):
            return None
        own = failed.pop(candidate_id, (x, None))[1]
        for number, (point, fault) in sorted(failed.items()):
            if number >= 0:
                self.failures.add(self._failure(number, np.array(point), fault))
                self._late_faults[number] = fault
        limits = np.array(self._penalties.limits(len(values)))
        self.strategy.discard(limits)
        self.history.discard(limits[: len(self._signs)])
        self._stall.discard(limits[: len(self._signs)])
        kept = (w for w in self.witnesses.points if not self.fault_of(QueuedResult(*w[1:])))
        self.witnesses.points = list(kept)
        return own

    def run_due_selection(self) -> None:
        """Do the slow part of telling. If time runs out within it, a resumed run does it again."""
        self.strategy.select(self.told)
        if self.told and self.history.is_due(self.told):
            self.history.record(self.told, self.strategy.members(self.told).feasible, self.workers)
        if self._stall.is_due(self.told):
            self._stall.check(self.told, self.strategy.members(self.told), self.workers)

    def result_for(self, reason: StopReason) -> Result:
        """The result as it stands. If time runs out here, even a completed run is unfinished."""
        strategy = self.strategy
        history = self.history.records
        members = front = None
        try:
            members = strategy.members(self.told)
            front = strategy.front(members, self.told)
            if not strategy.front_is_from_population:
                self.workers.monitor.check()  # or the choice of it may have been cut short
                history = self.history.ending_at(self.told, front.feasible, self.workers)
            elif not self.history.has(self.told):
                history = self.history.ending_at(self.told, members.feasible, self.workers)
        except TimeLimitError:
            reason = StopReason.TIME if reason in COMPLETE else reason
        if members is None or front is None:
            members = strategy.members(None)
            front = strategy.front(members, None)
        # After a callback these are left out, since which have arrived depends on the workers.
        untold = sorted(self.arrived) if reason in (StopReason.TIME, StopReason.OUTAGE) else []
        worked, failures = self._with_untold(untold)
        if len(worked.x):
            with suppress(TimeLimitError):
                front = front.joined(worked).front(self.workers.monitor)
        front = front.once_each()
        entries = np.array(history, float).reshape(-1, 3)
        return Result(
            x=self._space.values(front.x),
            extras=self._extras.of(front.x),
            f=front.f * self._signs,
            violation=front.violation,
            population_x=self._space.values(members.x),
            population_f=members.f * self._signs,
            history=entries[:, :2].copy(),
            history_stderr=entries[:, 2].copy(),
            history_ref=self.history.ref,
            failures=tuple(failures.first),
            failure_causes=failures.causes,
            failed=failures.count,
            settings=dict(self.identity),
            evaluations=self.told + len(untold),
            seed=self.settings.seed,
            seconds=working_clock() - self._started,
            stop_reason=reason,
            **self._names(),
        )

    def _names(self) -> dict[str, Any]:
        return {name: getattr(self.problem, name) for name in ("objective_names", "variable_names")}

    def _with_untold(self, candidate_ids: list[int]) -> tuple[Members, Failures]:
        worked = []
        failures = Failures(self.failures.first, self.failures.causes)
        for candidate_id in candidate_ids:
            x, arrival = self.out[candidate_id], self.arrived[candidate_id]
            if (fault := self.fault_of(arrival)) is None:
                worked.append((x, arrival.f * self._signs, arrival.violation))
                self._keep_extra(x, arrival.constraints, arrival.extra)
            else:
                failures.add(self._failure(candidate_id, x, fault))
        return Members.of(worked, self.problem), failures

    def checkpoint(self) -> bytes:
        state = {
            "format": FORMAT,
            "version": VERSION,
            "settings": self.identity,
            "names": self._names(),
            "asked": self._asked,
            "told": self.told,
            "failures": self.failures.first,
            "failure_causes": self.failures.causes,
            "late_faults": list(self._late_faults.items()),
            "penalties": self._penalties.stored(),
            "pending": [[candidate_id, x.tolist()] for candidate_id, x in self.out.items()],
            "arrived": [
                [candidate_id, a.f.tolist(), a.violation, a.fault, a.constraints.tolist(), a.extra]
                for candidate_id, a in self.arrived.items()
            ],
            "witnesses": self.witnesses.stored(),
            "extras": self._extras.stored(),
            "held": self._beyond_budget.tolist(),
            "seconds": working_clock() - self._started,
            "history": self.history.state(),
            "strategy": self.strategy.state(),
            "stall": self._stall.state(),
        }
        return json.dumps(state).encode()

    def restore(self, state: State) -> None:
        self._asked = state["asked"]
        self.told = state["told"]
        self._stall.restore(state["stall"], state["settings"].get("stall"), self.told, self.workers)
        self.failures = Failures(state["failures"], state["failure_causes"])
        self._late_faults = dict(state["late_faults"])
        self._penalties = Penalties(state["penalties"])
        self.witnesses = Witnesses(state["witnesses"])
        self._restore_candidates(state)
        self._started = working_clock() - state["seconds"]
        self.history.restore(state["history"])
        self.strategy = self._new_strategy()
        self.strategy.restore(state["strategy"], self.told)
        self._extras = Extras(state.get("extras", ()))
        self._follow_goals(state["settings"])

    def _follow_goals(self, stored: dict[str, Any]) -> None:
        """Goals may change, so the settings list the earlier ones, and until when they held."""
        earlier = stored.get("earlier_goals", [])
        if stored.get("goals") != self.settings.goals:
            earlier = [*earlier, [self.told, stored.get("goals")]]
            self._stall.start_again()
            if isinstance(self.strategy, AutoStrategy):
                self.strategy.recall_members(self.told)
        if earlier:
            self.identity["earlier_goals"] = earlier

    def _restore_candidates(self, state: State) -> None:
        """Any that are out beyond a budget that the run lacked before are held."""
        budget = self.settings.evaluations
        out = state["pending"]
        allowed = len(out) if budget is None else budget - self.told
        self.out = OrderedDict((candidate_id, np.array(x)) for candidate_id, x in out[:allowed])
        held = [*(x for _, x in out[allowed:]), *state["held"]]
        self._beyond_budget = np.array(held).reshape(-1, self.problem.variables)
        self._asked -= len(out[allowed:])
        self.arrived = OrderedDict(
            (number, QueuedResult(np.array(f), violation, np.array(g), error, number, *extra))
            for number, f, violation, error, g, *extra in state["arrived"]
            if number in self.out
        )
