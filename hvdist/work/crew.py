"""The GPUs' part in a job: warming them up, feeding them, and taking work back from them.

A GPU holds no work until it is warm, and then each task for a short slice of time. So CPUs never
wait long for a good one. If they have nothing left to do and no answer comes, they take over.
The threads and the Ray pipeline both call `step`, with the time.
"""

import itertools
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from hvdist.work.jobs import BoxJob
from hvdist.work.scheduler import Scheduler
from hvdist.work.tally import Tally
from hvdist.work.tasks import Outcome, Task

SLICE_SECONDS = 0.25  # or a sixteenth of it, while there are too few tasks to go round
PATIENCE_SECONDS = 0.6  # of idle CPUs, with a GPU that holds work
START_SECONDS = 10.0  # that a call which asked for a GPU waits for one to warm up
HEAD_START_SECONDS = 0.015  # for the CPUs, in a job that is one of many: most end within it
REST = 20  # times the patience: so long is a slow GPU left alone, after its last answer

_keys = itertools.count(1)


class Done(NamedTuple):
    outcomes: list[Outcome]
    rest: list[Task]
    seconds: float


class LostError(Exception):
    """A GPU's actor died. That is no fault of the GPU's, and another takes its place."""


class Gpu:
    """What is known of one GPU, from job to job. `submit` calls a method of its `Device`."""

    def __init__(self, label: str, streams: int, submit: Callable[..., Future[Any]]) -> None:
        self.label, self.streams, self._submit = label, streams, submit
        self._open: set[Future[Any]] = set()
        self._late: list[Future[Any]] = []
        self._rests_until = 0.0
        self._warming: dict[tuple[Any, ...], Future[Any]] = {}

    @property
    def idle_streams(self) -> int:
        return self.streams - len(self._open)

    def call(self, method: str, *arguments: Any) -> Future[Any]:
        future = self._submit(method, *arguments)
        self._open.add(future)
        future.add_done_callback(self._open.discard)
        return future

    def warming(self, *kernels: Any) -> Future[Any]:
        """Starts it, unless that is under way or has gone well."""
        future = self._warming.get(kernels)
        if future is None or (future.done() and future.exception()):
            future = self._warming[kernels] = self.call("warm", *kernels)
        return future

    def rest(self, late: Future[Any], now: float) -> None:
        self._late.append(late)
        self.is_resting(now)

    def is_resting(self, now: float) -> bool:
        if self._late:
            self._rests_until = now + REST * PATIENCE_SECONDS
            self._late = [future for future in self._late if not future.done()]
        return now < self._rests_until


class Role(NamedTuple):
    volumes: bool  # the GPUs measure; if not, they only make limit sets for the CPUs
    awaited: bool = False  # they were asked for, so the call hears how their start went
    alone: bool = False  # CPUs take nothing that the GPUs could


class Faults:
    """The GPUs that one call, or one run, has given up; and what is yet to be said of them."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self.given_up: set[Gpu] = set()
        self._tell, self._told = tell, 0
        self._faults: list[str] = []

    def add(self, fault: str) -> None:
        if fault not in self._faults:
            self._faults.append(fault)

    def report(self) -> None:
        """On the caller's thread, since a warning belongs to a line of its program."""
        while self._told < len(self._faults):
            self._told += 1
            self._tell(self._faults[self._told - 1])

    def blame(self, gpu: Gpu, error: BaseException) -> None:
        if not (isinstance(error, LostError) or gpu in self.given_up):
            self.given_up.add(gpu)
            self.add(f"a GPU failed ({gpu.label}: {error}); the CPUs took over its work")

    def allow(self, gpu: Gpu, now: float) -> bool:
        if is_resting := gpu.is_resting(now):
            self.add(f"a GPU is slow or hangs ({gpu.label}); the CPUs took over its work")
        return not (is_resting or gpu in self.given_up)


class Duty:
    """Something for GPUs to do. Whoever drives it calls `step` until it is no longer awaited."""

    def __init__(self, faults: Faults, is_awaited: bool) -> None:
        self.faults, self.is_awaited = faults, is_awaited
        self.wake: Callable[[Any], None] = lambda _: None  # is called when a GPU answers
        self._started: float | None = None

    def step(self, gpus: list[Gpu], now: float, more_to_come: bool = False) -> None:
        raise NotImplementedError

    def _age(self, now: float) -> float:
        self._started = now if self._started is None else self._started
        return now - self._started


class Errand(Duty):
    """One call, on the first GPU that will do it. Its `answer` is None if none does in time."""

    def __init__(self, faults: Faults, *call: Any) -> None:
        super().__init__(faults, is_awaited=True)
        self._call, self.answer = call, None
        self._asked: tuple[Gpu, Future[Any]] | None = None

    def step(self, gpus: list[Gpu], now: float, more_to_come: bool = False) -> None:
        is_late = self._age(now) > START_SECONDS
        if self._asked is not None:
            gpu, future = self._asked
            if future.done() and (error := future.exception()):
                self.faults.blame(gpu, error)
            elif future.done():
                self.answer = future.result()
            elif is_late:
                gpu.rest(future, now)
            else:
                return
        usable = [gpu for gpu in gpus if self.faults.allow(gpu, now)]
        self.is_awaited = self.answer is None and not is_late and bool(usable or more_to_come)
        self._asked = None
        if self.is_awaited and usable:
            self._asked = usable[0], usable[0].call(*self._call)
            self._asked[1].add_done_callback(self.wake)


class Crew(Duty):
    def __init__(
        self, job: BoxJob, role: Role, scheduler: Scheduler, tally: Tally, faults: Faults
    ) -> None:
        super().__init__(faults, role.awaited)
        self.shipped: Any = job  # the job as it is sent to the GPUs
        self._shape, self._role, self._key = job.source.shape, role, next(_keys)
        self._scheduler, self._tally, self._moved = scheduler, tally, 0.0
        self._held: dict[Future[Done], tuple[Gpu, list[Task]]] = {}
        self._starts: dict[Gpu, Future[Any]] = {}
        scheduler.gpus_measure, scheduler.left_to_gpus = role.volumes, role.alone

    def step(self, gpus: list[Gpu], now: float, more_to_come: bool = False) -> None:
        if self._age(now) < HEAD_START_SECONDS and not self._role.awaited:
            return
        scheduler, is_late = self._scheduler, self._age(now) > START_SECONDS
        for future in [future for future in self._held if future.done()]:
            self._take_in(future)
            self._moved = now
        if not (self._held and scheduler.cpus_are_idle):
            self._moved = now
        elif now - self._moved > PATIENCE_SECONDS:
            self._take_back(now)
        warm = [gpu for gpu in gpus if self.faults.allow(gpu, now) and self._is_warm(gpu)]
        for gpu, start in self._starts.items() if is_late and self.is_awaited else ():
            if not start.done():
                gpu.rest(start, now)
        is_hopeful = any(self.faults.allow(gpu, now) for gpu in gpus) or more_to_come
        self.is_awaited &= is_hopeful and not (warm or is_late)
        scheduler.streams = sum(gpu.streams for gpu in warm)
        scheduler.left_to_gpus = self._role.alone and bool(warm or self.is_awaited)
        while warm and self._feed(max(warm, key=lambda gpu: gpu.idle_streams)):
            pass

    def close(self) -> None:
        """Let the GPUs free the job's memory."""
        for gpu, start in self._starts.items():
            if start.done() and gpu.idle_streams > 0:
                gpu.call("forget", self._key)

    def _is_warm(self, gpu: Gpu) -> bool:
        if (start := self._starts.get(gpu)) is None:
            start = self._starts[gpu] = gpu.warming(self._shape, self._role.volumes)
            if not start.done():
                start.add_done_callback(self.wake)
        if not start.done():
            return False
        if error := start.exception():
            self.faults.blame(gpu, error)
        return error is None

    def _feed(self, gpu: Gpu) -> bool:
        scheduler = self._scheduler
        if gpu.idle_streams < 1 or not (tasks := scheduler.take_for_gpu()):
            return False
        is_scarce = scheduler.spare_tasks < scheduler.workers
        seconds = SLICE_SECONDS / 16 if is_scarce else SLICE_SECONDS
        future = gpu.call("work", self.shipped, self._key, tasks, self._role.volumes, seconds)
        self._held[future] = gpu, tasks
        future.add_done_callback(self.wake)
        return True

    def _take_in(self, future: Future[Done]) -> None:
        gpu, tasks = self._held.pop(future)
        if error := future.exception():
            self._scheduler.finish_on_gpu(tasks, tasks)
            self.faults.blame(gpu, error)
            return
        outcomes, rest, seconds = future.result()
        for outcome in outcomes:
            self._tally.add(outcome)
        self._scheduler.finish_on_gpu(tasks, rest, seconds / (SLICE_SECONDS / 2))

    def _take_back(self, now: float) -> None:
        for future, (gpu, tasks) in self._held.items():
            self._scheduler.finish_on_gpu(tasks, tasks)
            gpu.rest(future, now)
        self._held, self._moved = {}, now
