"""The methods behind `hypervolume` and `contributions`: each turns a front into volumes."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from hvdist.engine import method_choice, slicing
from hvdist.engine.decomposition_sweep import decomposed_hypervolume
from hvdist.engine.front import Front
from hvdist.engine.gpu_jobs import two_objectives_on_gpu
from hvdist.engine.method_choice import SWEEP_OBJECTIVES, Route
from hvdist.engine.parallel_sweep import layered_contributions, layered_hypervolume
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.inputs.arrays import Dims, Floats, Ints
from hvdist.kernels.boxes import wfg
from hvdist.kernels.boxes.measure import walk_boxes
from hvdist.kernels.boxes.one_pass import sure_volumes
from hvdist.kernels.sweeps.whole_front import swept_contributions, swept_hypervolume
from hvdist.work.jobs import BoxJob, RowJob
from hvdist.work.sources import EnclosingBox, PackedBoxes
from hvdist.work.tally import exact_sum

# For GPUs, boxes of over so many points are split until there are so many boxes, or so many rows.
GPU_TOP_BOXES, GPU_TOP_ROWS = (16, 32), 250_000


def split_hypervolume(front: Front, workers: Workers) -> float:
    if workers.on_gpus:
        return _hypervolume_in_chunks(front, workers)
    if method_choice.is_tiny(len(front.points), len(front.dims)):
        whole = np.array((0, len(front.box)))
        bounds, _, unfinished, _ = walk_boxes(front.box, whole, True, 0.0, math.inf, 1, front.dims)
        if not len(unfinished):
            return bounds.item(0)
    return workers.measure(BoxJob(EnclosingBox.around(front.box, front.dims), covered=True)).item(0)


def _hypervolume_in_chunks(front: Front, workers: Workers) -> float:
    """GPUs share work in whole boxes, so the first splits are made here."""
    most_rows = max(GPU_TOP_ROWS, len(front.dims) * len(front.box))
    root = EnclosingBox.around(front.box, front.dims)
    boxes = [box.rows for box in workers.top_boxes(root, False, *GPU_TOP_BOXES, most_rows)]
    try:
        bounds = workers.measure(BoxJob(PackedBoxes.of(boxes, front.dims), covered=True))
    except TimeLimitError as error:
        wholes = [np.prod((box[1] - box[0])[: len(front.dims)]) for box in boxes]
        error.upper = np.minimum(error.upper, wholes)
        raise
    return exact_sum(bounds[:, 0].tolist())


def fastest_hypervolume(front: Front, workers: Workers) -> float:
    points, objectives = front.points, len(front.dims)
    if objectives > SWEEP_OBJECTIVES:
        if workers.on_gpus:
            return split_hypervolume(front, workers)
        axis = method_choice.axis_for_decomposition(front.box, front.dims)
        volume = None if axis is None else decomposed_hypervolume(front, axis, workers)
        return split_hypervolume(front, workers) if volume is None else volume
    in_layers = len(points) >= method_choice.LAYERED_POINTS
    if in_layers and (volume := layered_hypervolume(front, workers)) is not None:
        return volume
    return workers.monitor.run_interruptibly(
        len(points), swept_hypervolume, points, front.ref, objectives
    )


def _wfg_slice(points: Floats, ref: Floats, dims: Dims, row: int, stop: Ints) -> float:
    axis = len(dims) - 2
    return wfg.exclusive_volume(points[row : row + 1], ref, points[:row], axis, stop, dims)[0]


def wfg_hypervolume(front: Front, workers: Workers) -> float:
    points = front.points[front.points[:, len(front.dims) - 1].argsort(kind="stable")]
    job = RowJob(len(points), partial(_wfg_slice, points, front.ref, front.dims))
    return exact_sum(workers.measure(job)[:, 0].tolist())


def _spread_bounds(error: TimeLimitError, rows: Ints, count: int) -> None:
    """Turn an error's bounds for `rows` into bounds for all `count` points."""
    lower, upper = np.zeros(count), np.full(count, np.inf)
    lower[rows], upper[rows] = error.lower, error.upper
    error.lower, error.upper = lower, upper


def ihso_of_asked(front: Front, workers: Workers) -> Floats:
    values = np.zeros(len(front.points))
    rows = np.arange(len(values)) if front.asked is None else front.asked
    try:
        values[rows] = slicing.ihso_contributions(front, rows, workers)
    except TimeLimitError as error:
        _spread_bounds(error, rows, len(values))
        raise
    return values


def box_contributions(
    front: Front, workers: Workers, by_wfg: bool = False, in_tree: bool | None = None
) -> Floats:
    source, order = workers.limit_sets(front.points, front.ref, front.dims, in_tree, front.asked)
    values = np.zeros(len(front.points))
    try:
        values[order] = workers.measure(BoxJob(source, by_wfg=by_wfg))[:, 0]
    except TimeLimitError as error:
        _spread_bounds(error, order, len(values))
        raise
    return values


def one_pass_contributions(front: Front, workers: Workers) -> Floats:
    """All contributions from one split. Those whose terms cancelled too far are measured again."""
    try:
        credits = workers.credits(front.box, front.dims)[2:]
    except TimeLimitError as error:
        error.lower, error.upper = error.lower[2:], error.upper[2:]
        raise
    values, doubtful = sure_volumes(credits)
    if len(doubtful):
        try:
            in_tree = method_choice.tree_pays_for(len(doubtful), front.points, len(front.dims))
            source, order = workers.limit_sets(*front[:3], in_tree, doubtful)
            with workers.monitor.within(1, 1):
                values[order] = workers.measure(BoxJob(source))[:, 0]
        except TimeLimitError as error:
            error.lower, error.upper = values.copy(), values
            error.lower[doubtful], error.upper[doubtful] = 0.0, credits[doubtful].sum(axis=1)
            raise
    return values


def share_asked(front: Front) -> float:
    """The work of the contributions that are asked for, as a fraction of that of all."""
    if front.asked is None:
        return 1.0
    return min(1.0, method_choice.share_of_one_pass(len(front.asked), len(front.points)))


def fastest_contributions(front: Front, workers: Workers) -> Floats:
    points, objectives = front.points, len(front.dims)
    route = method_choice.contributions_route(points, objectives, workers.on_gpus)
    values = None
    if route is Route.ONE_PASS:
        if share_asked(front) < 1:
            return box_contributions(front, workers)
        return one_pass_contributions(front, workers)
    if route is Route.SEARCHED:
        return box_contributions(front, workers, in_tree=True)
    if route is Route.GPU_SWEEP:
        values = two_objectives_on_gpu(workers.gpus, points, front.ref)
    elif len(points) >= method_choice.LAYERED_POINTS:
        values = layered_contributions(front, workers)
    if values is not None:
        return values
    return workers.monitor.run_interruptibly(
        len(points), swept_contributions, points, front.ref, objectives
    )


def naive_contributions(front: Front, workers: Workers) -> Floats:
    """The hypervolume, less that without each point. Small values are lost in the rounding."""
    whole, rows = fastest_hypervolume(front, workers), np.arange(len(front.points))
    values = np.full(len(rows), whole)
    if len(rows) == 1:
        return values
    try:
        asked = rows if front.asked is None else front.asked
        for done, row in enumerate(asked):
            workers.monitor.stage = (done / len(asked), (done + 1) / len(asked))
            workers.monitor.check()
            values[row] -= fastest_hypervolume(front.only(rows[rows != row]), workers)
    except TimeLimitError as error:
        error.lower = error.upper = None
        raise
    return np.maximum(values, 0.0)


HYPERVOLUME: dict[str, Callable[[Front, Workers], float]] = {
    "auto": fastest_hypervolume,
    "split": split_hypervolume,
    "wfg": wfg_hypervolume,
    "hso": partial(slicing.hso_hypervolume, ordering="mww"),
    "hso-mww": partial(slicing.hso_hypervolume, ordering="mww"),
    "hso-mdp": partial(slicing.hso_hypervolume, ordering="mdp"),
    "hso-unordered": partial(slicing.hso_hypervolume, ordering=None),
    "iihso": slicing.iihso_hypervolume,
}
CONTRIBUTIONS: dict[str, Callable[[Front, Workers], Floats]] = {
    "auto": fastest_contributions,
    "split": box_contributions,
    "wfg": partial(box_contributions, by_wfg=True),
    "ihso": ihso_of_asked,
    "naive": naive_contributions,
}
