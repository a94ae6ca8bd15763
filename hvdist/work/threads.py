"""Running a job on this machine: CPU threads, and a thread for each GPU stream."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hvdist.watch import POLL_SECONDS, Watch
from hvdist.work.jobs import Job
from hvdist.work.scheduler import Scheduler
from hvdist.work.tally import Tally
from hvdist.work.tasks import Rows, Task

CHUNK_SECONDS = 0.004
Stream = Callable[[Rows], tuple[int, Any]]  # makes limit sets: for how many rows, and the sets


class Team:
    """The threads of one call. Nothing is shared between calls, so any thread may make one."""

    def __init__(self, job: Job, scheduler: Scheduler, tally: Tally, watch: Watch) -> None:
        self._job, self._scheduler, self._tally, self._watch = job, scheduler, tally, watch
        self._changed = threading.Condition(threading.Lock())
        self._stop = np.zeros(1, np.int64)  # an array, so that compiled code can see it
        self._errors: list[BaseException] = []
        self.gpu_errors: list[Exception] = []

    def run(self, streams: Sequence[Stream] = ()) -> None:
        """Work until the job is done. The calling thread joins in if the job's tasks are short."""
        helpers = self._scheduler.workers - self._job.has_short_tasks
        threads = [self._started(self._measure) for _ in range(helpers)]
        threads += [self._started(self._make_sets, stream) for stream in streams]
        try:
            while not (self._scheduler.finished or self._errors):
                self._watch.check(1 - self._scheduler.remaining / self._job.count)
                if self._job.has_short_tasks:
                    self._measure()
                else:
                    self._next(lambda: None)
        finally:
            with self._changed:
                self._stop[0] = 1
                self._changed.notify_all()
            deadline = time.monotonic() + 0.3  # a thread that is compiling cannot be hurried
            for thread in threads:
                thread.join(max(0.0, deadline - time.monotonic()))
        if self._errors:
            raise self._errors[0]

    def _started(self, step: Callable[..., None], *arguments: Any) -> threading.Thread:
        def repeat() -> None:
            try:
                while not (self._stop[0] or self._scheduler.finished):
                    step(*arguments)
            except BaseException as error:
                self._errors.append(error)

        thread = threading.Thread(target=repeat, daemon=True, name="hvdist")
        thread.start()
        return thread

    def _next(self, take: Callable[[], Any]) -> Any:
        with self._changed:
            task = None if self._stop[0] else take()
            if task is None and not (self._scheduler.finished or self._stop[0]):
                self._changed.wait(POLL_SECONDS)
            return task

    def _measure(self) -> None:
        task: Task | None = self._next(self._scheduler.take)
        if task is None:
            return
        started = time.perf_counter()
        outcome, leftovers = self._job.perform(task, self._stop)
        with self._changed:
            if not self._stop[0]:  # a stopped kernel returns nonsense
                self._tally.add(outcome)
                seconds = time.perf_counter() - started
                self._scheduler.finish(task, self._tally.wanted(leftovers), seconds)
                self._changed.notify_all()

    def _make_sets(self, stream: Stream) -> None:
        task = self._next(lambda: None if self.gpu_errors else self._scheduler.take_for_gpu())
        if task is None:
            return
        try:
            made, sets = stream(task)
        except Exception as error:
            made, sets = 0, None
            self.gpu_errors.append(error)
            self._scheduler.cpus_make_sets = True
        with self._changed:
            self._scheduler.finish_on_gpu(task, made, sets)
            self._changed.notify_all()
