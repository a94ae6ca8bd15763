"""Estimates with standard errors, for fronts beyond the reach of the exact methods."""

import math
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hvdist import checks
from hvdist.arrays import Floats, Ints, Shape
from hvdist.cluster.connection import Cluster
from hvdist.engine.dominance import without_dominated
from hvdist.engine.door import prepare
from hvdist.engine.method_choice import SWEEP_OBJECTIVES
from hvdist.engine.methods import fastest_contributions, fastest_hypervolume
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.kernels.boxes.sampling import DEPTHS, sample_box
from hvdist.watch import Progress, Watch
from hvdist.work.jobs import BoxJob, RowJob
from hvdist.work.sources import Enclosing, Source
from hvdist.work.tasks import Rows

Value = TypeVar("Value", float, Floats)
REPLICATES = 24  # independent estimates, whose spread gives the standard error
LEAST_VISITS = 100  # in each; with fewer they are too far from normal for that to be trusted


class Estimate(NamedTuple, Generic[Value]):
    """`stderr` is 0 where the value turned out exact. The same `seed` gives the same digits."""

    value: Value
    stderr: Value
    seed: int


def estimate_hypervolume(
    points: ArrayLike,
    ref: ArrayLike,
    *,
    maximise: Any = False,
    samples: int = 1_000_000,
    seed: int | None = None,
    threads: int | None = None,
    cluster: Cluster | None = None,
    progress: Progress = None,
    time_limit: float | None = None,
) -> Estimate[float]:
    """An estimate of `hypervolume`, with its standard error.

    The box is split exactly where that settles most, and about `samples` of the sub-boxes are
    visited in all. The error falls at least as fast as one over the root of `samples`.

    >>> estimate_hypervolume([[1, 5], [4, 2], [5, 1]], 6, seed=1)
    Estimate(value=12.0, stderr=0.0, seed=1)
    """
    samples, seed = checks.whole("samples", samples, 1), checks.seed_or_drawn(seed)
    with Watch("estimate", progress, time_limit) as watch:
        workers = Workers(watch, threads, "cpu", cluster)
        front = prepare(points, ref, maximise, sweeps=True)
        if not len(front.points):
            return Estimate(0.0, 0.0, seed)
        if len(front.shape) <= SWEEP_OBJECTIVES:
            return Estimate(float(front.unscaled(fastest_hypervolume(front, workers))), 0.0, seed)
        source = Enclosing.around(front.box, front.shape)
        quick, unfinished = BoxJob(source, covered=True).perform(Rows(0, 1), np.zeros(1, np.int64))
        value, stderr = quick.bounds[0, 0], 0.0
        if unfinished:
            box = _Box(source.rows, True, front.shape, (seed, 0))
            watch.stage = (0.0, 0.0)
            threshold = _measured(workers, RowJob(1, partial(box.threshold, samples)))[0, 0]
            watch.stage = (0.0, 1.0)
            job = RowJob(REPLICATES if threshold else 1, partial(box.replicate, threshold))
            value, stderr = _combined(_measured(workers, job))
        return Estimate(float(front.unscaled(value)), float(front.saturated(stderr)), seed)


def estimate_contributions(
    points: ArrayLike,
    ref: ArrayLike,
    *,
    maximise: Any = False,
    ignore_dominated: bool = False,
    samples: int = 20_000,
    seed: int | None = None,
    threads: int | None = None,
    cluster: Cluster | None = None,
    progress: Progress = None,
    time_limit: float | None = None,
) -> Estimate[Floats]:
    """Estimates of `contributions`, as arrays of values and standard errors.

    About `samples` sub-boxes are visited for each point, inside its own box, so that small
    contributions are estimated as well as large ones.
    """
    samples, seed = checks.whole("samples", samples, 1), checks.seed_or_drawn(seed)
    with Watch("estimate", progress, time_limit) as watch:
        workers = Workers(watch, threads, "cpu", cluster)
        front = prepare(points, ref, maximise, sweeps=True)
        if ignore_dominated:
            front = without_dominated(front, workers)
        pairs = np.zeros((len(front.points), 2))
        if len(pairs) and len(front.shape) <= SWEEP_OBJECTIVES:
            pairs[:, 0] = fastest_contributions(front, workers)
        elif len(pairs):
            source, order = workers.limit_sets(*front[:3])
            job = RowJob(len(pairs), partial(_contribution, source, samples, seed))
            pairs[order] = _measured(workers, job)
        values, errors = front.unscaled(pairs[:, 0].copy()), front.saturated(pairs[:, 1])
        return Estimate(front.in_input_order(values), front.in_input_order(errors), seed)


def _measured(workers: Workers, job: RowJob) -> Floats:
    try:
        return workers.measure(job)
    except TimeLimitError as error:
        raise TimeLimitError(f"{error}; ask for fewer samples") from None


class _Box(NamedTuple):
    rows: Floats
    covered: bool
    shape: Shape
    seed: tuple[int, int]

    def _sample(self, threshold: float, stream: int, stop: Ints) -> tuple[float, float, int, bool]:
        starts = np.random.default_rng((*self.seed, stream)).random(DEPTHS)
        return sample_box(self.rows, self.covered, threshold, starts, stop, self.shape)

    def replicate(self, threshold: float, number: int, stop: Ints) -> tuple[float, float]:
        return self._sample(threshold, number, stop)[:2]

    def threshold(self, samples: int, _: int, stop: Ints) -> float:
        """One at which the replicates visit about `samples` slabs; 0 if none need be left out."""
        objectives, wanted = len(self.shape), max(LEAST_VISITS, samples // REPLICATES)
        threshold = float(np.prod((self.rows[1] - self.rows[0])[:objectives]))
        while threshold > 0 and not stop[0]:
            visits, exact = self._sample(threshold, REPLICATES, stop)[2:]
            if exact:
                break
            if visits * 4 > wanted:
                return threshold * min(1.0, visits / wanted) ** 1.15
            threshold /= 4
        return 0.0


def _contribution(
    source: Source, samples: int, seed: int, row: int, stop: Ints
) -> tuple[float, float]:
    box = _Box(source.boxes(row, row + 1, 0.0)[0], False, source.shape, (seed, row))
    threshold = box.threshold(samples, row, stop)
    numbers = range(REPLICATES if threshold else 1)
    return _combined(np.array([box.replicate(threshold, number, stop) for number in numbers]))


def _combined(replicates: Floats) -> tuple[float, float]:
    """Mean and standard error, by regression on the control variate, whose true mean is zero."""
    if not np.ptp(replicates[:, 0]):
        return float(replicates[0, 0]), 0.0
    count, scale = len(replicates), np.abs(replicates).max()  # so that squares cannot underflow
    mean, control_mean = replicates.mean(axis=0) / scale
    values, controls = (replicates / scale - (mean, control_mean)).T
    spread = float(controls @ controls) or math.inf
    slope = (values @ controls) / spread
    residuals = values - slope * controls
    variance = residuals @ residuals / (count - 2) * (1 / count + control_mean**2 / spread)
    return max(0.0, float(scale * (mean - slope * control_mean))), float(scale * np.sqrt(variance))
