"""The loop of a run: ask, evaluate, tell, and now and then a checkpoint."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hvdist.errors import ClusterError, TimeLimitError
from hvdist.moea.evaluation import Evaluator
from hvdist.moea.result import Result, StopReason
from hvdist.moea.run_state import RunState
from hvdist.moea.signals import Interrupted, Signals
from hvdist.problems.function import Attempt, ShapeError
from hvdist.watch import Watch

GRACE_SECONDS = 0.5  # for the last selection and hypervolume, once time is up
TOLD_UNWATCHED = 2048  # results between two looks at the clock; no usual batch is cut short


@dataclass
class Loop:
    state: RunState
    evaluator: Evaluator
    watch: Watch
    in_flight: Callable[[], int] | None = None  # candidates to keep out; None to go by batches
    callback: Callable[[], object] | None = None
    checkpoint: Callable[[], None] | None = None
    checkpoint_seconds: float = 60.0
    _first_error: BaseException | None = None

    def run(self) -> Result:
        state, watch = self.state, self.watch
        state.workers.watch = watch
        with Signals(watch, wanted=self.checkpoint is not None) as signals:
            try:
                reason = self._steps(signals)
            except (TimeLimitError, Interrupted):
                reason = StopReason.TIME
            except ClusterError:
                signals.at_once = False
                if self.checkpoint:
                    self.checkpoint()
                raise
            signals.at_once = False
            if self.checkpoint and (signals.received or reason != StopReason.EVALUATIONS):
                self.checkpoint()
        if state.failed == state.told > 0:
            self._raise_failure()
        watch.limit = max(watch.limit, watch.elapsed + GRACE_SECONDS)
        return state.result(reason)

    def _steps(self, signals: Signals) -> StopReason:
        state, evaluator = self.state, self.evaluator
        saved = time.monotonic()
        state.catch_up()
        if state.pending:
            evaluator.submit(list(state.pending), state.pending_x())
        while not state.finished:
            self._check()
            out, wanted = len(state.pending), self.in_flight() if self.in_flight else 0
            if not out or out < wanted:
                ids, x = state.ask(wanted - out if wanted else None)
                if len(ids):
                    evaluator.submit(list(ids), x)
            signals.at_once = True
            tickets, attempt = evaluator.collect()
            signals.at_once = False
            self._tell(tickets, attempt)
            if self.checkpoint and time.monotonic() - saved >= self.checkpoint_seconds:
                self.checkpoint()
                saved = time.monotonic()
            if self.callback and self.callback() and not state.finished:
                return StopReason.CALLBACK
        return StopReason.EVALUATIONS

    def _check(self) -> None:
        budget, watch = self.state.settings.evaluations, self.watch
        done = self.state.told / budget if budget else watch.elapsed / (watch.limit or 1)
        watch.stage = (done, done)
        watch.check()

    def _tell(self, tickets: list[int], attempt: Attempt) -> None:
        state = self.state
        for row, ticket in enumerate(tickets):
            if (row + 1) % TOLD_UNWATCHED == 0:
                self._check()
            error: Any = attempt.errors.get(row)
            none_worked = not state.any_worked
            if error is not None:
                if none_worked and isinstance(error, ShapeError):
                    raise ValueError(str(error)) from None
                self._first_error = self._first_error or error
                error = f"{type(error).__name__}: {error}"
            state.accept(ticket, attempt.f[row], float(attempt.violation[row]), error)
            if none_worked and state.failed == state.told >= state.settings.starting_population:
                self._raise_failure()

    def _raise_failure(self) -> None:
        count, first = self.state.told, self.state.failures[0]
        summary = f"all of the first {count} evaluations failed"
        if self._first_error is None:
            raise ValueError(f"{summary}; at x = {first.x}, the problem {first.message}")
        self._first_error.add_note(f"hvdist: {summary}; this was the first error")
        self._first_error.__dict__["from_users_function"] = True
        raise self._first_error
