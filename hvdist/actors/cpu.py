"""The CPU actor: volumes, and limit sets unless a GPU has made them."""

import copy
import time
from collections.abc import Callable

import numpy as np

from hvdist.actors.base import Actor
from hvdist.work.jobs import NEVER_STOP, Job
from hvdist.work.scheduler import Scheduler, Slice
from hvdist.work.sources import MadeSets
from hvdist.work.tasks import Boxes, Outcome, Task, bundled, with_sets
from hvdist.work.threads import CHUNK_SECONDS


class CpuActor(Actor):
    def work(
        self, job: Job, task: Task, sets: MadeSets | None, allowed: Slice
    ) -> tuple[list[Outcome], list[Task], float]:
        """Rows come back without their limit sets: the driver holds the reference to those."""
        if isinstance(task, Boxes):  # it arrives read-only, for which Numba would compile again
            task = copy.deepcopy(task)
        outcomes, rest, taken = work_for(job, with_sets(task, sets), allowed, time.perf_counter)
        return merged(outcomes), [with_sets(left, None) for left in rest], taken


def work_for(
    job: Job, task: Task, allowed: Slice, clock: Callable[[], float]
) -> tuple[list[Outcome], list[Task], float]:
    """Work on a task and what it falls into. Returns the results, the rest, and the time taken."""
    scheduler = Scheduler([task], 1, CHUNK_SECONDS)
    scheduler.spreading = True
    outcomes: list[Outcome] = []
    started = now = clock()
    while (not outcomes or now - started < allowed.seconds) and (piece := scheduler.take()):
        outcome, leftovers = job.perform(piece, NEVER_STOP)
        outcomes.append(outcome)
        before, now = now, clock()
        scheduler.finish(piece, leftovers, now - before)
    return outcomes, bundled(scheduler.unfinished(), allowed.hands), now - started


def merged(outcomes: list[Outcome]) -> list[Outcome]:
    """Fewer, longer outcomes: unpacking many small ones would make the driver the bottleneck."""
    runs: list[list[Outcome]] = []
    for outcome in sorted(outcomes, key=lambda outcome: (outcome.are_parts, outcome.row)):
        last = runs[-1][-1] if runs else None
        if (
            last is not None
            and last.are_parts == outcome.are_parts
            and outcome.row == last.row + (0 if last.are_parts else len(last.bounds))
        ):
            runs[-1].append(outcome)
        else:
            runs.append([outcome])
    return [_joined(run) for run in runs]


def _joined(run: list[Outcome]) -> Outcome:
    names = [outcome.names for outcome in run if outcome.names is not None]
    bounds = np.concatenate([outcome.bounds for outcome in run])
    joined = run[0]._replace(bounds=bounds, settled=sum(outcome.settled for outcome in run))
    return joined._replace(names=np.concatenate(names)) if names else joined
