"""Many actors, simulated: the real scheduler and the real work, on false clocks."""

import heapq
import itertools
import time
from collections.abc import Iterator

from benchmarks.measuring import Table, figure
from benchmarks.peers import front
from hvdist.actors.cpu import work_for
from hvdist.cluster.pipeline import ACTOR_CALL_SECONDS
from hvdist.engine.front import prepare_front
from hvdist.engine.workers import Workers
from hvdist.runtime.monitor import Monitor
from hvdist.work.jobs import BoxJob, CreditJob, Job
from hvdist.work.scheduler import Scheduler
from hvdist.work.sources import EnclosingBox
from hvdist.work.tasks import Rows

LATENCY = 0.002  # a call's round trip


def played(job: Job, workers: int) -> tuple[float, float]:
    """The seconds of all the work, and those that so many actors would take."""
    scheduler, order = Scheduler([Rows(0, job.count)], workers, 0.1), itertools.count()
    scheduler.start_with_large_chunks()
    now, running = 0.0, []
    while not scheduler.finished:
        while len(running) < workers and (task := scheduler.take()):
            now += ACTOR_CALL_SECONDS
            allowed = scheduler.next_slice(task, ACTOR_CALL_SECONDS)
            _, rest, seconds = work_for(job, task, allowed, time.thread_time)
            heapq.heappush(running, (now + seconds + LATENCY, next(order), task, rest, seconds))
        end, _, task, rest, seconds = heapq.heappop(running)
        now = max(now, end)
        scheduler.finish(task, rest, seconds)
    return scheduler.worked, now


def jobs() -> Iterator[tuple[str, Job]]:
    def whole(n: int, m: int) -> EnclosingBox:
        prepared = prepare_front(front("spherical", n, m), 1.1, False)
        return EnclosingBox.around(prepared.box, prepared.dims)

    points = prepare_front(front("spherical", 1_000_000, 4), 1.1, False)
    yield "contributions, 1,000,000×4", BoxJob(Workers(Monitor("")).limit_sets(*points[:3])[0])
    yield "contributions, 50,000×6", CreditJob(whole(50_000, 6))
    yield "contributions, 200×11", CreditJob(whole(200, 11))
    yield "one hypervolume, 300×12", BoxJob(whole(300, 12), covered=True)


def run() -> list[Table]:
    header = ["Job", "Seconds on one core", "8 workers", "64", "512"]
    table = Table("Simulated efficiency: no such cluster was run", header)
    for title, job in jobs():
        alone, _ = played(job, 1)
        alone = min(alone, played(job, 1)[0])  # the first also loads the kernels
        found = [alone / (workers * played(job, workers)[1]) for workers in (8, 64, 512)]
        table.add(title, figure(alone), *(f"{e:.0%}" for e in found), job=title, efficiency=found)
    return [table]
