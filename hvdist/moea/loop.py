"""The loop of a run: ask, evaluate, tell, and now and then a checkpoint."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hvdist.errors import ClusterError, TimeLimitError, mark_as_users
from hvdist.moea.evaluation import Evaluated, Evaluator
from hvdist.moea.failures import headline_of
from hvdist.moea.outages import OutageWatch
from hvdist.moea.result import Result, StopReason
from hvdist.moea.run_state import RunState, row_of
from hvdist.moea.signals import Interrupted, Signals
from hvdist.problems.definition import DEFINITION, is_built_in
from hvdist.problems.function import ShapeError
from hvdist.runtime.monitor import Monitor

RESULT_SECONDS = 0.5  # granted beyond a time limit, for the last selection and hypervolume
TOLD_PER_TIME_CHECK = 2048  # results; so many that no usual batch is cut short
PROBE = -1  # in place of an id, for a design that has worked before


class _OutageError(Exception):
    pass


@dataclass
class Loop:
    """Drives a `RunState` with an `Evaluator`.

    Results wait in the state until they are due, which is in the order asked unless the run is
    asynchronous. So a checkpoint has every evaluation that was made, wherever the run stops.
    """

    state: RunState
    evaluator: Evaluator
    monitor: Monitor
    in_flight: Callable[[], int] | None = None  # candidates to keep out; None to go by batches
    callback: Callable[[], object] | None = None
    checkpoint: Callable[[bool], None] | None = None  # is told whether it is the last
    checkpoint_seconds: float = 60.0
    is_whole: bool = True  # False if the state was interrupted at an unknown line
    outage: str = ""  # in words, if one has ended the run
    _watch: OutageWatch | None = None
    _is_waiting: bool = False  # for the evaluator or the callback, and so between two steps
    _saved: float = 0.0
    _first_error: BaseException | None = None

    def run(self) -> Result:
        state = self.state
        monitor = self.monitor
        state.workers.monitor = monitor
        state.is_trusted = is_built_in(state.identity[DEFINITION])
        with Signals(monitor, wanted=self.checkpoint is not None) as signals:
            try:
                reason = self._steps(signals)
            except TimeLimitError:
                reason = StopReason.TIME
            except _OutageError:
                reason = StopReason.OUTAGE
            except Interrupted:
                reason = StopReason.TIME
                self.is_whole = self._is_waiting
            except BaseException as error:
                if self.checkpoint and (self._is_waiting or isinstance(error, ClusterError)):
                    self._stop(signals)
                raise
            self._stop(signals)
        if state.failures.count == state.told > 0 and not state.any_worked:
            self._raise_failure()
        monitor.limit = max(monitor.limit, monitor.elapsed + RESULT_SECONDS)
        return state.result_for(reason)

    def _begin(self) -> None:
        state = self.state
        self._saved = time.monotonic()
        state.run_due_selection()
        self._watch = None if state.is_trusted else OutageWatch(state)
        if unevaluated := [number for number in state.out if number not in state.arrived]:
            self.evaluator.submit(unevaluated, np.array([state.out[n] for n in unevaluated]))

    def _steps(self, signals: Signals) -> StopReason:
        state = self.state
        self._begin()
        while state.stop_reason is StopReason.RUNNING:
            self._check()
            out = len(state.out)
            wanted = self.in_flight() if self.in_flight else 0
            if not out or out < wanted:
                ids, x = state.hand_out(wanted - out if wanted else None)
                if len(ids):
                    self.evaluator.submit(list(ids), x)
            if self._step(signals):
                return StopReason.CALLBACK
        return state.stop_reason

    def _step(self, signals: Signals) -> bool:
        """Tell the next results that are due. Returns whether the callback ends the run."""
        state = self.state
        candidate_id = self._due() if state.arrived else None
        while candidate_id is None:
            state.receive(*self._collect(signals))
            if (candidate_id := self._due()) is None:
                self._save_if_due()
        self._tell_from(candidate_id, signals)
        self._save_if_due()
        if self.callback is not None:
            self._is_waiting = True
            if self.callback() and state.stop_reason is StopReason.RUNNING:
                return True
            self._is_waiting = False
        return False

    def _collect(self, signals: Signals) -> Evaluated:
        self._is_waiting = True
        signals.at_once = self.evaluator.is_local
        evaluated = self.evaluator.collect()
        self._is_waiting = signals.at_once = False
        return evaluated

    def _test_for_outage(self, watch: OutageWatch, signals: Signals) -> None:
        """Candidates may well fail in a row, so a design that has worked before decides."""
        state = self.state
        worked = [point.x for point in state.witnesses.points] or state.strategy.members(None).x
        self.evaluator.submit_first(PROBE, worked[-1])
        while (evaluated := self._collect(signals))[0] != [PROBE]:
            state.receive(*evaluated)
        if (fault := state.fault_of(row_of(evaluated[1], 0))) is None:
            watch.accept_streak()
            return
        self.outage = (
            f"an outage: {watch.streak} evaluations in a row failed, and so did a design that had "
            f"worked before ({headline_of(fault)})"
        )
        raise _OutageError

    def _due(self) -> int | None:
        state = self.state
        candidate_id = next(iter(state.arrived if self.in_flight else state.out), None)
        return candidate_id if candidate_id in state.arrived else None

    def _save_if_due(self) -> None:
        if self.checkpoint and time.monotonic() - self._saved >= self.checkpoint_seconds:
            self.checkpoint(False)
            self._saved = time.monotonic()

    def _stop(self, signals: Signals) -> None:
        signals.at_once = False
        for evaluated in self.evaluator.finished():
            if evaluated[0] != [PROBE]:
                self.state.receive(*evaluated)
        if self.outage and self._watch:
            self._watch.rewind()
        if self.checkpoint:
            self.checkpoint(True)

    def _check(self) -> None:
        budget = self.state.settings.evaluations
        monitor = self.monitor
        done = self.state.told / budget if budget else monitor.elapsed / (monitor.limit or 1)
        monitor.stage = (done, done)
        monitor.check()

    def _tell_from(self, first: int, signals: Signals) -> None:
        """Tell this result, and the others that came from the same call."""
        state = self.state
        told = 0
        candidate_id: int | None = first
        call = state.arrived[first].call
        while candidate_id is not None and (arrival := state.arrived[candidate_id]).call == call:
            if (told := told + 1) % TOLD_PER_TIME_CHECK == 0:
                self._check()
            none_worked = state.told == state.failures.count
            if isinstance(error := arrival.error, BaseException):
                if none_worked and isinstance(error, ShapeError):
                    raise ValueError(str(error)) from None
                self._first_error = self._first_error or error
            has_failed = state.accept(candidate_id, arrival)
            if self._watch is not None and self._watch.note(has_failed):
                self._test_for_outage(self._watch, signals)
            if (
                none_worked
                and state.failures.count == state.told >= state.settings.starting_population
            ):
                self._raise_failure()
            candidate_id = self._due() if state.arrived else None

    def _raise_failure(self) -> None:
        count = self.state.told
        first = self.state.failures.first[0]
        summary = f"all of the first {count} evaluations failed"
        if self._first_error is None:
            raise ValueError(f"{summary}; at x = {first.x}, the problem {first.message}")
        mark_as_users(self._first_error, f"{summary}; this was the first error")
        raise self._first_error
