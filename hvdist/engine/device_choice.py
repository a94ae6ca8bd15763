"""Whether GPUs measure a front, and the forecast of its work on which "auto" decides that."""

import math
from collections.abc import Callable

import numpy as np

from hvdist.engine import method_choice
from hvdist.engine.front import Front
from hvdist.engine.workers import Workers
from hvdist.kernels.boxes.box_decomposition import GOLDEN
from hvdist.work.jobs import BoxJob, CreditJob, work_in
from hvdist.work.sources import EnclosingBox

BRIEF_SECONDS = 0.005  # of one core, for the largest front that `is_brief`
SAMPLE_GROWTH = 4  # the most by which the work should grow from one sample to the next
SAMPLES_SHARE = 0.002  # of the work that is enough for a GPU: a sample this large is the last


def choose_device(
    front: Front, workers: Workers, covered: bool, share: Callable[[], float] = lambda: 1.0
) -> None:
    """Set `workers.on_gpus` for a hypervolume if `covered`, and otherwise for contributions.

    `share` gives the job's work, as a fraction of that of all the contributions.
    """
    points, objectives = len(front.points), len(front.dims)
    if workers.device != "auto":
        workers.on_gpus = workers.device == "gpu"
        return
    if objectives <= method_choice.SWEEP_OBJECTIVES or method_choice.is_brief(points, objectives):
        return

    def forecast(enough: float) -> float:
        brief = method_choice.brief_points(objectives)
        if BRIEF_SECONDS * (points / brief) ** _steepest_power(objectives) < enough:
            return 0.0
        if covered and method_choice.axis_for_decomposition(front.box, front.dims) is not None:
            return 0.0  # a GPU has only the split, which may be far slower on such a front
        if not (fraction := share()):
            return 0.0
        with workers.monitor.within(0, 0):
            on_cpus = Workers(workers.monitor, workers.threads)
            return fraction * forecast_seconds(front, covered, enough / fraction, on_cpus)

    workers.on_gpus = workers.gpus.pay(forecast, exact=True)


def _steepest_power(objectives: int) -> float:
    """The work of the usual fronts grows no faster than this power of their points."""
    return objectives / 3


def forecast_seconds(front: Front, covered: bool, enough: float, workers: Workers) -> float:
    """One core's time for a front, from how the counted work grows over ever larger samples of it.

    The growth slackens, so a forecast from small samples is too high. One under `enough` is final.
    """
    points, objectives = len(front.points), len(front.dims)
    step = SAMPLE_GROWTH ** (1 / _steepest_power(objectives))
    size = method_choice.brief_points(objectives) / step
    seconds = _sample_seconds(front, round(size), covered, workers)
    while True:
        smaller, before = round(size), seconds
        size = min(points, size * step)
        seconds = _sample_seconds(front, round(size), covered, workers)
        power = max(1.0, math.log(seconds / before) / math.log(round(size) / smaller))
        forecast = seconds * (points / size) ** power
        if forecast < enough or seconds > SAMPLES_SHARE * enough or size * step > points:
            return forecast


def _sample_seconds(front: Front, size: int, covered: bool, workers: Workers) -> float:
    rows = (np.arange(size) * GOLDEN % 1 * len(front.points)).astype(np.int64)
    box = EnclosingBox.around(np.concatenate([front.box[:2], front.points[rows]]), front.dims)
    job = BoxJob(box, covered=True) if covered else CreditJob(box)
    workers.measure(job, tally := job.new_tally())
    return max(1, tally.work) / work_in(1.0, front.dims)
