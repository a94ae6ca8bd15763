"""The CPU actor: volumes, and limit sets unless a GPU has made them."""

import copy
from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from hvdist.actors.base import Actor
from hvdist.kernels.boxes.kd_tree import Tree
from hvdist.runtime.clock import working_clock
from hvdist.work.estimate_jobs import WalkedBoxes
from hvdist.work.jobs import NEVER_STOP, Job
from hvdist.work.scheduler import Scheduler
from hvdist.work.sources import MadeLimitSets, Source
from hvdist.work.tasks import Boxes, Outcome, Task, TimeSlice, bundled, with_sets

LONGEST_STEP_SECONDS = 0.025  # after which an actor looks at its clock


class CpuActor(Actor):
    def work(
        self, job: Job, task: Task, sets: MadeLimitSets | None, allowed: TimeSlice
    ) -> tuple[Outcome, list[Task], float]:
        """Work on a task for a time slice. Rows go back without their limit sets, which the driver
        has."""
        if isinstance(task, Boxes):  # it arrives read-only, for which Numba would compile again
            task = copy.deepcopy(task)
        job = _as_writeable(job)
        task = with_sets(task, _as_writeable(sets))
        outcomes, rest, taken = work_for(job, task, allowed, working_clock)
        return merged(outcomes), [with_sets(left, None) for left in rest], taken


def _as_writeable(thing: Any) -> Any:
    """The same object, with views of its arrays that are not marked read-only as Ray's are.

    Kernels only read a job's arrays, but Numba would compile each of them again for the mark.
    """
    if isinstance(thing, np.ndarray) and not thing.flags.writeable:
        interface = thing.__array_interface__ | {"data": (thing.ctypes.data, False)}
        return np.asarray(SimpleNamespace(__array_interface__=interface, owner=thing))
    if isinstance(thing, Source | MadeLimitSets | Tree | WalkedBoxes):
        return type(thing)(*map(_as_writeable, thing))
    if isinstance(thing, partial):
        return partial(thing.func, *map(_as_writeable, thing.args), **thing.keywords)
    if is_dataclass(thing) and not isinstance(thing, type):
        return replace(
            thing, **{f.name: _as_writeable(getattr(thing, f.name)) for f in fields(thing)}
        )
    return thing


def work_for(
    job: Job, task: Task, allowed: TimeSlice, clock: Callable[[], float]
) -> tuple[list[Outcome], list[Task], float]:
    """Work on a task and what it falls into. Returns the results, the rest, and the time taken.

    It goes in steps, since a job only guesses how much work fits a time.
    """
    step = min(allowed.seconds / 4, LONGEST_STEP_SECONDS)
    scheduler = Scheduler([task], 1, step)
    outcomes: list[Outcome] = []
    started = now = clock()
    while (not outcomes or now - started < allowed.seconds) and (piece := scheduler.take()):
        outcome, leftovers = job.perform(piece, NEVER_STOP, TimeSlice(step, 1))
        outcomes.append(outcome)
        before = now
        now = clock()
        scheduler.finish(piece, leftovers, now - before)
    return outcomes, bundled(scheduler.unfinished(), allowed.bundles), now - started


def merged(outcomes: list[Outcome]) -> Outcome:
    """Join them, since unpacking many would slow the driver. Their rows follow one another."""
    answering = [outcome for outcome in outcomes if len(outcome.bounds)] or outcomes[:1]
    return Outcome(
        answering[0].row,
        np.concatenate([outcome.bounds for outcome in answering]),
        sum(outcome.settled for outcome in outcomes),
        np.concatenate([outcome.parts for outcome in outcomes]),
        sum(outcome.work for outcome in outcomes),
    )
