"""The actor that does whole runs, and scores fronts. It writes nothing: all goes to the driver."""

import math
import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

from hvdist.actors.base import Actor
from hvdist.actors.shipping import received
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.experiments.config import Plan
from hvdist.experiments.dispatch import within_a_chunk
from hvdist.experiments.indicators import ScoringOrder, score
from hvdist.experiments.run_file import DONE, FAILED, TIMEOUT, Record, RunFile, run_file
from hvdist.experiments.score_settings import ScoreSettings
from hvdist.moea.evaluation import LocalEvaluator
from hvdist.moea.loop import Loop
from hvdist.moea.problem_data import Fingerprints
from hvdist.moea.pymoo_algorithms import import_pymoo
from hvdist.moea.result import COMPLETE, Result, StopReason
from hvdist.moea.run_state import RunState
from hvdist.moea.settings import BASELINES
from hvdist.moea.signals import Interrupted
from hvdist.moea.timed_function import calling
from hvdist.watch import Watch

SCORING_SECONDS = 2.0  # a front that takes longer is stored first, and scored later
OUT_OF_TIME = "the time limit was reached"


class Order(NamedTuple):
    plan: int
    instance: int
    record: Record  # its names and settings
    checkpoint: dict[str, Any] | None
    fingerprints: Fingerprints  # as the driver has the problem


class Delivery(NamedTuple):
    status: str | None  # None while the run is unfinished
    file: RunFile | None
    checkpoint: bytes | None = None
    error: str | None = None


def failure(record: Record, status: str, error: str) -> Delivery:
    return Delivery(status, run_file(record | {"status": status, "error": error}), error=error)


@contextmanager
def _alarm(watch: Watch) -> Iterator[None]:
    """Break into a user's function that runs on past the time limit."""
    if watch.limit == math.inf:
        yield
        return
    has_alarms, timers = hasattr(signal, "SIGALRM"), []
    number = signal.SIGALRM if has_alarms else signal.SIGINT  # Windows has only the second

    def set_for(seconds: float) -> None:
        if has_alarms:
            signal.setitimer(signal.ITIMER_REAL, seconds)
        else:
            timers.append(threading.Timer(seconds, signal.raise_signal, [number]))
            timers[-1].start()

    def ring(*_: object) -> None:
        if (left := limit - watch.elapsed) <= 0:
            raise Interrupted
        set_for(min(left + 1, 1e8, threading.TIMEOUT_MAX))  # compiling does not count

    limit, earlier = watch.limit, signal.signal(number, ring)
    try:
        set_for(min(limit + 1, 1e8, threading.TIMEOUT_MAX))
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0) if has_alarms else timers[-1].cancel()
        signal.signal(number, earlier or signal.SIG_DFL)


class RunnerActor(Actor):
    def set_up(self, setup: bytes) -> None:
        """It has the plan of each cell, and the score settings of each instance, if known."""
        self._plans: list[Plan]
        self._plans, self._score_settings = received(setup)

    def run(self, orders: list[Order]) -> tuple[list[Delivery], float]:
        return within_a_chunk(self._delivery, orders)

    def score(self, orders: list[ScoringOrder]) -> tuple[list[RunFile], float]:
        return within_a_chunk(lambda order: order.scored(self._score_settings, 1), orders)

    def _delivery(self, order: Order) -> Delivery:
        try:
            return self._one(order)
        except (Exception, SystemExit) as error:
            record = order.record | {"traceback": "".join(traceback.format_exception(error))}
            return failure(record, FAILED, f"{type(error).__name__}: {error}")
        except Interrupted:
            return failure(order.record, TIMEOUT, OUT_OF_TIME)

    def _one(self, order: Order) -> Delivery:
        plan, score_settings = self._plans[order.plan], self._score_settings[order.instance]
        if plan.settings.algorithm in BASELINES:
            import_pymoo()  # or it would count as the run's time
        settings = replace(plan.settings, seed=order.record["seed"])
        state = RunState(plan.problem, settings, Workers(Watch(""), plan.threads, plan.device))
        state.history.may_estimate = True
        if score_settings is not None:
            state.history.ref = score_settings.ref
        if order.checkpoint is not None:
            state.restore(order.checkpoint)
        state.data.note(order.fingerprints)
        spent = order.checkpoint["seconds"] if order.checkpoint else 0.0
        watch = Watch(
            "", time_limit=None if plan.time_limit is None else max(1e-9, plan.time_limit - spent)
        )

        def slice_is_over() -> bool:
            return watch.elapsed > plan.checkpoint_seconds and state.any_worked

        with (
            calling(plan.problem, plan.evaluation_timeout, watch) as function,
            _alarm(watch),
        ):
            loop = Loop(state, LocalEvaluator(function), watch, callback=slice_is_over)
            result = loop.run()
        if result.stop_reason in COMPLETE:
            return Delivery(
                DONE,
                _finished(order, plan, score_settings, state, result, DONE),
                state.checkpoint(),
            )
        checkpoint = state.checkpoint() if loop.is_whole else None
        if result.stop_reason == StopReason.CALLBACK:
            return Delivery(None, None, checkpoint)
        file = _finished(order, plan, score_settings, state, result, TIMEOUT)
        return Delivery(TIMEOUT, file, checkpoint, OUT_OF_TIME)


def _finished(
    order: Order,
    plan: Plan,
    score_settings: ScoreSettings | None,
    state: RunState,
    result: Result,
    status: str,
) -> RunFile:
    front = result.f[result.violation == 0]
    record = order.record | {
        "status": status,
        "evaluations": result.evaluations,
        "failed_evaluations": result.failed,
        "seconds": result.seconds,
    }
    if status == TIMEOUT:
        record["error"] = OUT_OF_TIME
    elif score_settings is not None:
        with suppress(TimeLimitError, ValueError):
            record["scores"] = score(front, score_settings, plan.threads, SCORING_SECONDS)
    return run_file(record, front, result, vars(state.data))
