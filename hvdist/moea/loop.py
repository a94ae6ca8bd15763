"""The loop of a run: ask, evaluate, tell, and now and then a checkpoint."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hvdist.errors import ClusterError, TimeLimitError
from hvdist.moea.evaluation import Evaluator
from hvdist.moea.result import Result, StopReason
from hvdist.moea.run_state import RunState
from hvdist.moea.signals import Interrupted, Signals
from hvdist.monitor import Monitor
from hvdist.problems.function import Attempt, ShapeError

RESULT_SECONDS = 0.5  # granted beyond a time limit, for the last selection and hypervolume
TOLD_PER_TIME_CHECK = 2048  # results; so many that no usual batch is cut short
COSTLY_SECONDS = 1.0  # for each candidate: far above the milliseconds that a surrogate needs
COSTLY_CALLS = 2  # in a row before the advice, since a first call may be slow for importing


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
    advice: str = ""  # to be said once, if evaluations prove costly
    is_whole: bool = True  # False if the state was interrupted at an unknown line
    _is_waiting: bool = False  # for the evaluator or the callback, and so between two steps
    _saved: float = 0.0
    _costly_calls: int = 0
    _first_error: BaseException | None = None

    def run(self) -> Result:
        state, monitor = self.state, self.monitor
        state.workers.monitor = monitor
        with Signals(monitor, wanted=self.checkpoint is not None) as signals:
            try:
                reason = self._steps(signals)
            except TimeLimitError:
                reason = StopReason.TIME
            except Interrupted:
                reason, self.is_whole = StopReason.TIME, self._is_waiting
            except BaseException as error:
                if self.checkpoint and (self._is_waiting or isinstance(error, ClusterError)):
                    self._stop(signals)
                raise
            self._stop(signals)
        if state.failed == state.told > 0 and not state.any_worked:
            self._raise_failure()
        monitor.limit = max(monitor.limit, monitor.elapsed + RESULT_SECONDS)
        return state.result(reason)

    def _steps(self, signals: Signals) -> StopReason:
        state, evaluator = self.state, self.evaluator
        self._saved = time.monotonic()
        state.catch_up()
        if unevaluated := [
            candidate_id for candidate_id in state.pending if candidate_id not in state.arrived
        ]:
            evaluator.submit(unevaluated, np.array([state.pending[t] for t in unevaluated]))
        while not state.finished:
            self._check()
            out, wanted = len(state.pending), self.in_flight() if self.in_flight else 0
            if not out or out < wanted:
                ids, x = state.ask(wanted - out if wanted else None)
                if len(ids):
                    evaluator.submit(list(ids), x)
            candidate_id = self._due() if state.arrived else None
            while candidate_id is None:
                self._is_waiting, signals.at_once = True, evaluator.is_local
                evaluated = evaluator.collect()
                self._is_waiting = signals.at_once = False
                state.receive(*evaluated)
                if self.advice:
                    self._advise(evaluated[1])
                if (candidate_id := self._due()) is None:
                    self._save_if_due()
            self._tell_from(candidate_id)
            self._save_if_due()
            if self.callback is not None:
                self._is_waiting = True
                if self.callback() and not state.finished:
                    return StopReason.CALLBACK
                self._is_waiting = False
        return state.stop_reason

    def _due(self) -> int | None:
        state = self.state
        candidate_id = next(iter(state.arrived if self.in_flight else state.pending), None)
        return candidate_id if candidate_id in state.arrived else None

    def _advise(self, attempt: Attempt) -> None:
        is_costly = attempt.seconds > COSTLY_SECONDS * len(attempt.f)
        self._costly_calls = self._costly_calls + 1 if is_costly else 0
        if self._costly_calls == COSTLY_CALLS:
            self.monitor.say(self.advice)
            self.advice = ""

    def _save_if_due(self) -> None:
        if self.checkpoint and time.monotonic() - self._saved >= self.checkpoint_seconds:
            self.checkpoint(False)
            self._saved = time.monotonic()

    def _stop(self, signals: Signals) -> None:
        signals.at_once = False
        for evaluated in self.evaluator.finished():
            self.state.receive(*evaluated)
        if self.checkpoint:
            self.checkpoint(True)

    def _check(self) -> None:
        budget, monitor = self.state.settings.evaluations, self.monitor
        done = self.state.told / budget if budget else monitor.elapsed / (monitor.limit or 1)
        monitor.stage = (done, done)
        monitor.check()

    def _tell_from(self, first: int) -> None:
        """Tell this result, and the others that came from the same call."""
        state, told = self.state, 0
        candidate_id: int | None = first
        call = state.arrived[first].call
        while candidate_id is not None and (arrival := state.arrived[candidate_id]).call == call:
            if (told := told + 1) % TOLD_PER_TIME_CHECK == 0:
                self._check()
            none_worked = state.told == state.failed
            if isinstance(error := arrival.error, BaseException):
                if none_worked and isinstance(error, ShapeError):
                    raise ValueError(str(error)) from None
                self._first_error = self._first_error or error
            state.accept(candidate_id, arrival)
            if none_worked and state.failed == state.told >= state.settings.starting_population:
                self._raise_failure()
            candidate_id = self._due() if state.arrived else None

    def _raise_failure(self) -> None:
        count, first = self.state.told, self.state.failures[0]
        summary = f"all of the first {count} evaluations failed"
        if self._first_error is None:
            raise ValueError(f"{summary}; at x = {first.x}, the problem {first.message}")
        self._first_error.add_note(f"hvdist: {summary}; this was the first error")
        self._first_error.__dict__["from_users_function"] = True
        raise self._first_error
