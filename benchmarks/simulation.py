"""Many workers, simulated: the real scheduler, driven by recorded costs and a false clock."""

import heapq
import itertools
import time
from collections import deque
from typing import Any

import numpy as np

from benchmarks.measuring import Table, figure
from benchmarks.peers import front
from hvdist.actors.cpu import work_for
from hvdist.arrays import Floats, Ints
from hvdist.engine.door import prepare
from hvdist.engine.workers import Workers
from hvdist.watch import Watch
from hvdist.work.jobs import BoxJob
from hvdist.work.scheduler import Scheduler, next_slice
from hvdist.work.sources import Enclosing
from hvdist.work.tasks import Rows

BUDGET_SECONDS = 0.003  # about what one call of the kernel lasts
LATENCY, DRIVER_SECONDS = 0.002, 0.0005  # a call's round trip, and the driver's own time for it


class Recording(BoxJob):
    """A job in which measuring a box only moves a clock on, and leaves what it left when recorded.

    A stand-in box has as many rows as the real one, in one column that holds its number.
    `copies` repeats the job's rows, which stands for a front so many times as large.
    """

    def __init__(self, job: BoxJob, copies: int) -> None:
        super().__init__(self)
        self.now, self._boxes = 0.0, []
        job.perform(Rows(0, 1), np.zeros(1, np.int64))
        firsts = [self._record(job, row) for row in range(job.count)]
        self.owners = firsts * copies
        self.seconds = copies * sum(cost for cost, *_ in self._boxes)

    def _record(self, job: BoxJob, row: int) -> int:
        first, started = len(self._boxes), time.thread_time()
        todo = deque([job.source.boxes(row, row + 1, 0.0)[0]])
        while todo:
            box = todo.popleft()
            _, rows, offsets = job._split(box, np.array((0, len(box))))
            number = len(self._boxes) + 1 + len(todo)
            children = range(number, number + len(offsets) - 1)
            self._boxes.append((time.thread_time() - started, len(box), children))
            todo += [rows[start:stop] for start, stop in itertools.pairwise(offsets)]
            started = time.thread_time()
        return first

    def _packed(self, numbers: Any, sizes: list[int]) -> tuple[Floats, Ints]:
        return np.repeat(np.array(numbers, int), np.array(sizes, int))[:, None], np.cumsum(
            [0, *sizes]
        )

    def boxes(self, start: int, stop: int, floor: float) -> tuple[Floats, Ints]:
        return self._packed(self.owners[start:stop], [1] * (stop - start))

    def _split(self, rows: Floats, offsets: Ints) -> tuple[Floats, Floats, Ints]:
        started, done, children = self.now, 0, range(0)
        while done < len(offsets) - 1 and not children and self.now - started < BUDGET_SECONDS:
            cost, _, children = self._boxes[rows[offsets[done], 0]]
            self.now, done = self.now + cost, done + 1
        return np.zeros((done, 2)), *self._packed(children, [self._boxes[c][1] for c in children])


def efficiency(job: Any, workers: int) -> float:
    scheduler, tickets = Scheduler([Rows(0, job.count)], workers, 0.1), itertools.count()
    now, idle, running = 0.0, deque(range(workers)), []
    while not scheduler.finished:
        while idle and (task := scheduler.take()):
            now += DRIVER_SECONDS
            _, rest, seconds = work_for(job, task, next_slice(scheduler), lambda: job.now)
            heapq.heappush(
                running, (now + seconds + LATENCY, next(tickets), idle.pop(), task, rest, seconds)
            )
        end, _, worker, task, rest, seconds = heapq.heappop(running)
        now = max(now, end)
        scheduler.finish(task, rest, seconds)
        idle.append(worker)
    return job.seconds / (workers * now)


def run() -> list[Table]:
    def contributions(n: int, m: int) -> BoxJob:
        return BoxJob(
            Workers(Watch("")).limit_sets(*prepare(front("spherical", n, m), 1.1, False)[:3])[0]
        )

    deep = prepare(front("spherical", 400, 12), 1.1, False)
    whole = BoxJob(Enclosing.around(deep.box, deep.shape), covered=True)
    header = ["Job", "Seconds on one core", "8 workers", "64 (target 90%)", "512"]
    table = Table("Simulated efficiency: no such cluster was run", header)
    for title, job, copies in [
        ("contributions, 20,000×6", contributions(20_000, 6), 1),
        ("the same rows 100 times over", contributions(20_000, 6), 100),
        ("contributions, 200×11", contributions(200, 11), 1),
        ("one hypervolume, 400×12", whole, 1),
    ]:
        recording = Recording(job, copies)
        found = [efficiency(recording, workers) for workers in (8, 64, 512)]
        table.add(
            title,
            figure(recording.seconds),
            *(f"{e:.0%}" for e in found),
            job=title,
            efficiency=found,
        )
    return [table]
