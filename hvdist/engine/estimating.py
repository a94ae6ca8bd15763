"""Estimates of a front's volumes: on GPUs or CPUs, or exactly where that is quicker."""

from hvdist.arrays import Floats, Ints
from hvdist.engine import method_choice
from hvdist.engine.estimation import Estimation
from hvdist.engine.front import Front
from hvdist.engine.gpu_estimation import GpuEstimation
from hvdist.engine.methods import fastest_contributions, fastest_hypervolume
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.kernels.estimates.rounds import Effort
from hvdist.work.estimate_jobs import WalkedBoxes
from hvdist.work.sources import EnclosingBox

SHORT_TASK_POINTS = 5000  # with no more, the first rounds are over before anyone could press Ctrl-C


def estimation_of(boxes: WalkedBoxes, effort: Effort, workers: Workers) -> Estimation:
    """Of what is left uncovered in each box."""
    kind = Estimation if workers.gpu_walker is None else GpuEstimation
    return kind(boxes, False, effort, workers)


def estimated_hypervolume(front: Front, effort: Effort, workers: Workers) -> tuple[float, float]:
    """The value and its standard error."""
    points, objectives = len(front.points), len(front.dims)
    if not points:
        return 0.0, 0.0
    if not method_choice.estimating_hypervolume_pays(points, objectives):
        return fastest_hypervolume(front, workers), 0.0
    boxes = WalkedBoxes(EnclosingBox.around(front.box, front.dims))
    on_gpus = workers.gpu_walker and method_choice.covered_walks_suit_gpus(front.box, objectives)
    estimation = (GpuEstimation if on_gpus else Estimation)(boxes, True, effort, workers)
    values, errors = estimation.finish(points <= SHORT_TASK_POINTS)
    return values.item(), errors.item()


def contribution_boxes(front: Front, workers: Workers) -> tuple[WalkedBoxes, Ints]:
    """The boxes of the points that are asked for, and the point behind each of them."""
    source, order = workers.limit_sets(*front[:3], owners=front.asked)
    boxes = WalkedBoxes(source)
    return boxes.with_index(workers.monitor) if workers.gpu_walker is None else boxes, order


def estimate_contributions_into(
    values: Floats, errors: Floats, front: Front, effort: Effort, workers: Workers
) -> None:
    """Fill in each point's value and standard error. At a time limit, the finished ones are
    there."""
    points, on_gpus = len(front.points), workers.gpu_walker is not None
    if method_choice.estimating_contributions_pays(points, len(front.dims), on_gpus):
        boxes, order = contribution_boxes(front, workers)
        estimation = estimation_of(boxes, effort, workers)
        try:
            if method_choice.has_tiny_limit_sets(boxes.source):
                estimation.measure_easy_boxes()
            estimation.finish()
        finally:
            values[order], errors[order] = estimation.values, estimation.errors
    elif points:
        try:
            values[:], errors[:] = fastest_contributions(front, workers), 0.0
        except TimeLimitError as error:
            if error.lower is not None:
                finished = error.lower >= error.upper
                values[finished], errors[finished] = error.lower[finished], 0.0
            raise
