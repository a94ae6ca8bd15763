"""Running a job on this machine: on CPU threads, and on its GPUs."""

import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from hvdist.clock import working_clock
from hvdist.interrupts import POLL_SECONDS
from hvdist.monitor import Monitor
from hvdist.work.gpu_dispatch import Gpu, GpuWork
from hvdist.work.jobs import Job
from hvdist.work.scheduler import Scheduler
from hvdist.work.tally import Tally
from hvdist.work.tasks import Task

THREAD_CHUNK_SECONDS = 0.004  # the aim for one task: far above the cost of handing it out


class JobThreads:
    """The threads of one job. Nothing is shared between jobs, so any thread may make one.

    The scheduler, the tally and the dispatcher are read and written only under `_changed`. Between
    two of the scheduler's own lines, a task can be in none of its lists.
    """

    def __init__(
        self,
        job: Job,
        scheduler: Scheduler,
        tally: Tally,
        monitor: Monitor,
        dispatcher: GpuWork | None = None,
        gpus: Callable[[], list[Gpu]] = list,
    ) -> None:
        self._job, self._scheduler, self._tally, self._monitor = job, scheduler, tally, monitor
        self._dispatcher, self._gpus = dispatcher, gpus
        self._changed = threading.Condition(threading.RLock())
        self._stop = np.zeros(1, np.int64)  # an array, so that compiled code can see it
        self._errors: list[BaseException] = []
        self._steps_due = 0

    def run(self) -> None:
        """Work until the job is done. The calling thread joins in if the job's tasks are short."""
        if self._dispatcher is not None:
            self._dispatcher.wake = self._step_dispatcher
            self._step_dispatcher()
        helpers = self._scheduler.workers - (1 if self._job.has_short_tasks else 0)
        threads = [self._started(self._measure) for _ in range(helpers)]
        try:
            while (done := self._share_done()) is not None:
                self._monitor.check(done)
                if self._job.has_short_tasks:
                    self._measure()
                else:
                    self._next(lambda: None)
                if self._dispatcher is not None:
                    self._step_dispatcher()
                    self._dispatcher.faults.report()
        finally:
            with self._changed:
                self._stop[0] = 1
                self._changed.notify_all()
            deadline = time.monotonic() + 0.3  # a thread that is compiling cannot be hurried
            for thread in threads:
                thread.join(max(0.0, deadline - time.monotonic()))
        if self._errors:
            raise self._errors[0]

    def _share_done(self) -> float | None:
        """The fraction done, or None once the job is over for whatever reason."""
        with self._changed:
            if self._scheduler.finished or self._errors or self._stop[0]:
                return None
            return 1 - self._scheduler.remaining / self._job.count

    def _started(self, step: Callable[[], None]) -> threading.Thread:
        def repeat() -> None:
            try:
                while self._share_done() is not None:
                    step()
            except BaseException as error:
                with self._changed:
                    self._errors.append(error)
                    self._changed.notify_all()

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

    def _step_dispatcher(self, *_: Any) -> None:
        """Step the dispatcher. A stream's thread calls this too, to get more work at once."""
        assert self._dispatcher is not None
        with self._changed:
            self._steps_due += 1
            if self._steps_due > 1:  # an answer has come within a step, as its call was made
                return
            try:
                while self._steps_due and not self._stop[0]:
                    self._dispatcher.step(self._gpus(), working_clock())
                    self._steps_due -= 1
            except Exception as error:
                self._errors.append(error)
            if self._scheduler.finished or self._scheduler.spare_tasks:
                self._changed.notify_all()


def wait_for_gpus(gpu_work: GpuWork, gpus: Callable[[], list[Gpu]], monitor: Monitor) -> None:
    """Drive `gpu_work` on this machine's GPUs for as long as it is awaited."""
    answered = threading.Event()
    gpu_work.wake = lambda _: answered.set()
    gpu_work.step(gpus(), working_clock())
    while gpu_work.is_awaited:
        answered.wait(POLL_SECONDS)
        answered.clear()
        monitor.check(gpu_work.share_done)
        gpu_work.step(gpus(), working_clock())
    gpu_work.faults.report()
