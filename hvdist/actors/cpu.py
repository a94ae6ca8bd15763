"""The CPU actor: volumes, and limit sets unless a GPU has made them."""

import copy
from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from hvdist.actors.base import Actor
from hvdist.clock import working_clock
from hvdist.kernels.boxes.kd_tree import Tree
from hvdist.work.estimate_jobs import WalkedBoxes
from hvdist.work.jobs import NEVER_STOP, Job
from hvdist.work.scheduler import Scheduler, TimeSlice
from hvdist.work.sources import EnclosingBox, MadeLimitSets, ScannedLimitSets, SearchedLimitSets
from hvdist.work.tasks import Boxes, Outcome, Task, bundled, with_sets
from hvdist.work.threads import THREAD_CHUNK_SECONDS


class CpuActor(Actor):
    def work(
        self, job: Job, task: Task, sets: MadeLimitSets | None, allowed: TimeSlice
    ) -> tuple[list[Outcome], list[Task], float]:
        """Work on a task for a time slice. Rows go back without their limit sets, which the driver
        has."""
        if isinstance(task, Boxes):  # it arrives read-only, for which Numba would compile again
            task = copy.deepcopy(task)
        job, task = _as_writeable(job), with_sets(task, _as_writeable(sets))
        outcomes, rest, taken = work_for(job, task, allowed, working_clock)
        return merged(outcomes), [with_sets(left, None) for left in rest], taken


def _as_writeable(thing: Any) -> Any:
    """The same object, with views of its arrays that are not marked read-only as Ray's are.

    Kernels only read a job's arrays, but Numba would compile each of them again for the mark.
    """
    if isinstance(thing, np.ndarray) and not thing.flags.writeable:
        interface = thing.__array_interface__ | {"data": (thing.ctypes.data, False)}
        return np.asarray(SimpleNamespace(__array_interface__=interface, owner=thing))
    if isinstance(
        thing,
        ScannedLimitSets | SearchedLimitSets | EnclosingBox | MadeLimitSets | Tree | WalkedBoxes,
    ):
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
    """Work on a task and what it falls into. Returns the results, the rest, and the time taken."""
    scheduler = Scheduler([task], 1, THREAD_CHUNK_SECONDS)
    scheduler.spreading = True
    outcomes: list[Outcome] = []
    started = now = clock()
    while (not outcomes or now - started < allowed.seconds) and (piece := scheduler.take()):
        outcome, leftovers = job.perform(piece, NEVER_STOP)
        outcomes.append(outcome)
        before, now = now, clock()
        scheduler.finish(piece, leftovers, now - before)
    return outcomes, bundled(scheduler.unfinished(), allowed.bundles), now - started


def merged(outcomes: list[Outcome]) -> list[Outcome]:
    """Join outcomes, since unpacking many small ones would make the driver the bottleneck."""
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
