"""The actor that does whole runs, and scores fronts. It writes nothing: all goes to the driver."""

import signal
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

from hvdist.actors.base import Actor
from hvdist.actors.shipping import received
from hvdist.arrays import Floats
from hvdist.engine.method_choice import hypervolume_is_quick
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.estimates import estimate_hypervolume
from hvdist.experiments.config import Plan
from hvdist.experiments.indicators import ScoreSettings, score, scoring_outcome
from hvdist.experiments.run_file import DONE, FAILED, TIMEOUT, Record, record_bytes
from hvdist.moea.evaluation import LocalEvaluator
from hvdist.moea.loop import Loop
from hvdist.moea.optimiser import Optimiser, state_of
from hvdist.moea.problem_data import Fingerprints
from hvdist.moea.result import COMPLETE, Result, StopReason
from hvdist.moea.run_state import RunState
from hvdist.moea.signals import Interrupted
from hvdist.moea.timed_function import calling
from hvdist.problems.definition import function_of
from hvdist.problems.shapes import sample_front
from hvdist.problems.suites import SuiteProblem
from hvdist.watch import Watch

CHUNK_SECONDS = 0.5  # after which finished runs go back to be stored, whatever else was ordered
SCORING_SECONDS = 2.0  # a front that takes longer is stored first, and scored later
OUT_OF_TIME = "the time limit was reached"


class Order(NamedTuple):
    plan: int
    record: Record  # its names and settings
    score_settings: ScoreSettings | None
    checkpoint: dict[str, Any] | None
    fingerprints: Fingerprints  # as the driver has the problem


class Delivery(NamedTuple):
    status: str | None  # None while the run is unfinished
    data: bytes | None  # its file
    checkpoint: bytes | None = None
    error: str | None = None


def failure(record: Record, status: str, error: str) -> Delivery:
    return Delivery(status, record_bytes(record | {"status": status, "error": error}), error=error)


@contextmanager
def _alarm(seconds: float | None) -> Iterator[None]:
    """Break into a user's function that runs on past the time limit."""

    def ring(*_: object) -> None:
        raise Interrupted

    if seconds is None:
        yield
        return
    delay, has_alarms = min(seconds + 1, 1e8, threading.TIMEOUT_MAX), hasattr(signal, "SIGALRM")
    number = signal.SIGALRM if has_alarms else signal.SIGINT  # Windows has only the second
    earlier, timer = (
        signal.signal(number, ring),
        threading.Timer(delay, signal.raise_signal, [number]),
    )
    try:
        signal.setitimer(signal.ITIMER_REAL, delay) if has_alarms else timer.start()
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0) if has_alarms else timer.cancel()
        signal.signal(number, earlier or signal.SIG_DFL)


class RunnerActor(Actor):
    def set_up(self, setup: bytes) -> None:
        self._plans: list[Plan] = received(setup)
        self._warm: set[int] = set()

    def run(self, orders: list[Order]) -> tuple[list[Delivery], float]:
        """Deliveries for the first of the orders, and the time that they took."""
        deliveries: list[Delivery] = []
        started = time.monotonic()
        for order in orders:
            try:
                deliveries.append(self._one(order))
            except (Exception, SystemExit) as error:
                trace = "".join(traceback.format_exception(error))
                deliveries.append(
                    failure(
                        order.record | {"traceback": trace},
                        FAILED,
                        f"{type(error).__name__}: {error}",
                    )
                )
            except Interrupted:
                deliveries.append(failure(order.record, TIMEOUT, OUT_OF_TIME))
            if time.monotonic() - started > CHUNK_SECONDS:
                break
        return deliveries, time.monotonic() - started

    def score(
        self, fronts: list[tuple[Floats, ScoreSettings, float | None]]
    ) -> tuple[list[Record], float]:
        started = time.monotonic()
        outcomes = [
            scoring_outcome(front, score_settings, 1, limit)
            for front, score_settings, limit in fronts
        ]
        return outcomes, time.monotonic() - started

    def _one(self, order: Order) -> Delivery:
        plan = self._plans[order.plan]
        if order.plan not in self._warm:
            _warm_up(plan)
            self._warm.add(order.plan)
        settings = replace(plan.settings, seed=order.record["seed"])
        state = RunState(plan.problem, settings, Workers(Watch(""), plan.threads, plan.device))
        state.history.may_estimate = True
        if order.score_settings is not None:
            state.history.ref = order.score_settings.ref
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
            _alarm(None if plan.time_limit is None else watch.limit),
        ):
            loop = Loop(state, LocalEvaluator(function), watch, callback=slice_is_over)
            result = loop.run()
        if result.stop_reason in COMPLETE:
            return Delivery(DONE, _finished(order, plan, state, result, DONE), state.checkpoint())
        checkpoint = state.checkpoint() if loop.is_whole else None
        if result.stop_reason == StopReason.CALLBACK:
            return Delivery(None, None, checkpoint)
        file = _finished(order, plan, state, result, TIMEOUT)
        return Delivery(TIMEOUT, file, checkpoint, OUT_OF_TIME)


def _finished(order: Order, plan: Plan, state: RunState, result: Result, status: str) -> bytes:
    front = result.f[result.violation == 0]
    record = order.record | {
        "status": status,
        "evaluations": result.evaluations,
        "failed_evaluations": result.failed,
        "seconds": result.seconds,
    }
    if status == TIMEOUT:
        record["error"] = OUT_OF_TIME
    elif order.score_settings is not None:
        with suppress(TimeLimitError, ValueError):
            record["scores"] = score(front, order.score_settings, plan.threads, SCORING_SECONDS)
    return record_bytes(record, front, result, vars(state.data))


def _warm_up(plan: Plan) -> None:
    """Load or compile the kernels, so that it does not count as a run's time."""
    problem = SuiteProblem("dtlz2", max(2, plan.problem.objectives), None, None)
    if isinstance(plan.problem, SuiteProblem):
        plan.problem.evaluate(plan.problem.lower)
    ref = 5.0 if isinstance(plan.settings.selection_ref, list) else None
    quick = hypervolume_is_quick(plan.settings.population, problem.objectives)
    population = 12 if plan.settings.rtol is None else min(plan.settings.population, 300)
    settings: dict[str, Any] = {
        "population": population,
        "evaluations": (20 if plan.settings.surrogate else 150) + population,
        "seed": 0,
        "selection_ref": ref,
        "rtol": plan.settings.rtol,
        "surrogate": plan.settings.surrogate,
    }
    optimiser = Optimiser(problem, plan.settings.algorithm, threads=1, **settings)
    Loop(state_of(optimiser), LocalEvaluator(function_of(problem)), Watch("")).run()
    if not quick:  # the history is estimated
        for size in (5, 1000):
            estimate_hypervolume(
                sample_front("linear", size, problem.objectives, seed=0), 2, samples=1, seed=0
            )
