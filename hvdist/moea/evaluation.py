"""Evaluating candidates: in this process, or on Ray actors."""

import math
from collections import deque
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from hvdist.actors.shipping import pickle_for_workers
from hvdist.cluster.connection import Connection
from hvdist.cluster.executor import Call, Executor, WorkerLost
from hvdist.engine.workers import Workers
from hvdist.errors import ClusterError
from hvdist.inputs.arrays import Floats
from hvdist.moea.evaluating_actor import EvaluatingActor
from hvdist.problems.function import Evaluations, ProblemFunction
from hvdist.runtime.monitor import Monitor

Evaluated = tuple[list[int], Evaluations]
# A call that takes longer gains from an actor, to which a call itself takes about 1.5 ms.
WORTH_SENDING_SECONDS = 0.005
SLOW_CALLS = 3  # in a row before actors are used, since the first may be slow for importing


class Evaluator(Protocol):
    @property
    def is_local(self) -> bool:
        """Whether `collect` runs the user's function itself, and does not just wait for it."""

    def capacity(self) -> int:
        """How many calls can be under way at once."""

    def submit(self, ids: list[int], x: Floats) -> None: ...

    def submit_first(self, number: int, x: Floats) -> None:
        """Submit one candidate, ahead of those that wait."""

    def collect(self) -> Evaluated:
        """Wait for the next results, in whatever order they come."""

    def finished(self) -> list[Evaluated]:
        """The results that are there without waiting, for a run that is being stopped."""


class LocalEvaluator:
    def __init__(self, function: ProblemFunction) -> None:
        self._function = function
        self.waiting: deque[tuple[list[int], Floats]] = deque()
        self._partly_done: list[Evaluated] = []  # of a batch that failed, and is tried row by row

    @property
    def is_local(self) -> bool:
        return True

    def capacity(self) -> int:
        return 1

    def submit_first(self, number: int, x: Floats) -> None:
        self.waiting.appendleft(([number], x[None]))

    def submit(self, ids: list[int], x: Floats) -> None:
        if self._function.row_by_row:  # one at a time, so that a checkpoint loses at most one
            self.waiting.extend(
                ([candidate_id], x[row : row + 1]) for row, candidate_id in enumerate(ids)
            )
        else:
            self.waiting.append((ids, x))

    def collect(self) -> Evaluated:
        ids, x = self.waiting.popleft()
        if len(ids) == 1:
            return ids, self._function.attempt(x)

        def keep(so_far: Evaluations) -> None:
            self._partly_done = [(ids[: len(so_far.f)], so_far)]

        attempt = self._function.attempt(x, keep)
        self._partly_done = []
        return ids, attempt

    def finished(self) -> list[Evaluated]:
        return self._partly_done


class RemoteEvaluator:
    """Actors pull candidates. One that kills its worker twice counts as a failed evaluation.

    Without a number of `workers`, there are as many as have work and room.
    """

    is_local = False

    def __init__(
        self,
        function: ProblemFunction,
        cluster: Connection,
        workers: int | None,
        is_asynchronous: bool,
        monitor: Monitor,
    ) -> None:
        self._function = function
        self._is_asynchronous = is_asynchronous
        self._monitor = monitor
        self._pool = cluster.pool(
            EvaluatingActor, pickle_for_workers(function), workers or math.inf
        )
        self._workers = workers
        self._executor = Executor(self._pool, "evaluate")
        self._done: deque[Evaluated] = deque()

    def close(self) -> None:
        self._pool.close()

    def capacity(self) -> int:
        return max(1, self._pool.room)

    def submit(self, ids: list[int], x: Floats) -> None:
        size = 1 if self._function.row_by_row else -(-len(ids) // self.capacity())
        for start in range(0, len(ids), size):
            rows = slice(start, start + size)
            self._executor.waiting.append(Call(ids[rows], x[rows], deaths_left=2))

    def submit_first(self, number: int, x: Floats) -> None:
        self._executor.waiting.appendleft(Call([number], x[None], deaths_left=2))

    def collect(self) -> Evaluated:
        while True:
            # An asynchronous run has work for any number of workers.
            wanted = math.inf if self._is_asynchronous else len(self._executor)
            self._pool.want(self._workers or wanted)
            self._executor.start_calls()
            if self._done:
                return self._done.popleft()
            self._monitor.check()
            self._pool.require_members(self._monitor)
            self._take_replies()

    def finished(self) -> list[Evaluated]:
        with suppress(ClusterError):
            while self._executor and self._take_replies():
                pass
        done = self._done
        self._done = deque()
        return list(done)

    def _take_replies(self) -> int:
        ended = self._executor.completed()
        for ids, value in ended:
            if isinstance(value, WorkerLost):
                self._done.append((ids, self._failure(len(ids), value.death)))
            else:
                self._done.append((ids, value))
        return len(ended)

    def _failure(self, rows: int, death: str) -> Evaluations:
        error = RuntimeError(f"the worker {death} twice while evaluating this candidate")
        f = np.full((rows, self._function.objectives), np.nan)
        return Evaluations(f, np.zeros(rows), dict.fromkeys(range(rows), error))


class SwitchingEvaluator:
    """Evaluates in this process until the function proves costly, and then on the cluster.

    The selection has the cluster until then, and loses it.
    """

    def __init__(self, function: ProblemFunction, selecting: Workers, monitor: Monitor) -> None:
        self._function = function
        self._selecting = selecting
        self._monitor = monitor
        self._local = LocalEvaluator(function)
        self._current: LocalEvaluator | RemoteEvaluator = self._local
        self._slow_calls = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._current, name)

    def close(self) -> None:
        if isinstance(self._current, RemoteEvaluator):
            self._current.close()

    def collect(self) -> Evaluated:
        evaluated = self._current.collect()
        is_slow = evaluated[1].seconds > WORTH_SENDING_SECONDS
        self._slow_calls = self._slow_calls + 1 if is_slow else 0
        if self._slow_calls == SLOW_CALLS and (cluster := self._selecting.cluster):
            with suppress(ValueError):  # a function that cannot travel stays here
                self._current = RemoteEvaluator(self._function, cluster, None, False, self._monitor)
                self._selecting.cluster = None
                while self._local.waiting:
                    self._current.submit(*self._local.waiting.popleft())
        return evaluated
