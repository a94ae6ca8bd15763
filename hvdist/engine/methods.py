"""The methods behind `hypervolume` and `contributions`: each turns a front into volumes."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from hvdist.arrays import Floats, Ints, Shape
from hvdist.engine import method_choice, thesis
from hvdist.engine.door import Front
from hvdist.engine.method_choice import SWEEP_OBJECTIVES, Route
from hvdist.engine.parallel_sweep import layered_contributions, layered_hypervolume
from hvdist.engine.workers import Workers
from hvdist.engine.zone_sweep import swept_by_zones
from hvdist.errors import TimeLimitError
from hvdist.kernels.boxes import wfg
from hvdist.kernels.boxes.measure import walk_boxes
from hvdist.kernels.boxes.one_pass import sure_volumes
from hvdist.kernels.sweeps.whole_front import swept_contributions, swept_hypervolume
from hvdist.work.jobs import BoxJob, RowJob
from hvdist.work.sources import Enclosing
from hvdist.work.tally import exact_sum


def split_hypervolume(front: Front, workers: Workers) -> float:
    if not workers.insists and method_choice.is_tiny(len(front.points), len(front.shape)):
        whole = np.array((0, len(front.box)))
        bounds, _, unfinished = walk_boxes(front.box, whole, True, 0.0, math.inf, front.shape)
        if not len(unfinished):
            return bounds.item(0)
    return workers.measure(BoxJob(Enclosing.around(front.box, front.shape), covered=True)).item(0)


def fastest_hypervolume(front: Front, workers: Workers) -> float:
    points, objectives = front.points, len(front.shape)
    if objectives > SWEEP_OBJECTIVES:
        axis = None if workers.insists else method_choice.axis_for_zones(front.box, front.shape)
        volume = None if axis is None else swept_by_zones(front, axis, workers)
        return split_hypervolume(front, workers) if volume is None else volume
    in_layers = len(points) >= method_choice.LAYERED_POINTS
    if in_layers and (volume := layered_hypervolume(front, workers)) is not None:
        return volume
    return workers.watch.attending(len(points), swept_hypervolume, points, front.ref, objectives)


def _wfg_slice(points: Floats, ref: Floats, shape: Shape, row: int, stop: Ints) -> float:
    axis = len(shape) - 2
    return wfg.exclusive_volume(points[row : row + 1], ref, points[:row], axis, stop, shape)[0]


def wfg_hypervolume(front: Front, workers: Workers) -> float:
    points = front.points[front.points[:, len(front.shape) - 1].argsort(kind="stable")]
    job = RowJob(len(points), partial(_wfg_slice, points, front.ref, front.shape))
    return exact_sum(workers.measure(job)[:, 0].tolist())


def _spread_bounds(error: TimeLimitError, rows: Ints, count: int) -> None:
    """Its bounds are those of `rows`. Make them those of all the points."""
    lower, upper = np.zeros(count), np.full(count, np.inf)
    lower[rows], upper[rows] = error.lower, error.upper
    error.lower, error.upper = lower, upper


def ihso_contributions(front: Front, workers: Workers) -> Floats:
    shares = np.zeros(len(front.points))
    rows = np.arange(len(shares)) if front.asked is None else front.asked
    try:
        shares[rows] = thesis.ihso_contributions(front, rows, workers)
    except TimeLimitError as error:
        _spread_bounds(error, rows, len(shares))
        raise
    return shares


def box_contributions(
    front: Front, workers: Workers, by_wfg: bool = False, in_tree: bool | None = None
) -> Floats:
    source, order = workers.limit_sets(front.points, front.ref, front.shape, in_tree, front.asked)
    shares = np.zeros(len(front.points))
    try:
        shares[order] = workers.measure(BoxJob(source, by_wfg=by_wfg))[:, 0]
    except TimeLimitError as error:
        _spread_bounds(error, order, len(shares))
        raise
    return shares


def one_pass_contributions(front: Front, workers: Workers) -> Floats:
    """Points whose terms cancelled too far are measured apart."""
    try:
        credits = workers.credits(front.box, front.shape)[2:]
    except TimeLimitError as error:
        error.lower, error.upper = error.lower[2:], error.upper[2:]
        raise
    shares, doubtful = sure_volumes(credits)
    if len(doubtful):
        try:
            in_tree = method_choice.tree_pays_for(len(doubtful), front.points, len(front.shape))
            source, order = workers.limit_sets(*front[:3], in_tree, doubtful)
            with workers.watch.within(1, 1):
                shares[order] = workers.measure(BoxJob(source))[:, 0]
        except TimeLimitError as error:
            error.lower, error.upper = shares.copy(), shares
            error.lower[doubtful], error.upper[doubtful] = 0.0, credits[doubtful].sum(axis=1)
            raise
    return shares


def fastest_contributions(front: Front, workers: Workers) -> Floats:
    points, objectives = front.points, len(front.shape)
    route, shares = method_choice.contributions_route(points, objectives, workers.insists), None
    if route is Route.ONE_PASS:
        if front.asked is not None and method_choice.rows_alone_pay(len(front.asked), len(points)):
            return box_contributions(front, workers)
        return one_pass_contributions(front, workers)
    if route is Route.SEARCHED:
        return box_contributions(front, workers, in_tree=True)
    if route is Route.GPU_SWEEP:
        shares = workers.two_objectives_on_gpu(points, front.ref)
    elif len(points) >= method_choice.LAYERED_POINTS:
        shares = layered_contributions(front, workers)
    if shares is not None:
        return shares
    return workers.watch.attending(len(points), swept_contributions, points, front.ref, objectives)


def naive_contributions(front: Front, workers: Workers) -> Floats:
    """The whole, less the whole without each point. Small values drown in the rounding."""
    whole, rows = fastest_hypervolume(front, workers), np.arange(len(front.points))
    shares = np.full(len(rows), whole)
    try:
        asked = rows if front.asked is None else front.asked
        for done, row in enumerate(asked if len(rows) > 1 else ()):
            workers.watch.stage = (done / len(asked), (done + 1) / len(asked))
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
    "ihso": ihso_contributions,
    "naive": naive_contributions,
}
