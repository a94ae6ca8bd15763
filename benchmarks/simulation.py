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
from hvdist.cluster.scheduler import Boxes, Rows, Scheduler, Task, slice_seconds
from hvdist.engine.door import prepare
from hvdist.engine.jobs import BoxJob, Outcome
from hvdist.engine.sources import Enclosing
from hvdist.engine.workers import Workers
from hvdist.watch import Watch

LATENCY, DRIVER_SECONDS = 0.002, 0.0005  # a call's round trip, and the driver's own time for it
NOTHING = Outcome(0, np.zeros((0, 2)))


class Recording:
    """A job, replayed: each row's and each sub-box task's time, and what it left over.

    `copies` repeats its rows, which stands for a front so many times as large.
    """

    def __init__(self, job: BoxJob, copies: int) -> None:
        self.count, self.now = job.count * copies, 0.0
        self._costs: list[tuple[float, list[Task]]] = []
        job.perform(Rows(0, 1), np.zeros(1, np.int64))
        self._rows = [self._record(job, Rows(row, row + 1)) for row in range(job.count)] * copies
        self.seconds = copies * sum(cost for cost, _ in self._costs)

    def _record(self, job: BoxJob, task: Task) -> int:
        todo, first = [(task, len(self._costs))], len(self._costs)
        self._costs.append((0.0, []))
        while todo:
            task, number = todo.pop()
            started = time.thread_time()
            leftovers = job.perform(task, np.zeros(1, np.int64))[1]
            cost, numbers = (
                time.thread_time() - started,
                range(len(self._costs), len(self._costs) + len(leftovers)),
            )
            self._costs[number] = (
                cost,
                [Boxes(n, NOTHING.bounds, np.zeros(0, np.int64), 0.0) for n in numbers],
            )
            self._costs += [(0.0, [])] * len(leftovers)
            todo += zip(leftovers, numbers, strict=True)
        return first

    def perform(self, task: Task, _: Any) -> tuple[Outcome, list[Task]]:
        if isinstance(task, Boxes):
            cost, leftovers = self._costs[task.owner]
            self.now += cost
            return NOTHING, [box._replace() for box in leftovers]
        for row in range(task.start, task.stop):
            cost, leftovers = self._costs[self._rows[row]]
            self.now += cost
            if leftovers:
                return NOTHING, [Rows(row + 1, task.stop), *(box._replace() for box in leftovers)]
        return NOTHING, []


def efficiency(job: Any, workers: int) -> float:
    scheduler, tickets = Scheduler([Rows(0, job.count)], workers, 0.1), itertools.count()
    now, idle, running = 0.0, deque(range(workers)), []
    while not scheduler.finished:
        while idle and (task := scheduler.take()):
            now += DRIVER_SECONDS
            _, rest, seconds = work_for(job, task, slice_seconds(scheduler), lambda: job.now)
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

    whole = BoxJob(Enclosing.around(prepare(front("spherical", 210, 12), 1.1, False)), covered=True)
    header = ["Job", "Seconds on one core", "8 workers", "64 (target 90%)", "512"]
    table = Table("Simulated efficiency: no such cluster was run", header)
    for title, job, copies in [
        ("contributions, 20,000×6", contributions(20_000, 6), 1),
        ("the same rows 100 times over", contributions(20_000, 6), 100),
        ("contributions, 200×11", contributions(200, 11), 1),
        ("one hypervolume, 210×12", whole, 1),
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
