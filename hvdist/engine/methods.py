"""The methods behind `hypervolume` and `contributions`: each turns a front into volumes."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from hvdist.arrays import Floats, Ints, Shape
from hvdist.engine import thesis
from hvdist.engine.door import SWEEP_OBJECTIVES, Front
from hvdist.engine.jobs import BoxJob, RowJob, exact_sum
from hvdist.engine.layered import layered_contributions, layered_hypervolume
from hvdist.engine.one_pass import in_one_pass
from hvdist.engine.sources import Enclosing, Scanned, is_long_curve
from hvdist.engine.sweeping import swept_contributions, swept_hypervolume
from hvdist.engine.workers import BRIEF_POINTS, Workers
from hvdist.errors import TimeLimitError
from hvdist.kernels import wfg
from hvdist.kernels.crediting import sure_volumes
from hvdist.kernels.split import measure_boxes


def split_hypervolume(front: Front, workers: Workers) -> float:
    if len(front.points) < max(32, 8192 >> len(front.shape)):  # making a job would rival the work
        whole = np.array((0, len(front.box)))
        bounds, _, unfinished = measure_boxes(front.box, whole, True, 0.0, math.inf, front.shape)
        if len(unfinished) == 1:
            return bounds.item(0)
    return workers.measure(BoxJob(Enclosing.around(front), covered=True)).item(0)


def fastest_hypervolume(front: Front, workers: Workers) -> float:
    points, objectives = front.points, len(front.shape)
    if objectives > SWEEP_OBJECTIVES:
        return split_hypervolume(front, workers)
    if len(points) < BRIEF_POINTS:
        return swept_hypervolume(points, front.ref, objectives)
    if (volume := layered_hypervolume(front, workers)) is not None:
        return volume
    return workers.uninterrupted(len(points), swept_hypervolume, points, front.ref, objectives)


def _wfg_slice(points: Floats, ref: Floats, shape: Shape, row: int, stop: Ints) -> float:
    axis = len(shape) - 2
    return wfg.exclusive_volume(points[row : row + 1], ref, points[:row], axis, stop, shape)[0]


def wfg_hypervolume(front: Front, workers: Workers) -> float:
    points = front.points[front.points[:, len(front.shape) - 1].argsort(kind="stable")]
    job = RowJob(len(points), partial(_wfg_slice, points, front.ref, front.shape))
    return exact_sum(workers.measure(job)[:, 0].tolist())


def box_contributions(front: Front, workers: Workers, by_wfg: bool = False) -> Floats:
    source, order = workers.limit_sets(front.points, front.ref, front.shape)
    shares = np.empty(len(order))
    try:
        shares[order] = workers.measure(BoxJob(source, by_wfg=by_wfg))[:, 0]
    except TimeLimitError as error:
        error.lower[order], error.upper[order] = error.lower.copy(), error.upper.copy()
        raise
    return shares


def one_pass_contributions(front: Front, workers: Workers) -> Floats | None:
    """None if it does not suit the job. Points whose terms cancelled too far are measured apart."""
    if is_long_curve(front.points, len(front.shape)):  # there, nearly all would
        return None
    credits = in_one_pass(front.box, front.shape)
    if credits is None:
        return None
    shares, doubtful = sure_volumes(credits)
    if len(doubtful):
        source = Scanned(front.points, len(shares), doubtful, front.ref, front.shape)
        shares[doubtful] = workers.measure(BoxJob(source))[:, 0]
    return shares


def fastest_contributions(front: Front, workers: Workers) -> Floats:
    points, objectives = front.points, len(front.shape)
    on_gpu = workers.device == "gpu"
    if objectives > SWEEP_OBJECTIVES or (on_gpu and objectives != 2):
        shares = None if on_gpu else one_pass_contributions(front, workers)
        return box_contributions(front, workers) if shares is None else shares
    if on_gpu:
        shares = workers.two_objectives_on_gpu(points, front.ref)
    else:
        shares = layered_contributions(front, workers)
    if shares is not None:
        return shares
    return workers.uninterrupted(len(points), swept_contributions, points, front.ref, objectives)


def naive_contributions(front: Front, workers: Workers) -> Floats:
    """The whole, less the whole without each point. Small values drown in the rounding."""
    whole, rows = fastest_hypervolume(front, workers), np.arange(len(front.points))
    shares = np.full(len(rows), whole)
    try:
        for row in rows if len(rows) > 1 else ():
            workers.watch.stage = (row / len(rows), (row + 1) / len(rows))
            workers.watch.check()
            shares[row] -= fastest_hypervolume(front.only(rows[rows != row]), workers)
    except TimeLimitError as error:
        error.lower = error.upper = None
        raise
    return np.maximum(shares, 0.0)


HYPERVOLUME: dict[str, Callable[[Front, Workers], float]] = {
    "auto": fastest_hypervolume,
    "split": split_hypervolume,
    "wfg": wfg_hypervolume,
    "hso": partial(thesis.hso_hypervolume, ordering="mww"),
    "hso-mww": partial(thesis.hso_hypervolume, ordering="mww"),
    "hso-mdp": partial(thesis.hso_hypervolume, ordering="mdp"),
    "hso-unordered": partial(thesis.hso_hypervolume, ordering=None),
    "iihso": thesis.iihso_hypervolume,
}
CONTRIBUTIONS: dict[str, Callable[[Front, Workers], Floats]] = {
    "auto": fastest_contributions,
    "split": box_contributions,
    "wfg": partial(box_contributions, by_wfg=True),
    "ihso": thesis.ihso_contributions,
    "naive": naive_contributions,
}
