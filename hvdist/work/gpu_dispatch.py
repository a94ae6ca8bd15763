"""Dispatching work to GPUs: warming them up, feeding them, and taking work back from them.

A GPU holds no work until it is warm, and then each task only for a short slice of time. So CPUs
never wait long for a healthy one. If they have nothing left to do and no answer comes, they take
over. The threads of one machine and the Ray pipeline both drive this by calling `step` with the
time.
"""

import itertools
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

from hvdist.work.jobs import BoxJob
from hvdist.work.scheduler import Scheduler
from hvdist.work.tally import Tally
from hvdist.work.tasks import Outcome, Task

# For one call on a stream; a sixteenth of it while tasks are too few to go round.
SLICE_SECONDS = 0.25
PATIENCE_SECONDS = 0.6  # that CPUs stay idle before they take back a GPU's work: over two slices
START_SECONDS = 10.0  # that a call which asked for a GPU waits for its context; a few are usual
COMPILE_SECONDS = 60.0  # that it then waits for the kernels, which a busy host is slow to compile
# That CPUs work alone if no GPU was asked for: most jobs of a run end by then.
HEAD_START_SECONDS = 0.015
# A slow GPU gets no work for so many times PATIENCE_SECONDS after its last late answer: 12 seconds.
COOLDOWN_FACTOR = 20

_keys = itertools.count(1)


class GpuAnswer(NamedTuple):
    outcomes: list[Outcome]
    rest: list[Task]
    seconds: float


class GpuActorLostError(Exception):
    """A GPU's actor died. That is no fault of the GPU's, and another takes its place."""


class Gpu:
    """What is known of one GPU, from job to job. `submit` calls a method of its `Device`.

    Calls on different threads share it.
    """

    def __init__(self, label: str, streams: int, submit: Callable[..., Future[Any]]) -> None:
        self.label, self.streams, self._submit = label, streams, submit
        self._lock = threading.RLock()
        self._open: set[Future[Any]] = set()
        self._late: list[Future[Any]] = []
        self._cool_until = 0.0
        self._preparations: dict[tuple[Any, ...], Future[Any]] = {}

    @property
    def idle_streams(self) -> int:
        return self.streams - len(self._open)

    def call(self, method: str, *arguments: Any) -> Future[Any]:
        future = self._submit(method, *arguments)
        self._open.add(future)
        future.add_done_callback(self._open.discard)
        return future

    def starting(self) -> Future[Any]:
        return self.call_once("start")

    def warming(self, *kernels: Any) -> Future[Any]:
        return self.call_once("warm", *kernels)

    def cool_down(self, late: Future[Any], now: float) -> None:
        with self._lock:
            self._late.append(late)
            self.is_cooling_down(now)

    def is_cooling_down(self, now: float) -> bool:
        with self._lock:
            if self._late:
                self._cool_until = now + COOLDOWN_FACTOR * PATIENCE_SECONDS
                self._late = [future for future in self._late if not future.done()]
            return now < self._cool_until

    def call_once(self, *call: Any) -> Future[Any]:
        """Make the call, unless it is under way or has gone well."""
        with self._lock:
            future = self._preparations.get(call)
            if future is None or (future.done() and future.exception()):
                future = self._preparations[call] = self.call(*call)
            return future


class GpuRole(NamedTuple):
    volumes: bool  # the GPUs measure; if not, they only make limit sets for the CPUs
    awaited: bool = False  # they were asked for, so the call hears how their start went
    alone: bool = False  # CPUs take nothing that the GPUs could


class GpuFaults:
    """The GPUs that one call or run has given up, and the messages about them."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self.given_up: set[Gpu] = set()
        self._tell, self._told = tell, 0
        self._faults: list[str] = []

    def add(self, fault: str) -> None:
        if fault not in self._faults:
            self._faults.append(fault)

    def report(self) -> None:
        """Pass on new messages. Call it on the caller's thread, so warnings point to its
        program."""
        while self._told < len(self._faults):
            self._told += 1
            self._tell(self._faults[self._told - 1])

    def give_up(self, gpu: Gpu, error: BaseException) -> None:
        if not (isinstance(error, GpuActorLostError) or gpu in self.given_up):
            self.given_up.add(gpu)
            self.add(f"a GPU failed ({gpu.label}: {error}); the CPUs took over its work")

    def allow(self, gpu: Gpu, now: float) -> bool:
        if is_cooling_down := gpu.is_cooling_down(now):
            self.add(f"a GPU is slow or hangs ({gpu.label}); the CPUs took over its work")
        return not (is_cooling_down or gpu in self.given_up)


class WarmUp(NamedTuple):
    since: float
    context: Future[Any]
    kernels: Future[Any]


class GpuWork:
    """Work for GPUs. Call `step` until it is no longer awaited, and then `close`.

    `kernels` are the arguments of `Device.warm`.
    """

    share_done = 0.0
    spare_tasks = 0  # for which a cluster may add GPUs
    # A large argument of every call, and the reference to it that a cluster sends in its place.
    shared: Any = None
    shipped: Any = None

    def __init__(self, faults: GpuFaults, is_awaited: bool, *kernels: Any) -> None:
        self.faults, self.is_awaited, self._kernels = faults, is_awaited, kernels
        self.wake: Callable[[Any], None] = lambda _: None  # is called when a GPU answers
        self._key = next(_keys)
        self._started: float | None = None
        self._warm_ups: dict[Gpu, WarmUp] = {}
        self._unanswered: dict[Future[Any], Gpu] = {}

    def step(self, gpus: list[Gpu], now: float, more_to_come: bool = False) -> None:
        raise NotImplementedError

    def close(self) -> None:
        """Have the GPUs give their memory back: now, and again after any answer still to come."""
        for gpu, warm_up in self._warm_ups.items():
            is_stuck = gpu.idle_streams <= 0 and gpu in self._unanswered.values()
            if warm_up.context.done() and not warm_up.context.exception() and not is_stuck:
                self._release(gpu)
        for future, gpu in self._unanswered.items():
            future.add_done_callback(partial(self._release, gpu))

    def _release(self, gpu: Gpu, *_: Any) -> None:
        gpu.call("forget", self._key)

    def _age(self, now: float) -> float:
        self._started = now if self._started is None else self._started
        return now - self._started

    def _expect(self, gpu: Gpu, future: Future[Any]) -> None:
        self._unanswered = {f: g for f, g in self._unanswered.items() if not f.done()}
        if not future.done():
            self._unanswered[future] = gpu
        future.add_done_callback(self.wake)

    def _warm_up(self, gpu: Gpu) -> Future[Any]:
        return gpu.warming(*self._kernels)

    def _is_warm(self, gpu: Gpu, now: float) -> bool:
        if gpu not in self._warm_ups:
            self._warm_ups[gpu] = WarmUp(now, gpu.starting(), self._warm_up(gpu))
            self._expect(gpu, self._warm_ups[gpu].kernels)
        since, context, kernels = self._warm_ups[gpu]
        if not kernels.done():
            allowed = START_SECONDS + (COMPILE_SECONDS if context.done() else 0.0)
            if self.is_awaited and now - since > allowed:
                gpu.cool_down(kernels, now)
            return False
        if error := kernels.exception():
            self.faults.give_up(gpu, error)
        return error is None

    def _may_yet_work(self, gpus: list[Gpu], now: float, more_to_come: bool) -> bool:
        """Whether some GPU may yet do the work."""
        may_come = self._age(now) <= START_SECONDS and more_to_come
        return any(self.faults.allow(gpu, now) for gpu in gpus) or may_come


class SingleGpuCall(GpuWork):
    """One call, on the first GPU that will do it. Its `answer` is None if none does in time."""

    def __init__(self, faults: GpuFaults, *call: Any) -> None:
        super().__init__(faults, is_awaited=True)
        self._call, self.answer = call, None
        self._asked: tuple[Gpu, Future[Any], float] | None = None

    def step(self, gpus: list[Gpu], now: float, more_to_come: bool = False) -> None:
        if self._asked is not None:
            gpu, future, since = self._asked
            if not future.done():
                if now - since <= START_SECONDS:
                    return
                gpu.cool_down(future, now)
            elif error := future.exception():
                self.faults.give_up(gpu, error)
            else:
                self.answer, self.is_awaited = future.result(), False
                return
            self._asked = None
        first = next((gpu for gpu in gpus if self.faults.allow(gpu, now)), None)
        if first is not None and self._is_warm(first, now):
            self._asked = first, first.call(*self._call), now
            self._expect(*self._asked[:2])
        else:
            self.is_awaited = self._may_yet_work(gpus, now, more_to_come)


class GpuDispatcher(GpuWork):
    """Gives a job's tasks to the streams of all warm GPUs, beside the CPUs."""

    def __init__(
        self, job: BoxJob, role: GpuRole, scheduler: Scheduler, tally: Tally, faults: GpuFaults
    ) -> None:
        super().__init__(faults, role.awaited, job.source.dims, role.volumes)
        self.shared = job
        self._role, self._scheduler, self._tally, self._moved = role, scheduler, tally, 0.0
        self._held: dict[Future[GpuAnswer], tuple[Gpu, list[Task]]] = {}
        scheduler.gpus_measure, scheduler.left_to_gpus = role.volumes, role.alone

    def step(self, gpus: list[Gpu], now: float, more_to_come: bool = False) -> None:
        if self._age(now) < HEAD_START_SECONDS and not self._role.awaited:
            return
        scheduler = self._scheduler
        for future in [future for future in self._held if future.done()]:
            self._take_in(future)
            self._moved = now
        if not (self._held and scheduler.cpus_are_idle):
            self._moved = now
        elif now - self._moved > PATIENCE_SECONDS:
            self._take_back(now)
        warm = [gpu for gpu in gpus if self.faults.allow(gpu, now) and self._is_warm(gpu, now)]
        self.is_awaited &= self._may_yet_work(gpus, now, more_to_come) and not warm
        scheduler.streams = sum(gpu.streams for gpu in warm)
        for gpu in warm:
            scheduler.full_launch = max(scheduler.full_launch, self._warm_ups[gpu].kernels.result())
        scheduler.left_to_gpus = self._role.alone and bool(warm or self.is_awaited)
        while warm and self._feed(max(warm, key=lambda gpu: gpu.idle_streams)):
            pass

    def _feed(self, gpu: Gpu) -> bool:
        scheduler = self._scheduler
        if gpu.idle_streams < 1 or not (tasks := scheduler.take_for_gpu()):
            return False
        is_scarce = scheduler.spare_tasks < scheduler.workers
        seconds = SLICE_SECONDS / 16 if is_scarce else SLICE_SECONDS
        job = self.shipped or self.shared
        future = gpu.call("work", job, self._key, tasks, self._role.volumes, seconds)
        self._held[future] = gpu, tasks
        self._expect(gpu, future)
        return True

    def _take_in(self, future: Future[GpuAnswer]) -> None:
        gpu, tasks = self._held.pop(future)
        if error := future.exception():
            self._scheduler.finish_on_gpu(tasks, tasks)
            self.faults.give_up(gpu, error)
            return
        outcomes, rest, seconds = future.result()
        for outcome in outcomes:
            self._tally.add(outcome)
        self._scheduler.finish_on_gpu(tasks, rest, seconds / (SLICE_SECONDS / 2))

    def _take_back(self, now: float) -> None:
        for future, (gpu, tasks) in self._held.items():
            self._scheduler.finish_on_gpu(tasks, tasks)
            gpu.cool_down(future, now)
        self._held, self._moved = {}, now
