"""Choosing the k points of a front that keep most of its hypervolume."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hvdist.cluster.connection import Cluster
from hvdist.engine.front import Front, prepare_front
from hvdist.engine.method_choice import advise_rtol, optimal_subset_pays, racing_pays, removal_pays
from hvdist.engine.racing import RaceRunner
from hvdist.engine.subset_selection import by_adding, by_removing, by_swapping, optimal
from hvdist.engine.workers import estimating_workers
from hvdist.errors import TimeLimitError, unknown
from hvdist.inputs import checks
from hvdist.inputs.arrays import Ints
from hvdist.runtime.monitor import Monitor, Progress

STRATEGIES = ("auto", "add", "remove", "local", "optimal")


def select(
    points: ArrayLike,
    ref: ArrayLike,
    k: int,
    *,
    maximise: Any = False,
    maximize: Any = None,
    strategy: str = "auto",
    rtol: float | None = None,
    threads: int | None = None,
    device: str = "auto",
    steps: int | None = None,
    seed: int | None = None,
    cluster: Cluster | None = None,
    progress: Progress = None,
    time_limit: float | None = None,
) -> Ints:
    """The rows, in ascending order, of `k` points that keep much of the hypervolume.

    - `k`: how many rows to keep.
    - `strategy`: "add" takes the point that adds most, k times, and "remove" drops the least
      contributor until k are left. Both give ties to the lowest row. "optimal" is the best subset,
      for two objectives only. "auto" is "optimal" where it can be, and otherwise the quicker of the
      first two. "local" improves on that by swaps.
    - `rtol`: a relative tolerance such as 0.05. All strategies but "optimal" then decide on
      estimates, where those are quicker.
    - `device`: as for `least_contributor`. Only with "gpu" and `rtol` do GPUs also estimate the
      gains of "add".
    - `steps`: the most swaps that "local" tries; by default 20 for each point. It also ends when no
      swap helps.
    - `seed`: the seed of "local" and of the estimates; by default 0.
    - `time_limit`: the seconds after which `TimeLimitError` is raised. Once "local" is swapping, it
      returns the best so far instead.

    The other parameters are those of `hypervolume`.

    >>> select([[1, 5], [4, 2], [5, 1]], 6, 2)
    array([0, 1])
    """
    if strategy not in STRATEGIES:
        raise unknown("strategy", strategy, STRATEGIES)
    k = checks.whole("k", k, 0)
    rtol = checks.tolerance("rtol", rtol)
    if strategy != "local" and (steps is not None or (seed is not None and rtol is None)):
        raise ValueError("steps and seed belong to the strategy 'local', and seed also to rtol")
    steps = None if steps is None else checks.whole("steps", steps, 0)
    seed = checks.seed_or_drawn(seed or 0)
    with (
        Monitor("select", progress, time_limit) as monitor,
        estimating_workers(monitor, threads, device, cluster) as workers,
    ):
        front = _with_all_rows(prepare_front(points, ref, maximise, maximize))
        total = front.total
        objectives = len(front.dims)
        if strategy == "optimal" and objectives != 2 and total:
            raise ValueError(f"'optimal' is for 2 objectives, not {objectives}")
        if k == 0 or k >= total:
            return np.arange(min(k, total))
        affordable = optimal_subset_pays(total, k, objectives)
        removing = strategy == "remove" or (
            strategy != "add" and removal_pays(total, k, objectives)
        )
        members = total if removing else k + 1
        race_runner = None
        if rtol is None and not monitor.is_quiet:
            advise_rtol(members, objectives, total if removing else k)
        elif rtol is not None and racing_pays(members, objectives):
            race_runner = RaceRunner(members, front.dims, workers, rtol, seed)
        try:
            if strategy == "optimal" or (strategy == "auto" and affordable):
                rows = optimal(front, k, workers)
            else:
                rows = (by_removing if removing else by_adding)(front, k, workers, race_runner)
        except TimeLimitError as error:
            raise TimeLimitError(str(error)) from None
        if strategy == "local":
            steps = 20 * total if steps is None else steps
            rows = by_swapping(front, rows, steps, seed, workers, race_runner)
        return np.sort(rows)


def _with_all_rows(front: Front) -> Front:
    """Put back the rows beyond the reference as copies of it, so that they tie at no volume."""
    if front.kept is None:
        return front
    points = np.repeat(front.ref, front.total, axis=0)
    points[front.kept] = front.points
    return front.with_points(points, None)
