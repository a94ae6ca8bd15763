"""The least contributor to a tolerance: estimates decide among those that exact bounds leave."""

import numpy as np

from hvdist.engine.bounded_search import BoundedSearch
from hvdist.engine.estimating import contribution_boxes, estimation_of
from hvdist.engine.front import Front
from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Ints
from hvdist.kernels.estimates.gpu_rounds import GPU_LEAD
from hvdist.kernels.estimates.rounds import ENOUGH_WORK, StoppingRule
from hvdist.work.estimate_jobs import WalkedBoxes
from hvdist.work.sources import ScannedLimitSets, SearchedLimitSets

FIRST_RTOL = 0.5  # the tolerance at which all rivals are estimated first
NEXT_RTOL = 0.4  # the factor from each tolerance to the next
CLEAR_SIGMAS = 2.5  # the standard errors by which a point must lie above another to drop out
# Estimates grow dearer once the front fills under 10 to the minus this of the box to the reference.
NEAR_DIGITS = 8


def estimated_least(front: Front, rtol: float, seed: int, workers: Workers) -> int:
    boxes, order = contribution_boxes(front, workers)
    boxes = boxes.only(order.argsort())
    assert isinstance(boxes.source, ScannedLimitSets | SearchedLimitSets)
    work = _first_estimate_work(front) * len(order)
    if workers.walks_on_gpus:
        work /= GPU_LEAD
    rows = BoundedSearch(boxes.source, rtol, workers).find_rivals(work)
    return _least_estimate(boxes, rows, rtol, seed, workers)


def _first_estimate_work(front: Front) -> float:
    """About the mean work of a first estimate.

    With a distant reference, some contributions are so small a part of their boxes that they take
    many rounds in double precision. Timed in 10 and 15 objectives, the work grows as below.
    """
    objectives = len(front.dims)
    sides = (front.box[1] - front.box[0])[:objectives]
    spans = np.ptp(front.points[:, :objectives], axis=0)
    digits = np.log10(sides[spans > 0]).sum() - np.log10(spans[spans > 0]).sum()
    return ENOUGH_WORK * max(1.0, digits / NEAR_DIGITS) ** 2


def _least_estimate(
    boxes: WalkedBoxes, rows: Ints, rtol: float, seed: int, workers: Workers
) -> int:
    """Estimate the rows that could be the least ever more finely."""
    seeds = np.random.default_rng(seed)
    tolerance = max(rtol, FIRST_RTOL)
    shown = (0.0, 0.7)
    while len(rows) > 1:
        effort = StoppingRule(int(seeds.integers(2**63)), tolerance, 0.0)
        with workers.monitor.within(*shown):
            values, errors = estimation_of(boxes.only(rows), False, effort, workers).finish()
        if tolerance == rtol or values.min() == 0:
            return int(rows[values.argmin()])
        margins = np.exp(CLEAR_SIGMAS * errors / values)
        rows = rows[values / margins <= (values * margins).min()]
        tolerance = max(rtol, NEXT_RTOL * tolerance)
        shown = shown[1], (1 + shown[1]) / 2
    return int(rows[0])
