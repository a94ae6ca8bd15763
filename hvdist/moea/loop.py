"""The loop of a run: ask, evaluate, tell, and now and then a checkpoint."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hvdist.errors import TimeLimitError
from hvdist.moea.evaluation import Evaluator
from hvdist.moea.optimiser import Optimiser
from hvdist.moea.result import Result, StopReason
from hvdist.moea.signals import Interrupted, Signals
from hvdist.problems.definition import Attempt, ShapeError
from hvdist.watch import Watch

GRACE_SECONDS = 0.5  # for the last selection and hypervolume, once time is up


@dataclass
class Loop:
    optimiser: Optimiser
    evaluator: Evaluator
    watch: Watch
    in_flight: int = 0  # candidates to keep out at all times; 0 to go batch by batch
    callback: Callable[[Optimiser], object] | None = None
    checkpoint: Callable[[], None] | None = None
    checkpoint_seconds: float = 60.0
    _first_error: BaseException | None = None

    def run(self) -> Result:
        optimiser, watch = self.optimiser, self.watch
        optimiser._workers.watch = watch
        with Signals(watch, wanted=self.checkpoint is not None) as signals:
            try:
                reason = self._steps(signals)
            except (TimeLimitError, Interrupted):
                reason = StopReason.TIME
            signals.at_once = False
            if self.checkpoint and (signals.received or reason != StopReason.EVALUATIONS):
                self.checkpoint()
        if optimiser._failed == optimiser.evaluations > 0:
            self._raise_failure()
        watch.limit = max(watch.limit, watch.elapsed + GRACE_SECONDS)
        return optimiser._result(reason)

    def _steps(self, signals: Signals) -> StopReason:
        optimiser, evaluator, watch = self.optimiser, self.evaluator, self.watch
        budget, saved = optimiser._settings.evaluations, time.monotonic()
        optimiser._catch_up()
        if optimiser._pending:
            evaluator.submit(list(optimiser._pending), optimiser.pending.x)
        while not optimiser.finished:
            done = optimiser.evaluations / budget if budget else watch.elapsed / (watch.limit or 1)
            watch.stage = (done, done)
            watch.check()
            out = len(optimiser._pending)
            if not out or out < self.in_flight:
                ids, x = optimiser.ask(self.in_flight - out if self.in_flight else None)
                if len(ids):
                    evaluator.submit(ids.tolist(), x)
            signals.at_once = True
            tickets, attempt = evaluator.collect()
            signals.at_once = False
            self._tell(tickets, attempt)
            if self.checkpoint and time.monotonic() - saved >= self.checkpoint_seconds:
                self.checkpoint()
                saved = time.monotonic()
            if self.callback and self.callback(optimiser) and not optimiser.finished:
                return StopReason.CALLBACK
        return StopReason.EVALUATIONS

    def _tell(self, tickets: list[int], attempt: Attempt) -> None:
        optimiser = self.optimiser
        for row, ticket in enumerate(tickets):
            error: Any = attempt.errors.get(row)
            none_worked = optimiser._failed == optimiser.evaluations
            if error is not None:
                if none_worked and isinstance(error, ShapeError):
                    raise ValueError(str(error)) from None
                self._first_error = self._first_error or error
                error = f"{type(error).__name__}: {error}"
            optimiser._accept(ticket, attempt.f[row], float(attempt.violation[row]), error)
            if (
                none_worked
                and optimiser._failed == optimiser.evaluations >= optimiser._settings.population
            ):
                self._raise_failure()

    def _raise_failure(self) -> None:
        count, first = self.optimiser.evaluations, self.optimiser._failures[0]
        summary = f"all of the first {count} evaluations failed"
        if self._first_error is None:
            raise ValueError(f"{summary}; at x = {first.x}, the problem {first.message}")
        self._first_error.add_note(f"hvdist: {summary}; this was the first error")
        self._first_error.__dict__["from_users_function"] = True
        raise self._first_error
