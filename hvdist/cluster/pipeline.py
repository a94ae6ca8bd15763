"""Driving a job through the CPU actors and the GPU actors.

The driver passes on references, so limit sets travel from actor to actor. Any task can be done
again from the job alone, which is all that recovery needs.
"""

import copy
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import ray

from hvdist.actors.cpu import CpuActor
from hvdist.cluster.gpu_pool import GpuPool
from hvdist.cluster.head_link import HeadLostError
from hvdist.cluster.pool import ACTOR_IDLE_SECONDS, USUAL_TIMEOUT, Pool, PoolContext
from hvdist.cluster.replies import Reply
from hvdist.errors import ClusterError, warn
from hvdist.runtime.interrupts import POLL_SECONDS
from hvdist.runtime.monitor import Monitor
from hvdist.work.gpu_chunks import GpuChunks
from hvdist.work.jobs import Job
from hvdist.work.scheduler import Scheduler
from hvdist.work.tally import Tally
from hvdist.work.tasks import with_sets

# Lost workers allowed beyond a few for each actor: a job that kills them must end.
SPARE_LOSSES = 20
ACTOR_CALL_SECONDS = 5e-4  # about the driver's own time for a call
SHARED_IDLE_SECONDS = 1.0  # before idle actors give their cores to another driver that is waiting


def _kernels_of(job: Job) -> object:
    """A key that is equal for jobs which run the same kernels."""
    source = getattr(getattr(job, "walked", job), "source", None)
    return type(job), type(source), getattr(source, "dims", None)


class Pipeline:
    def __init__(self, context: PoolContext, most_cpus: float, most_gpus: float) -> None:
        self._link = context.link
        self._resources = context.resources
        self.cpus = Pool(context, CpuActor, None, {"CPU": 1}, most_cpus)
        self.gpus = GpuPool(context, most_gpus)
        self._losses = 0
        self._used = time.monotonic()
        self._is_over = False
        self._turn = threading.Lock()
        # Until a kind of job has had an answer, its actors are compiling: that is not on its clock.
        self._compiled: set[object] = set()

    def close(self) -> None:
        """End its actors. A later call starts others."""
        with self._turn:
            self.cpus.close()
            self.gpus.close()

    def release_if_idle(self) -> None:
        """End the actors if no call has come for a while, and sooner if another driver waits."""
        allowed = SHARED_IDLE_SECONDS if self._resources.is_shared else ACTOR_IDLE_SECONDS
        if self._turn.acquire(blocking=False):
            try:
                if time.monotonic() - self._used > allowed:
                    self.cpus.close()
                    self.gpus.close()
            finally:
                self._turn.release()

    def run(
        self,
        job: Job,
        scheduler: Scheduler,
        tally: Tally,
        monitor: Monitor,
        chunks: GpuChunks | None,
    ) -> None:
        """Do the job. If workers or head are lost, warn and leave the rest in the scheduler."""
        with self._own_turn(monitor):
            with self._link.open():
                self._losses = 0
                shared = ray.put(job)
            scheduler.workers = max(1, self.cpus.room)
            scheduler.start_with_large_chunks()
            kind = _kernels_of(job)
            if chunks is not None:
                chunks.shipped = shared
            while not scheduler.finished:
                monitor.check(1 - scheduler.remaining / job.count)
                busy = self.cpus.ready - len(self.cpus.idle)
                self.cpus.want(max(1, self.cpus.room, busy + scheduler.spare_tasks))
                if not self._has_workers(monitor):
                    break
                scheduler.workers = max(1, self.cpus.room)
                if chunks is not None:
                    self.gpus.step(chunks)
                while self.cpus.idle and (task := scheduler.take()):
                    sets = getattr(task, "sets", None)
                    bare = with_sets(task, None)
                    allowed = scheduler.next_slice(task, ACTOR_CALL_SECONDS)
                    self.cpus.call(task, "work", shared, bare, sets, allowed)
                is_busy = self.cpus.ready > len(self.cpus.idle)
                waited = monitor.elapsed
                if not scheduler.finished:
                    for reply in self.cpus.replies(self.gpus):
                        self._take_in(reply, scheduler, tally)
                if is_busy and kind not in self._compiled:
                    monitor.leave_out(monitor.elapsed - waited)
                    if scheduler.worked or self._losses:
                        self._compiled.add(kind)

    def wait_for_gpus(self, chunks: GpuChunks, monitor: Monitor) -> None:
        with self._own_turn(monitor):
            if chunks.shipped is None and chunks.shared is not None:
                with self._link.open():
                    chunks.shipped = ray.put(chunks.shared)
            self.gpus.step(chunks)
            while chunks.is_awaited:
                monitor.check(chunks.share_done)
                for reply in self.gpus.replies():
                    self.gpus.answer(reply)
                self.gpus.step(chunks)

    def release_gpus(self, chunks: GpuChunks, delay: float) -> None:
        with self._own_turn(Monitor("")):
            chunks.close(delay)

    @contextmanager
    def _own_turn(self, monitor: Monitor) -> Iterator[None]:
        while not self._turn.acquire(timeout=POLL_SECONDS):
            monitor.check()
        try:
            self.cpus.restart_clock()
            self.gpus.restart_clock()
            yield
        except HeadLostError as error:
            if not self._is_over:
                self._is_over = True
                warn(f"{error}; this machine finishes the job, and does any later ones")
        finally:
            self.cpus.abandon()
            self.gpus.withdraw_demand()  # their calls are short, and a new actor would start cold
            self._used = time.monotonic()
            self._turn.release()

    def _has_workers(self, monitor: Monitor) -> bool:
        try:
            self.cpus.require_members(monitor, USUAL_TIMEOUT if self._losses else math.inf)
            if self._losses > SPARE_LOSSES + 3 * len(self.cpus.members):
                raise ClusterError(f"workers were lost {self._losses} times")
        except ClusterError as error:
            if not self._losses or isinstance(error, HeadLostError):
                raise
            warn(f"{error}; this machine finishes the job")
            return False
        return True

    def _take_in(self, reply: Reply, scheduler: Scheduler, tally: Tally) -> None:
        task = reply.tag
        if reply.pool is self.gpus:
            self.gpus.answer(reply)
        elif reply.lost:
            self._losses += 1
            scheduler.give_back(task)
        elif reply.error is not None:
            raise reply.error
        else:
            outcome, rest, seconds = reply.value
            tally.add(copy.deepcopy(outcome))  # it arrives read-only: Numba would compile again
            rest = [with_sets(left, getattr(task, "sets", None)) for left in tally.wanted(rest)]
            scheduler.finish(task, rest, seconds)
