"""Estimates of a front's volumes: on GPUs or CPUs, or exactly where that is quicker."""

from functools import partial

from hvdist.engine import method_choice
from hvdist.engine.device_choice import choose_device
from hvdist.engine.estimation import Estimation
from hvdist.engine.front import Front
from hvdist.engine.gpu_estimation import GpuEstimation
from hvdist.engine.methods import fastest_contributions, fastest_hypervolume, share_asked
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.estimates.rounds import StoppingRule
from hvdist.work.estimate_jobs import WalkedBoxes
from hvdist.work.sources import EnclosingBox

SHORT_TASK_POINTS = 5000  # with no more, the first rounds are over before anyone could press Ctrl-C
GPU_RTOL_LIMIT = 1e-5  # near this, single precision fails, and GPUs would leave the rows to CPUs


def estimation_of(
    boxes: WalkedBoxes,
    covered: bool,
    effort: StoppingRule,
    workers: Workers,
    suits_auto: bool = True,
) -> Estimation:
    """On GPUs if they were asked for, or if the job `suits_auto` and is long enough."""
    on_cpus = Estimation(boxes, covered, effort, workers)

    def forecast(_: float) -> float:
        is_weighed = suits_auto and len(on_cpus.values) and not 0 < effort.rtol < GPU_RTOL_LIMIT
        return on_cpus.forecast_seconds(has_short_tasks=False) if is_weighed else 0.0

    if workers.gpu_walker is not None and workers.gpu_walker.takes(forecast):
        return GpuEstimation(boxes, covered, effort, workers)
    return on_cpus


def estimated_hypervolume(
    front: Front, effort: StoppingRule, workers: Workers
) -> tuple[float, float]:
    """The value and its standard error."""
    points, objectives = len(front.points), len(front.dims)
    if not points:
        return 0.0, 0.0
    if not method_choice.estimating_hypervolume_pays(points, objectives):
        return fastest_hypervolume(front, workers), 0.0
    boxes = WalkedBoxes(EnclosingBox.around(front.box, front.dims))
    if workers.gpu_walker and method_choice.covered_walks_suit_gpus(front.box, objectives):
        estimation = estimation_of(boxes, True, effort, workers)
    else:
        estimation = Estimation(boxes, True, effort, workers)
    values, errors = estimation.finish(points <= SHORT_TASK_POINTS)
    return values.item(), errors.item()


def contribution_boxes(front: Front, workers: Workers) -> tuple[WalkedBoxes, Ints]:
    """The boxes of the points that are asked for, and the point behind each of them."""
    source, order = workers.limit_sets(*front[:3], owners=front.asked)
    boxes = WalkedBoxes(source)
    return boxes if workers.walks_on_gpus else boxes.with_index(workers.monitor), order


def estimate_contributions_into(
    values: Floats, errors: Floats, front: Front, effort: StoppingRule, workers: Workers
) -> None:
    """Fill in each point's value and standard error. At a time limit, the finished ones are
    there."""
    points, objectives = len(front.points), len(front.dims)
    if method_choice.estimating_contributions_pays(points, objectives, workers.walks_on_gpus):
        boxes, order = contribution_boxes(front, workers)
        are_easy = method_choice.has_tiny_limit_sets(boxes.source)
        estimation = estimation_of(boxes, False, effort, workers, suits_auto=not are_easy)
        try:
            if are_easy:
                estimation.measure_easy_boxes()
            estimation.finish()
        finally:
            values[order], errors[order] = estimation.values, estimation.errors
    elif points:
        if objectives > method_choice.SWEEP_OBJECTIVES:
            choose_device(front, workers, False, partial(share_asked, front))
        try:
            values[:], errors[:] = fastest_contributions(front, workers), 0.0
        except TimeLimitError as error:
            if error.lower is not None:
                finished = error.lower >= error.upper
                values[finished], errors[finished] = error.lower[finished], 0.0
            raise
