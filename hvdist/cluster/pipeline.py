"""Driving a job through the actors: CPU actors, and a crew of GPU actors.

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
from hvdist.cluster.link import HeadLostError
from hvdist.cluster.pool import IDLE_SECONDS, USUAL_TIMEOUT, Hiring, Pool, Reply
from hvdist.errors import ClusterError, warn
from hvdist.watch import POLL_SECONDS, Watch
from hvdist.work.crew import Crew, Duty
from hvdist.work.jobs import Job
from hvdist.work.scheduler import Scheduler, next_slice
from hvdist.work.tally import Tally
from hvdist.work.tasks import with_sets

SPARE_LOSSES = 20  # beyond a few for each actor: a job that keeps killing workers must end
SHARED_IDLE_SECONDS = 1.0


def _kernels_of(job: Job) -> object:
    """Equal for jobs that run the same kernels."""
    source = getattr(getattr(job, "roots", job), "source", None)
    return type(job), type(source), getattr(source, "shape", None)


class Pipeline:
    def __init__(self, hiring: Hiring, most_cpus: float, most_gpus: float) -> None:
        self._link, self._census = hiring.link, hiring.census
        self.cpus = Pool(hiring, CpuActor, None, {"CPU": 1}, most_cpus)
        self.gpus = GpuPool(hiring, most_gpus)
        self._losses, self._used, self._is_over = 0, time.monotonic(), False
        self._turn = threading.Lock()
        # Until a kind of job has had an answer, its actors are compiling: that is not on its clock.
        self._compiled: set[object] = set()

    def close(self) -> None:
        """End its actors. A later call starts others."""
        with self._turn:
            self.cpus.close()
            self.gpus.close()

    def release_if_idle(self) -> None:
        """Between calls, and sooner if another driver is waiting."""
        allowed = SHARED_IDLE_SECONDS if self._census.is_shared else IDLE_SECONDS
        if self._turn.acquire(blocking=False):
            try:
                if time.monotonic() - self._used > allowed:
                    self.cpus.close()
                    self.gpus.close()
            finally:
                self._turn.release()

    def run(
        self, job: Job, scheduler: Scheduler, tally: Tally, watch: Watch, crew: Crew | None
    ) -> None:
        """Do the job. If workers or head are lost, warn and leave the rest in the scheduler."""
        with self._own_turn(watch):
            with self._link.open():
                self._losses, shared = 0, ray.put(job)
            scheduler.workers = max(1, self.cpus.room)
            scheduler.start_boldly()
            kind = _kernels_of(job)
            if crew is not None:
                crew.shipped = shared
            while not scheduler.finished:
                watch.check(1 - scheduler.remaining / job.count)
                busy = self.cpus.ready - len(self.cpus.idle)
                self.cpus.want(max(1, self.cpus.room, busy + scheduler.spare_tasks))
                if not self._is_staffed(watch):
                    break
                scheduler.workers = max(1, self.cpus.room)
                if crew is not None:
                    self.gpus.step(crew, scheduler.spare_tasks)
                while self.cpus.idle and (task := scheduler.take()):
                    sets, bare = getattr(task, "sets", None), with_sets(task, None)
                    self.cpus.call(task, "work", shared, bare, sets, next_slice(scheduler, task))
                is_busy, waited = self.cpus.ready > len(self.cpus.idle), watch.elapsed
                for reply in () if scheduler.finished else self.cpus.replies(self.gpus):
                    self._take_in(reply, scheduler, tally)
                if is_busy and kind not in self._compiled:
                    watch.leave_out(watch.elapsed - waited)
                    self._compiled |= {kind} if scheduler.worked or self._losses else set()
            if crew is not None and scheduler.finished:
                self._attend(crew, watch)

    def attend(self, duty: Duty, watch: Watch) -> None:
        with self._own_turn(watch):
            self._attend(duty, watch)

    def _attend(self, duty: Duty, watch: Watch) -> None:
        while duty.is_awaited:
            watch.check()
            for reply in self.gpus.replies():
                self.gpus.answer(reply)
            self.gpus.step(duty, 0)
        duty.close()

    @contextmanager
    def _own_turn(self, watch: Watch) -> Iterator[None]:
        while not self._turn.acquire(timeout=POLL_SECONDS):
            watch.check()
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

    def _is_staffed(self, watch: Watch) -> bool:
        try:
            self.cpus.require_members(watch, USUAL_TIMEOUT if self._losses else math.inf)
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
            outcomes, rest, seconds = reply.value
            for outcome in outcomes:
                # It arrives read-only, for which Numba would compile again.
                tally.add(copy.deepcopy(outcome))
            rest = [with_sets(left, getattr(task, "sets", None)) for left in tally.wanted(rest)]
            scheduler.finish(task, rest, seconds)
