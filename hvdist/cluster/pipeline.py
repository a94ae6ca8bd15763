"""Driving a job through the actors: GPUs make limit sets, and CPUs turn them into volumes.

The driver passes on references, so limit sets travel from actor to actor. Any task can be done
again from the job alone, which is all that recovery needs.
"""

import itertools
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import ray

from hvdist.actors.cpu import CpuActor
from hvdist.actors.gpu import GpuActor
from hvdist.arrays import Floats
from hvdist.cluster.link import HeadLostError
from hvdist.cluster.pool import IDLE_SECONDS, Hiring, Pool, Reply
from hvdist.errors import ClusterError, warn
from hvdist.gpu.devices import stream_count, warn_of_failure
from hvdist.watch import POLL_SECONDS, Watch
from hvdist.work.jobs import Job
from hvdist.work.scheduler import Scheduler, next_slice
from hvdist.work.tally import Tally
from hvdist.work.tasks import with_sets

SPARE_LOSSES = 20  # beyond a few for each actor: a job that keeps killing workers must end
SHARED_IDLE_SECONDS = 1.0
ROWS_PER_GPU = 100_000


class Pipeline:
    def __init__(self, hiring: Hiring, most_cpus: float, most_gpus: float) -> None:
        self._link, self._census, self._streams = hiring.link, hiring.census, stream_count()
        self.cpus = Pool(hiring, CpuActor, None, {"CPU": 1}, most_cpus)
        self.gpus = Pool(
            hiring, GpuActor, self._streams, {"GPU": 1}, most_gpus, slots=self._streams
        )
        self._losses, self._used, self._is_over = 0, time.monotonic(), False
        self._keys = itertools.count()
        self._turn = threading.Lock()

    def close(self) -> None:
        with self._turn:
            self.cpus.close()
            self.gpus.close()

    def release_if_idle(self) -> None:
        """Between calls, and sooner if another driver is waiting."""
        allowed = SHARED_IDLE_SECONDS if self._census.is_shared else IDLE_SECONDS
        if self._turn.acquire(blocking=False):
            if time.monotonic() - self._used > allowed:
                self.cpus.close()
                self.gpus.close()
            self._turn.release()

    def run(self, job: Job, scheduler: Scheduler, tally: Tally, watch: Watch, device: str) -> None:
        """Do the job. If workers or head are lost, warn and leave the rest in the scheduler.

        `device` says who makes the limit sets: "cpu", "gpu" or "both".
        """
        with self._own_turn(watch):
            with self._link.open():
                self._losses, shared, key = 0, ray.put(job), next(self._keys)
            while not scheduler.finished:
                watch.check(1 - scheduler.remaining / job.count)
                busy = self.cpus.ready - len(self.cpus.idle)
                self.cpus.want(max(1, self.cpus.room, busy + scheduler.spare_tasks))
                if not self._is_staffed():
                    break
                gpus = self._staff_gpus(scheduler.spare_tasks) if device != "cpu" else 0
                scheduler.workers, scheduler.streams = max(1, self.cpus.room), self._streams * gpus
                scheduler.cpus_make_sets = device != "gpu" or not gpus
                self._hand_out(shared, key, scheduler)
                for reply in self.cpus.replies(self.gpus):
                    self._take_in(reply, scheduler, tally)
        scheduler.start_afresh()

    def two_objectives(self, points: Floats, ref: Floats, watch: Watch) -> Floats | None:
        with self._own_turn(watch):
            while self._staff_gpus(0) and not self.gpus.idle:
                watch.check()
                self.gpus.replies()
            if self.gpus.idle:
                self.gpus.call(None, "two_objectives", points, ref)
                while not (replies := self.gpus.replies()):
                    watch.check()
                if replies[0].error is not None:
                    self._retire(replies[0])
                return replies[0].value
        return None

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
            self.gpus.abandon()
            self._used = time.monotonic()
            self._turn.release()

    def _is_staffed(self) -> bool:
        try:
            self.cpus.require_members()
            streams = self._streams * len(self.gpus.members)
            if self._losses > SPARE_LOSSES + 3 * len(self.cpus.members) + streams:
                raise ClusterError(f"workers were lost {self._losses} times")
        except ClusterError as error:
            if not self._losses or isinstance(error, HeadLostError):
                raise
            warn(f"{error}; this machine finishes the job")
            return False
        return True

    def _staff_gpus(self, waiting_rows: int) -> int:
        """How many can be counted on. More are asked for while each would have much to do."""
        if room := self.gpus.room:
            self.gpus.want(max(room, waiting_rows // ROWS_PER_GPU))
            try:
                self.gpus.require_members()
            except HeadLostError:
                raise
            except ClusterError as error:
                self.gpus.most = 0
                self.gpus.close()
                warn_of_failure(error)
        return self.gpus.room

    def _hand_out(self, shared: Any, key: int, scheduler: Scheduler) -> None:
        while scheduler.streams and self.gpus.idle and (rows := scheduler.take_for_gpu()):
            self.gpus.call(rows, "make", shared, key, rows, attachment=True)
        while self.cpus.idle and (task := scheduler.take()):
            sets, bare = getattr(task, "sets", None), with_sets(task, None)
            self.cpus.call(task, "work", shared, bare, sets, next_slice(scheduler))

    def _take_in(self, reply: Reply, scheduler: Scheduler, tally: Tally) -> None:
        task = reply.tag
        if reply.pool is self.gpus:
            scheduler.finish_on_gpu(task, reply.value or 0, reply.attachment)
            if reply.error is not None:
                self._retire(reply)
        elif reply.lost:
            self._losses += 1
            scheduler.give_back(task)
        elif reply.error is not None:
            raise reply.error
        else:
            outcomes, rest, seconds = reply.value
            for outcome in outcomes:
                tally.add(outcome)
            rest = [with_sets(left, getattr(task, "sets", None)) for left in tally.wanted(rest)]
            scheduler.finish(task, rest, seconds)

    def _retire(self, reply: Reply) -> None:
        """A dead GPU actor is replaced, but a GPU that fails is not used again."""
        assert reply.error is not None
        if reply.lost:
            self._losses += 1
            if not self.gpus.room and self.gpus.members:
                self.gpus.close()
                warn_of_failure(reply.error)
        elif reply.member in self.gpus.members:
            self.gpus.most = self.gpus.room - 1
            self.gpus.dismiss(reply.member)
            warn_of_failure(reply.error)
