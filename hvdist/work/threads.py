"""Running a job on this machine's threads."""

import threading
import time
from collections.abc import Callable

import numpy as np

from hvdist.runtime.interrupts import POLL_SECONDS
from hvdist.runtime.monitor import Monitor
from hvdist.work.jobs import Job
from hvdist.work.scheduler import Scheduler
from hvdist.work.spare_threads import start_on_a_thread
from hvdist.work.tally import Tally

THREAD_CALL_SECONDS = 5e-5  # about the Python of one task, during which no other can be handed out
FIRST_CHUNK_SECONDS = 0.004  # the aim for a chunk of rows, until a slice has been given
STOPPING_SECONDS = 0.3  # to wait for stopped threads: one that is compiling cannot be hurried


class JobThreads:
    """The threads of one job. Nothing is shared between jobs, so any thread may make one.

    A helper is started when there is a task for it, and leaves when there is none. So none waits,
    and a finished task wakes no crowd. The scheduler and the tally are read and written only under
    `_changed`: between two of the scheduler's own lines, a task can be in none of its lists.
    """

    def __init__(self, job: Job, scheduler: Scheduler, tally: Tally, monitor: Monitor) -> None:
        self._job = job
        self._scheduler = scheduler
        self._tally = tally
        self._monitor = monitor
        self._changed = threading.Condition(threading.RLock())
        self._stop = np.zeros(1, np.int64)  # an array, so that compiled code can see it
        self._errors: list[BaseException] = []
        self._helpers = 0
        self._coming = 0  # helpers that are about to look for a task
        self._most_helpers = scheduler.workers - job.has_short_tasks

    def run(self, tend: Callable[[], object] = lambda: None) -> None:
        """Work until the job is done. The calling thread joins in if the job's tasks are short.

        `tend` is called between waits, under the lock, and may change the scheduler.
        """
        try:
            while (done := self._share_done(tend)) is not None:
                self._monitor.check(done)
                if self._job.has_short_tasks:
                    self._perform_next()
        finally:
            with self._changed:
                self._stop[0] = 1
                self._changed.wait_for(lambda: not self._helpers, STOPPING_SECONDS)
        if self._errors:
            raise self._errors[0]

    def wake(self, *_: object) -> None:
        with self._changed:
            self._changed.notify()

    def _share_done(self, tend: Callable[[], object]) -> float | None:
        """The fraction done, or None once the job is over. With nothing to do, it first waits."""
        with self._changed:
            tend()
            if self._scheduler.finished or self._errors:
                return None
            self._start_helpers(own_tasks=self._job.has_short_tasks)
            if not (self._job.has_short_tasks and self._scheduler.has_task):
                self._changed.wait(POLL_SECONDS)
            return 1 - self._scheduler.remaining / self._job.count

    def _start_helpers(self, own_tasks: int) -> None:
        spare = self._scheduler.spare_tasks if self._scheduler.has_task else 0
        for _ in range(min(spare - own_tasks - self._coming, self._most_helpers - self._helpers)):
            start_on_a_thread(self._help)
            self._helpers += 1
            self._coming += 1

    def _help(self) -> None:
        with self._changed:
            self._coming -= 1
        try:
            while self._perform_next():
                pass
        except BaseException as error:
            self._errors.append(error)
        with self._changed:
            self._helpers -= 1
            if self._errors or self._scheduler.has_task or not self._helpers:
                self._changed.notify()

    def _perform_next(self) -> bool:
        """Returns whether there was a task."""
        scheduler = self._scheduler
        with self._changed:
            if self._stop[0] or (task := scheduler.take()) is None:
                return False
            allowed = scheduler.next_slice(task, THREAD_CALL_SECONDS)
        started = time.perf_counter()
        outcome, leftovers = self._job.perform(task, self._stop, allowed)
        outcome = self._tally.add_unlocked(outcome)
        seconds = time.perf_counter() - started
        with self._changed:
            if not self._stop[0]:  # a stopped kernel returns nonsense
                self._tally.add(outcome)
                scheduler.finish(task, self._tally.wanted(leftovers), seconds)
                self._start_helpers(own_tasks=1)
                if (leftovers and self._job.has_short_tasks) or scheduler.left_to_gpus:
                    self._changed.notify()
        return True
