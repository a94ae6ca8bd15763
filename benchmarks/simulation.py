"""Many workers, simulated: the real scheduler, driven by recorded costs and a false clock."""

import heapq
import itertools
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.measuring import Table, figure
from benchmarks.peers import front
from hvdist.actors.cpu import work_for
from hvdist.arrays import Floats, Ints
from hvdist.engine.front import prepare
from hvdist.engine.workers import Workers
from hvdist.monitor import Monitor
from hvdist.work.jobs import BoxJob, CreditJob, Job
from hvdist.work.scheduler import Scheduler, next_slice
from hvdist.work.sources import EnclosingBox
from hvdist.work.tasks import Boxes, Rows, Task, size_of

BUDGET_SECONDS = 0.003  # about what one call of the kernel lasts
LATENCY, DRIVER_SECONDS = 0.002, 0.0005  # a call's round trip, and the driver's own time for it


def one_by_one(task: Boxes) -> Iterator[Boxes]:
    for start, stop in itertools.pairwise(task.offsets):
        names = None if task.names is None else task.names[start:stop]
        yield Boxes(task.owner, task.rows[start:stop], np.array((0, stop - start)), 0.0, names)


class Recording(BoxJob):
    """A job in which measuring a box only moves a clock on, and leaves what it left when recorded.

    A stand-in box has as many rows as the real one, in one column that holds its number.
    `copies` repeats the job's rows, which stands for a front so many times as large.
    """

    def __init__(self, job: Job, copies: int) -> None:
        super().__init__(self)
        self.now, self._boxes = 0.0, []
        for loading in (job, BoxJob(job.source)):
            loading.perform(Rows(0, 1), np.zeros(1, np.int64))
        firsts = [self._record(job, row) for row in range(job.count)]
        self.owners = firsts * copies
        self.seconds = copies * sum(cost for cost, *_ in self._boxes)

    def _record(self, job: Job, row: int) -> int:
        first, todo = len(self._boxes), deque[Task]([Rows(row, row + 1)])
        while todo:
            task, started = todo.popleft(), time.thread_time()
            _, rest = job.perform(task, np.zeros(1, np.int64))
            seconds, number = time.thread_time() - started, len(self._boxes) + 1 + len(todo)
            boxes = [box for left in rest for box in one_by_one(left)]
            self._boxes.append((seconds, size_of(task), range(number, number + len(boxes))))
            todo += boxes
        return first

    def _packed(self, numbers: Any, sizes: list[int]) -> tuple[Floats, Ints]:
        return np.repeat(np.array(numbers, int), np.array(sizes, int))[:, None], np.cumsum(
            [0, *sizes]
        )

    def boxes(self, start: int, stop: int, skip_below: float) -> tuple[Floats, Ints]:
        return self._packed(self.owners[start:stop], [1] * (stop - start))

    def _split(self, rows: Floats, offsets: Ints) -> tuple[Floats, Floats, Ints]:
        started, done, children = self.now, 0, range(0)
        while done < len(offsets) - 1 and not children and self.now - started < BUDGET_SECONDS:
            cost, _, children = self._boxes[rows[offsets[done], 0]]
            self.now, done = self.now + cost, done + 1
        return np.zeros((done, 2)), *self._packed(children, [self._boxes[c][1] for c in children])


def efficiency(job: Any, workers: int) -> float:
    scheduler, candidate_ids = Scheduler([Rows(0, job.count)], workers, 0.1), itertools.count()
    scheduler.start_with_large_chunks()
    now, idle, running = 0.0, deque(range(workers)), []
    while not scheduler.finished:
        while idle and (task := scheduler.take()):
            now += DRIVER_SECONDS
            _, rest, seconds = work_for(job, task, next_slice(scheduler, task), lambda: job.now)
            heapq.heappush(
                running,
                (now + seconds + LATENCY, next(candidate_ids), idle.pop(), task, rest, seconds),
            )
        end, _, worker, task, rest, seconds = heapq.heappop(running)
        now = max(now, end)
        scheduler.finish(task, rest, seconds)
        idle.append(worker)
    return job.seconds / (workers * now)


def recordings() -> Iterator[tuple[str, Recording]]:
    def whole(n: int, m: int) -> EnclosingBox:
        prepared = prepare(front("spherical", n, m), 1.1, False)
        return EnclosingBox.around(prepared.box, prepared.dims)

    rows, _ = Workers(Monitor("")).limit_sets(
        *prepare(front("spherical", 20_000, 4), 1.1, False)[:3]
    )
    yield "contributions, 20,000×4, 50 times over", Recording(BoxJob(rows), 50)
    yield "contributions, 50,000×6", Recording(CreditJob(whole(50_000, 6)), 1)
    yield "contributions, 200×11", Recording(CreditJob(whole(200, 11)), 1)
    yield "one hypervolume, 300×12", Recording(BoxJob(whole(300, 12), covered=True), 1)


def run() -> list[Table]:
    header = ["Job", "Seconds on one core", "8 workers", "64", "512"]
    table = Table("Simulated efficiency: no such cluster was run", header)
    for title, recording in recordings():
        found = [efficiency(recording, workers) for workers in (8, 64, 512)]
        table.add(
            title,
            figure(recording.seconds),
            *(f"{e:.0%}" for e in found),
            job=title,
            efficiency=found,
        )
    return [table]
