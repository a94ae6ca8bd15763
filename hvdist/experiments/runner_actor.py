"""The actor that does whole runs, and scores fronts. It writes nothing: all goes to the driver."""

import traceback
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from hvdist.actors.base import Actor
from hvdist.actors.shipping import unpickle
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.experiments.config import RunSpec
from hvdist.experiments.dispatch import within_a_chunk
from hvdist.experiments.indicators import ScoringRequest, score
from hvdist.experiments.run_file import DONE, FAILED, TIMEOUT, Record, RunFile, run_file
from hvdist.experiments.score_settings import ScoreSettings
from hvdist.moea.evaluation import LocalEvaluator
from hvdist.moea.failures import message_of
from hvdist.moea.loop import Loop
from hvdist.moea.own_loop import OwnLoop, ReplayError
from hvdist.moea.pymoo_algorithms import import_pymoo
from hvdist.moea.result import COMPLETE, Result, StopReason
from hvdist.moea.run_state import RunState
from hvdist.moea.settings import BASELINES, PYMOOS_OWN_LOOPS
from hvdist.moea.signals import Interrupted, alarm
from hvdist.moea.stall import EarlierStallError
from hvdist.moea.timed_function import open_function
from hvdist.runtime.monitor import Monitor

SCORING_SECONDS = 2.0  # a front that takes longer is stored first, and scored later
OUT_OF_TIME = "the time limit was reached"


class RunRequest(NamedTuple):
    plan: int
    instance: int
    record: Record  # its names and settings
    checkpoint: dict[str, Any] | None

    @property
    def seconds(self) -> float | None:
        return self.record["time_limit"]


class RunReply(NamedTuple):
    status: str | None  # None while the run is unfinished
    file: RunFile | None
    checkpoint: bytes | None = None
    error: str | None = None


def failure(record: Record, status: str, error: str) -> RunReply:
    return RunReply(status, run_file(record | {"status": status, "error": error}), error=error)


class RunnerActor(Actor):
    def set_up(self, setup: bytes) -> None:
        """Take the plan of each cell, and the score settings of each instance where known."""
        self._plans: list[RunSpec]
        self._plans, self._score_settings = unpickle(setup)

    def run(self, requests: list[RunRequest]) -> tuple[list[RunReply], float]:
        return within_a_chunk(self._reply, requests)

    def score(self, requests: list[ScoringRequest]) -> tuple[list[RunFile], float]:
        return within_a_chunk(lambda request: request.scored(self._score_settings, 1), requests)

    def _reply(self, request: RunRequest) -> RunReply:
        try:
            with suppress(EarlierStallError, ReplayError):  # then its state is of no use
                return self._run_slice(request)
            return self._run_slice(request._replace(checkpoint=None))
        except (Exception, SystemExit) as error:
            record = request.record | {"traceback": "".join(traceback.format_exception(error))}
            return failure(record, FAILED, message_of(error))
        except Interrupted:
            return failure(request.record, TIMEOUT, OUT_OF_TIME)

    def _run_slice(self, request: RunRequest) -> RunReply:
        plan, score_settings = self._plans[request.plan], self._score_settings[request.instance]
        if plan.settings.algorithm in BASELINES + PYMOOS_OWN_LOOPS:
            import_pymoo()  # or it would count as the run's time
        settings = replace(plan.settings, seed=request.record["seed"])
        if request.checkpoint is not None and settings.known:
            settings = replace(settings, known=settings.known._replace(rows=[]))
        state = RunState(plan.problem, settings, Workers(Monitor(""), plan.threads, plan.device))
        state.history.may_estimate = True
        if score_settings is None:
            state.history.fronts = []
        else:
            state.history.ref = score_settings.ref
        if request.checkpoint is not None:
            state.restore(request.checkpoint)
        spent = request.checkpoint["seconds"] if request.checkpoint else 0.0
        monitor = Monitor(
            "", time_limit=None if plan.time_limit is None else max(1e-9, plan.time_limit - spent)
        )

        def slice_is_over() -> bool:
            return monitor.elapsed > plan.checkpoint_seconds and state.any_worked

        with (
            open_function(plan.problem, plan.evaluation_timeout, monitor) as function,
            alarm(monitor),
        ):
            loop = Loop(state, LocalEvaluator(function), monitor, callback=slice_is_over)
            if settings.evaluates_itself:  # it would have to be run again for each slice
                loop = OwnLoop(state, LocalEvaluator(function), monitor)
            result = loop.run()
        if result.stop_reason in COMPLETE:
            file = _finished(request, plan, score_settings, state, result, DONE)
            is_worth_keeping = not (settings.evaluates_itself and state.is_trusted)
            return RunReply(DONE, file, state.checkpoint() if is_worth_keeping else None)
        checkpoint = state.checkpoint() if loop.is_whole and state.any_worked else None
        if result.stop_reason == StopReason.CALLBACK:
            return RunReply(None, None, checkpoint)
        if loop.outage:
            return failure(request.record, FAILED, loop.outage)._replace(checkpoint=checkpoint)
        file = _finished(request, plan, score_settings, state, result, TIMEOUT)
        return RunReply(TIMEOUT, file, checkpoint, OUT_OF_TIME)


def _finished(
    request: RunRequest,
    plan: RunSpec,
    score_settings: ScoreSettings | None,
    state: RunState,
    result: Result,
    status: str,
) -> RunFile:
    front = result.f[result.violation == 0]
    record = request.record | {
        "status": status,
        "evaluations": result.evaluations,
        "failed_evaluations": result.failed,
        "seconds": result.seconds,
    }
    if status == TIMEOUT:
        record["error"] = OUT_OF_TIME
    elif score_settings is not None and score_settings.device == "cpu":
        with suppress(TimeLimitError, ValueError):
            record["scores"] = score(front, score_settings, plan.threads, SCORING_SECONDS)
    return run_file(record, front, result, state.witnesses, fronts=state.history.state()["fronts"])
