"""Jobs for HSO, IHSO and IIHSO: a row for each outermost slice, or for each point."""

import heapq
from collections.abc import Callable
from functools import partial

import numpy as np

from hvdist.engine.front import Front
from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.boxes.bounds import TIE
from hvdist.kernels.slicing import hso, ihso, iihso
from hvdist.kernels.slicing.ordering import objective_order
from hvdist.work.jobs import RowJob
from hvdist.work.tally import exact_sum

Term = Callable[[Floats, Floats, Ints, int, Ints], float]


def _unpadded(front: Front) -> tuple[Floats, Floats]:
    objectives = len(front.dims)
    return front.points[:, :objectives].copy(), front.ref[0, :objectives].copy()


# Plain functions, because a job that holds a kernel would carry its code to every worker.
def _hso_slice(points: Floats, ref: Floats, axes: Ints, row: int, stop: Ints) -> float:
    return hso.slice_volume(points, ref, axes, row, stop)


def _iihso_step(points: Floats, ref: Floats, axes: Ints, row: int, stop: Ints) -> float:
    return iihso.added_volume(points, ref, axes, row, stop)


def _sum_of(term: Term, front: Front, workers: Workers, ordering: str | None) -> float:
    points, ref = _unpadded(front)
    axes = np.arange(len(ref))
    if ordering:
        stop = np.zeros(1, np.int64)
        try:
            pairs = points.size**2 // 100
            axes = workers.monitor.run_interruptibly(pairs, objective_order, points, ordering, stop)
        finally:
            stop[0] = 1  # or after a time limit its thread could go on for minutes
    points = points[points[:, axes[0]].argsort(kind="stable")]
    terms = workers.measure(RowJob(len(points), partial(term, points, ref, axes)))
    return exact_sum(terms[:, 0].tolist())


def hso_hypervolume(front: Front, workers: Workers, ordering: str | None) -> float:
    return _sum_of(_hso_slice, front, workers, ordering)


def iihso_hypervolume(front: Front, workers: Workers) -> float:
    return _sum_of(_iihso_step, front, workers, "mww")


def _ihso_slices(
    points: Floats, ref: Floats, skip: int, slices: int, row: int, stop: Ints
) -> tuple[float, bool]:
    axes = (points < points[row]).sum(axis=0).argsort(kind="stable")  # the rank heuristic
    others = points[:, axes[0]].argsort(kind="stable")
    return ihso.exclusive_slices(points, ref, row, others[others != row], axes, skip, slices, stop)


def _ihso_whole(points: Floats, ref: Floats, rows: Ints, place: int, stop: Ints) -> float:
    return _ihso_slices(points, ref, 0, len(points), int(rows[place]), stop)[0]


def ihso_contributions(front: Front, rows: Ints, workers: Workers) -> Floats:
    job = RowJob(len(rows), partial(_ihso_whole, *_unpadded(front), rows))
    return workers.measure(job)[:, 0].copy()


def _best_first(points: Floats, ref: Floats, _: int, stop: Ints) -> float:
    """IHSO's best-first queue: always measure one more slice of the point with the least so far."""
    queue = [(0.0, row, 0) for row in range(len(points))]
    least, winners = np.inf, [len(points)]
    while queue and queue[0][0] <= least * (1 + TIE) and not stop[0]:
        volume, row, done = heapq.heappop(queue)
        if done < 0:  # complete, and no other point can end up below it
            least = min(least, volume)
            winners.append(row)
        elif row < min(winners):
            more, unfinished = _ihso_slices(points, ref, done, 1, row, stop)
            heapq.heappush(queue, (volume + more, row, done + 1 if unfinished else -1))
    return min(winners)


def ihso_least(front: Front, workers: Workers) -> int:
    return int(workers.measure(RowJob(1, partial(_best_first, *_unpadded(front))))[0, 0])
