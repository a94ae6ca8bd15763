"""Estimates with standard errors, for fronts beyond the reach of the exact methods."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hvdist.cluster.connection import Cluster
from hvdist.engine.estimating import estimate_contributions_into, estimated_hypervolume
from hvdist.engine.front import prepare_front
from hvdist.engine.pareto import without_dominated
from hvdist.engine.workers import estimating_workers
from hvdist.errors import TimeLimitError
from hvdist.inputs import checks
from hvdist.inputs.arrays import Floats
from hvdist.inputs.points import as_rows
from hvdist.kernels.estimates.rounds import StoppingRule
from hvdist.runtime.monitor import Monitor, Progress

Value = TypeVar("Value", float, Floats)
# The default effort, in sub-boxes: for a hypervolume, and for each point's contribution.
HYPERVOLUME_SAMPLES, CONTRIBUTION_SAMPLES = 1_000_000, 20_000


class Estimate(NamedTuple, Generic[Value]):
    """An estimated value with its standard error.

    - `value`: a number for a hypervolume, or an array for contributions.
    - `stderr`: the standard error of `value`, which is 0 where that turned out exact.
    - `seed`: the seed that was used. The same seed gives the same digits.
    """

    value: Value
    stderr: Value
    seed: int


def estimate_hypervolume(
    points: ArrayLike,
    ref: ArrayLike,
    *,
    maximise: Any = False,
    maximize: Any = None,
    rtol: float | None = None,
    samples: int = HYPERVOLUME_SAMPLES,
    seed: int | None = None,
    threads: int | None = None,
    device: str = "auto",
    cluster: Cluster | None = None,
    progress: Progress = None,
    time_limit: float | None = None,
) -> Estimate[float]:
    """An unbiased `Estimate` of `hypervolume`. It is exact where that is quicker.

    - `rtol`: the goal, which is `stderr <= rtol * value`. A tenth of the error takes about ten
      times as long.
    - `samples`: without `rtol`, about how many sub-boxes are looked at.
    - `seed`: the seed of the random draws; by default a new one.
    - `device`: as for `hypervolume`. A seed gives other digits on GPUs than on CPUs.

    The other parameters are those of `hypervolume`.

    >>> estimate_hypervolume([[1, 5], [4, 2], [5, 1]], 6, seed=1)
    Estimate(value=12.0, stderr=0.0, seed=1)
    """
    effort = _effort(rtol, samples, HYPERVOLUME_SAMPLES, seed)
    with (
        Monitor("estimate", progress, time_limit) as monitor,
        _asking_for_less(effort),
        estimating_workers(monitor, threads, device, cluster) as workers,
    ):
        front = prepare_front(points, ref, maximise, maximize, sweeps=True)
        value, stderr = estimated_hypervolume(front, effort, workers)
        return Estimate(
            float(front.unscaled(value)), float(front.unscaled_unchecked(stderr)), effort.seed
        )


def estimate_contributions(
    points: ArrayLike,
    ref: ArrayLike,
    *,
    maximise: Any = False,
    maximize: Any = None,
    ignore_dominated: bool = False,
    rows: ArrayLike | None = None,
    rtol: float | None = None,
    samples: int = CONTRIBUTION_SAMPLES,
    seed: int | None = None,
    threads: int | None = None,
    device: str = "auto",
    cluster: Cluster | None = None,
    progress: Progress = None,
    time_limit: float | None = None,
) -> Estimate[Floats]:
    """An `Estimate` of `contributions`, with arrays of values and standard errors.

    Each point is estimated inside its own box, so small contributions come out as well as large
    ones.

    - `rows`: the rows wanted; by default all. They get the digits that the same seed gives them
      among all.
    - `rtol`: the goal for each point, which is `stderr <= rtol * value`.
    - `samples`: without `rtol`, about how many sub-boxes are looked at for each point.
    - `seed`: the seed of the random draws; by default a new one.
    - `device`: as for `estimate_hypervolume`.
    - `time_limit`: the seconds after which `TimeLimitError` is raised. Its `estimate` has the rows
      that are finished, and NaN in the others.

    The other parameters are those of `contributions`.
    """
    effort = _effort(rtol, samples, CONTRIBUTION_SAMPLES, seed)
    with (
        Monitor("estimate", progress, time_limit) as monitor,
        _asking_for_less(effort),
        estimating_workers(monitor, threads, device, cluster) as workers,
    ):
        front = prepare_front(points, ref, maximise, maximize, sweeps=True)
        asked = as_rows(rows, front.total)
        if ignore_dominated:
            front = without_dominated(front, workers.monitor)
        values, errors = np.full((2, len(front.points)), np.nan)

        def found() -> Estimate[Floats]:
            scaled = np.where(np.isnan(values), np.nan, front.unscaled(np.nan_to_num(values)))
            stderr = front.in_input_order(front.unscaled_unchecked(errors), asked)
            return Estimate(front.in_input_order(scaled, asked), stderr, effort.seed)

        try:
            estimate_contributions_into(values, errors, front.asking(asked), effort, workers)
        except TimeLimitError as error:
            missing = np.isnan((so_far := found()).value)
            message = f"{error} with {np.count_nonzero(~missing)} of {len(missing)} rows finished"
            raise TimeLimitError(message, estimate=so_far) from None
        return found()


def _effort(rtol: Any, samples: Any, usual_samples: int, seed: Any) -> StoppingRule:
    rtol = checks.tolerance("rtol", rtol)
    samples = checks.whole("samples", samples, 1)
    if rtol is not None and samples != usual_samples:
        raise ValueError("give rtol or samples, not both")
    return StoppingRule(checks.seed_or_drawn(seed), rtol or 0.0, 0.0 if rtol else float(samples))


@contextmanager
def _asking_for_less(effort: StoppingRule) -> Iterator[None]:
    try:
        yield
    except TimeLimitError as error:
        less = "a larger rtol" if effort.rtol else "fewer samples"
        raise TimeLimitError(f"{error}; ask for {less}", estimate=error.estimate) from None
