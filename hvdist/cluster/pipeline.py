"""Driving a job through the actors: GPUs make limit sets, and CPUs turn them into volumes.

The driver passes on references, so limit sets travel from actor to actor. Any task can be done
again from the job alone, which is all that recovery needs.
"""

import itertools
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import ray

from hvdist.actors.cpu import CpuActor
from hvdist.actors.gpu import GpuActor
from hvdist.arrays import Floats
from hvdist.cluster.pool import Pool, Reply
from hvdist.errors import ClusterError, warn
from hvdist.gpu.devices import stream_count, warn_of_failure
from hvdist.watch import POLL_SECONDS, Watch
from hvdist.work.jobs import Job
from hvdist.work.scheduler import Scheduler, next_slice
from hvdist.work.tally import Tally
from hvdist.work.tasks import with_sets

RECOUNT_SECONDS = 5.0  # how often to look for nodes that have joined
SPARE_LOSSES = 20  # beyond a few for each actor: a job that keeps killing workers must end


class Capacity(Protocol):
    """What the cluster allows just now."""

    @property
    def cpus(self) -> int: ...

    @property
    def gpus(self) -> int: ...


class Pipeline:
    def __init__(self, cluster: Capacity, timeout: float) -> None:
        self._cluster, self._streams = cluster, stream_count()
        self.cpus = Pool(CpuActor, None, timeout, num_cpus=1)
        self.gpus = Pool(GpuActor, self._streams, timeout, self._streams, num_cpus=0, num_gpus=1)
        self._failed_gpus = self._losses = 0
        self._keys = itertools.count()
        self._turn = threading.Lock()

    def close(self) -> None:
        with self._turn:
            self.cpus.close()
            self.gpus.close()

    def run(self, job: Job, scheduler: Scheduler, tally: Tally, watch: Watch, device: str) -> None:
        """Do the job. If the workers are lost, warn and leave the rest in the scheduler.

        `device` says who makes the limit sets: "cpu", "gpu" or "both".
        """
        use_gpus = device != "cpu"
        with self._own_turn(watch):
            self._losses, shared, key, counted = 0, ray.put(job), next(self._keys), -RECOUNT_SECONDS
            while not scheduler.finished:
                watch.check(1 - scheduler.remaining / job.count)
                if time.monotonic() - counted > RECOUNT_SECONDS:
                    counted = time.monotonic()
                    self._staff(use_gpus)
                if not self._is_staffed():
                    break
                if use_gpus:
                    self._require_gpus()
                scheduler.workers = max(1, self.cpus.size)
                scheduler.streams = self._streams * self.gpus.size if use_gpus else 0
                scheduler.cpus_make_sets = device != "gpu" or not scheduler.streams
                self._hand_out(shared, key, scheduler)
                for reply in self.cpus.replies(self.gpus):
                    self._take_in(reply, scheduler, tally)
        scheduler.start_afresh()

    def two_objectives(self, points: Floats, ref: Floats, watch: Watch) -> Floats | None:
        with self._own_turn(watch):
            self.gpus.grow_to(self._cluster.gpus - self._failed_gpus)
            while self.gpus.size and not self.gpus.idle:
                watch.check()
                self._require_gpus()
                self.gpus.replies()
            if not self.gpus.size:
                return None
            self.gpus.call(None, "two_objectives", points, ref)
            while not (replies := self.gpus.replies()):
                watch.check()
            if replies[0].error is not None:
                self._retire(replies[0])
            return replies[0].value

    @contextmanager
    def _own_turn(self, watch: Watch) -> Iterator[None]:
        while not self._turn.acquire(timeout=POLL_SECONDS):
            watch.check()
        try:
            self.cpus.restart_clock()
            self.gpus.restart_clock()
            yield
        finally:
            self.cpus.abandon()
            self.gpus.abandon()
            self._turn.release()

    def _staff(self, use_gpus: bool) -> None:
        self.cpus.grow_to(max(1, self._cluster.cpus))
        if use_gpus:
            self.gpus.grow_to(self._cluster.gpus - self._failed_gpus)

    def _is_staffed(self) -> bool:
        try:
            self.cpus.require_members()
            if self._losses > SPARE_LOSSES + 3 * self.cpus.size + self._streams * self.gpus.size:
                raise ClusterError(f"workers were lost {self._losses} times")
        except ClusterError as error:
            if not self._losses:
                raise
            warn(f"{error}; this machine finishes the job")
            return False
        return True

    def _require_gpus(self) -> None:
        try:
            if self.gpus.size:
                self.gpus.require_members()
        except ClusterError as error:
            self._failed_gpus += self.gpus.size
            self.gpus.close()
            warn_of_failure(error)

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
            if self._cluster.gpus <= self._failed_gpus and self.gpus.size:
                self.gpus.close()
                warn_of_failure(reply.error)
        elif reply.member in self.gpus.members:
            self._failed_gpus += 1
            self.gpus.dismiss(reply.member, replace=False)
            warn_of_failure(reply.error)
