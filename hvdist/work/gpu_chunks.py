"""Sharing a job's rows among GPUs, in chunks that each finishes whole.

CPUs take no chunk, since they give other digits. A chunk whose GPU fails or hangs goes to another
GPU. Only what none of them will do is left in the scheduler, for the CPUs. The threads of one
machine and the Ray pipeline both drive this by calling `step` with the time.
"""

import itertools
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

from hvdist.work.gpus import Gpu, GpuFaults
from hvdist.work.scheduler import Scheduler
from hvdist.work.tally import Tally
from hvdist.work.tasks import Outcome, Rows

# One chunk fills a GPU, and the others keep it full while that one waits for the host or ends.
CHUNKS_IN_FLIGHT = 3
START_SECONDS = 10.0  # to wait for a GPU's context; a few are usual
COMPILE_SECONDS = 60.0  # and then for the kernels, which a busy host is slow to compile
ARRIVAL_SECONDS = 60.0  # for a cluster to start a GPU's actor, while no other GPU works
# That a GPU may hold chunks without any answer. Volumes answer several times a second. Walks, by
# their count of instructions, need some seconds at most.
SILENT_SECONDS = 30.0

_keys = itertools.count(1)


class ChunkedJob(NamedTuple):
    """A job for a method of `Device`, which is given the shared argument, a key and `arguments`.

    It answers with the rows' numbers, with the rows whose limit sets it has made, or with None if
    it is to be called again.
    """

    method: str
    arguments: Callable[[Rows], tuple[Any, ...]]
    scheduler: Scheduler
    tally: Tally
    chunk_rows: int | None = None  # by default, as many as the scheduler's chunk has
    chunks_in_flight: int | None = None  # by default CHUNKS_IN_FLIGHT
    patience: float = 1.0  # in SILENT_SECONDS


class _Held(NamedTuple):
    gpu: Gpu
    rows: Rows
    since: float


class _WarmUp(NamedTuple):
    since: float
    context: Future[Any]
    kernels: Future[Any]


class GpuChunks:
    """The GPUs' work for one call: a series of jobs, each of which is begun and then awaited.

    `warming` is the call that prepares a GPU, and gives the most rows of a chunk. Before the first
    job, what is awaited is that one GPU is warm.
    """

    is_awaited = True
    share_done = 0.0
    spare_tasks = 0  # for which a cluster may add GPUs
    # A large argument of every call, and the reference to it that a cluster sends in its place.
    shared: Any = None
    shipped: Any = None

    def __init__(self, faults: GpuFaults, *warming: Any) -> None:
        self.faults = faults
        self.wake: Callable[[Any], None] = lambda _: None  # is called when a GPU answers
        self.warm_answers: dict[Gpu, Any] = {}
        self._warming = warming
        self._key = next(_keys)
        self._job: ChunkedJob | None = None
        self._warm_ups: dict[Gpu, _WarmUp] = {}
        self._held: dict[Future[Any], _Held] = {}
        self._unanswered: dict[Future[Any], Gpu] = {}
        self._last_heard: dict[Gpu, float] = {}
        self._without_since: float | None = None

    def begin(self, job: ChunkedJob) -> None:
        self._job = job
        self._rows = job.scheduler.remaining
        self.is_awaited = True

    def step(self, gpus: list[Gpu], now: float, more_to_come: bool = False) -> None:
        if (job := self._job) is not None:
            self._take_in_answers(job, now)
        warm = [gpu for gpu in gpus if self.faults.allow(gpu, now) and self._is_warm(gpu, now)]
        if job is None:
            self.is_awaited = not warm and self._may_yet_work(gpus, now, more_to_come)
            return
        while warm and self._feed(job, min(warm, key=self._chunks_on), len(warm), now):
            pass
        self.share_done = 1 - job.scheduler.remaining / max(1, self._rows)
        self.spare_tasks = job.scheduler.spare_tasks
        self.is_awaited = not job.scheduler.finished and self._may_yet_work(gpus, now, more_to_come)
        job.scheduler.left_to_gpus = self.is_awaited

    def close(self, delay: float = 0.0) -> None:
        """Have the GPUs give their memory back: now, and again after any answer still to come.

        With a `delay`, they keep it so long for a next job.
        """

        def release(gpu: Gpu, *_: Any) -> None:
            gpu.call("forget", self._key, delay)

        busy = {future: gpu for future, gpu in self._unanswered.items() if not future.done()}
        for gpu, warm_up in self._warm_ups.items():
            is_stuck = gpu.idle_streams <= 0 and gpu in busy.values()
            if warm_up.context.done() and not warm_up.context.exception() and not is_stuck:
                release(gpu)
        for future, gpu in busy.items():
            future.add_done_callback(partial(release, gpu))

    def _is_warm(self, gpu: Gpu, now: float) -> bool:
        if gpu not in self._warm_ups:
            self._warm_ups[gpu] = _WarmUp(
                now, gpu.call_once("start"), gpu.call_once(*self._warming)
            )
            self._expect(gpu, self._warm_ups[gpu].kernels)
        since, context, kernels = self._warm_ups[gpu]
        if not kernels.done():
            if now - since > START_SECONDS + (COMPILE_SECONDS if context.done() else 0.0):
                gpu.cool_down(kernels, now)
        elif error := kernels.exception():
            self.faults.give_up(gpu, error)
        else:
            self.warm_answers[gpu] = kernels.result()
        return gpu in self.warm_answers

    def _may_yet_work(self, gpus: list[Gpu], now: float, more_to_come: bool) -> bool:
        """A cluster's next GPU is worth a long wait, since CPUs may need hours for these rows."""
        if self._held or any(self.faults.allow(gpu, now) for gpu in gpus):
            self._without_since = None
            return True
        if self._without_since is None:
            self._without_since = now
        is_overdue = now - self._without_since > ARRIVAL_SECONDS
        if more_to_come and is_overdue:
            self.faults.add("no GPU has come")
        return more_to_come and not is_overdue

    def _chunks_on(self, gpu: Gpu) -> int:
        return sum(held.gpu is gpu for held in self._held.values())

    def _feed(self, job: ChunkedJob, gpu: Gpu, gpus: int, now: float) -> bool:
        chunks, most = (
            self._chunks_on(gpu),
            min(job.chunks_in_flight or CHUNKS_IN_FLIGHT, gpu.streams),
        )
        if chunks >= most or job.scheduler.made_chunks >= most * gpus:  # more would fill the memory
            return False
        if job.chunk_rows is None:
            job.scheduler.workers = gpus
        size = min(job.chunk_rows or job.scheduler.chunk, self.warm_answers[gpu])
        if (rows := job.scheduler.take_rows(size)) is None:
            return False
        if not chunks:
            self._last_heard[gpu] = now
        self._send(job, _Held(gpu, rows, now))
        return True

    def _send(self, job: ChunkedJob, held: _Held) -> None:
        shared = self.shared if self.shipped is None else self.shipped
        future = held.gpu.call(job.method, shared, self._key, *job.arguments(held.rows))
        self._held[future] = held
        self._expect(held.gpu, future)

    def _expect(self, gpu: Gpu, future: Future[Any]) -> None:
        self._unanswered = {f: g for f, g in self._unanswered.items() if not f.done()}
        self._unanswered[future] = gpu
        future.add_done_callback(self.wake)

    def _take_in_answers(self, job: ChunkedJob, now: float) -> None:
        for future, held in list(self._held.items()):
            if future.done():
                del self._held[future]
                self._last_heard[held.gpu] = now
                self._take_in(job, future, held, now)
            elif now - self._last_heard[held.gpu] > job.patience * SILENT_SECONDS:
                del self._held[future]
                job.scheduler.give_back(held.rows)
                held.gpu.cool_down(future, now)

    def _take_in(self, job: ChunkedJob, future: Future[Any], held: _Held, now: float) -> None:
        gpu, rows, since = held
        if error := future.exception():
            job.scheduler.give_back(rows)
            self.faults.give_up(gpu, error)
        elif (answer := future.result()) is None:
            self._send(job, held)
        elif isinstance(answer, Rows):
            job.scheduler.finish(rows, [Rows(answer.stop, rows.stop), answer])
        else:
            job.tally.add(Outcome(rows.start, answer, rows.pieces))
            job.scheduler.finish(rows, (), 0.0 if job.chunk_rows else now - since)
