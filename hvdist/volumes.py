"""Exact hypervolumes and contributions: the public functions."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hvdist.cluster.connection import Cluster
from hvdist.engine import slicing
from hvdist.engine.device_choice import choose_device
from hvdist.engine.estimated_least import estimated_least
from hvdist.engine.front import Front, prepare_front
from hvdist.engine.incremental_contributions import IncrementalContributions
from hvdist.engine.least_contributor import lowest_of_least
from hvdist.engine.method_choice import SWEEP_OBJECTIVES, least_on_estimates_pays
from hvdist.engine.methods import CONTRIBUTIONS, HYPERVOLUME, fastest_contributions, share_asked
from hvdist.engine.pareto import without_dominated
from hvdist.engine.workers import Workers, estimating_workers
from hvdist.errors import TimeLimitError, unknown
from hvdist.inputs import checks
from hvdist.inputs.arrays import Floats, Ints
from hvdist.inputs.directions import as_flags, either_spelling, signs_of
from hvdist.inputs.names import names_of
from hvdist.inputs.points import as_rows, minimised
from hvdist.inputs.reference import extremes, finite_points, reference_beyond
from hvdist.runtime.monitor import Monitor, Progress

LEAST_METHODS = ("auto", "ihso")
GPU_METHODS = ("auto", "split")


def reference_point(points: ArrayLike, *, maximise: Any = False, maximize: Any = None) -> Floats:
    """The reference point that the command line uses by default.

        ref[k] = worst[k] + (worst[k] - best[k]) / 10

    A constant objective gets a tenth of its size instead, or 0.1 if it is 0. Points with an
    infinitely bad value are passed over. Hypervolumes can be compared only at the same reference,
    so to compare several fronts, pass all their points together.

    The parameters are those of `hypervolume`.

    >>> reference_point([[0, 30], [10, 10]], maximise=[False, True]).tolist()
    [11.0, 8.0]
    """
    maximise = either_spelling(maximise, maximize)
    front = finite_points(minimised(points, maximise))
    if not len(front):
        raise ValueError("a reference point needs at least one finite point")
    signs = signs_of(as_flags(maximise, names_of(points)), front.shape[1])
    return signs * reference_beyond(*extremes(front)) + 0.0


def hypervolume(
    points: ArrayLike,
    ref: ArrayLike,
    *,
    maximise: Any = False,
    maximize: Any = None,
    method: str = "auto",
    threads: int | None = None,
    device: str = "auto",
    cluster: Cluster | None = None,
    progress: Progress = None,
    time_limit: float | None = None,
) -> float:
    """The volume that `points` dominate, up to the reference point, exact to a relative 1e-10.

        HV(P) = volume of the union of the boxes [p, ref], for all p in P

    Duplicates and dominated points add nothing. Points on or beyond the reference add nothing
    either, and draw one warning. The cost is O(n log n) up to three objectives, and grows
    exponentially with more. The digits do not depend on `threads` or `cluster`.

    - `points`: a row for each point and a column for each of 1 to 32 objectives. It may be an
      array, a list or a data frame.
    - `ref`: the reference point, as one number for all objectives or one for each. A Series or a
      dict is matched to a data frame's columns by name.
    - `maximise`: which objectives are maximised. It is a bool, "min" or "max", one of those for
      each objective, or the names of the columns.
    - `maximize`: another spelling of `maximise`.
    - `method`: "auto" is the fastest. The others are "split", "wfg", "iihso", and "hso" with its
      variants "hso-mww", "hso-mdp" and "hso-unordered".
    - `threads`: how many CPU threads to use; by default all cores.
    - `device`: "cpu", "gpu" or "auto". GPUs measure volumes of four or more objectives, and their
      last digits differ from the CPUs'. "auto" uses them for a long job on which they are quicker.
      The same call on the same machine gives the same digits.
    - `cluster`: a `Cluster` from `connect`, whose actors then do the work.
    - `progress`: None for a bar on a terminal, True or False, or a function that is given the
      fraction done.
    - `time_limit`: the seconds after which `TimeLimitError` is raised, with any bounds that were
      reached.

    >>> hypervolume([[1, 5], [4, 2], [5, 1]], 6)
    12.0
    """
    if method not in HYPERVOLUME:
        raise unknown("hypervolume method", method, HYPERVOLUME)
    _refuse_gpu(device, method)
    with Monitor("hypervolume", progress, time_limit) as monitor:
        workers = Workers(monitor, threads, device, cluster)
        front = prepare_front(points, ref, maximise, maximize, sweeps=method == "auto")
        if not len(front.points):
            return 0.0
        if method in GPU_METHODS:
            choose_device(front, workers, covered=True)
        try:
            return float(front.unscaled(HYPERVOLUME[method](front, workers)))
        except TimeLimitError as error:
            raise _with_volume_bounds(error, front) from None


def contributions(
    points: ArrayLike,
    ref: ArrayLike,
    *,
    maximise: Any = False,
    maximize: Any = None,
    ignore_dominated: bool = False,
    rows: ArrayLike | None = None,
    method: str = "auto",
    threads: int | None = None,
    device: str = "auto",
    cluster: Cluster | None = None,
    progress: Progress = None,
    time_limit: float | None = None,
) -> Floats:
    """For each row, the hypervolume that would be lost without it.

        contribution(p) = HV(P) - HV(P without p)

    No such difference is computed, so each value is right to a relative 1e-10, however small it is.
    Every copy of a duplicate contributes 0. A dominated point contributes 0, and lowers the
    contribution of its only dominator.

    - `ignore_dominated`: whether to leave dominated points out first, so that they lower nothing.
    - `rows`: the rows wanted, as numbers from 0 or a bool for each; by default all. They are
      returned in that order, and are still measured against all the points.
    - `method`: "auto" is the fastest. The others are "split", "wfg", "ihso" and "naive". The last
      subtracts whole hypervolumes, so it alone is not exact: it loses small values.
    - `device`: as for `hypervolume`. With the method "wfg", GPUs make only the limit sets.

    The other parameters are those of `hypervolume`.

    >>> contributions([[1, 5], [4, 2], [5, 1]], 6)
    array([3., 3., 1.])
    >>> contributions([[1, 5], [4, 2], [5, 1]], 6, rows=[2, 0])
    array([1., 3.])
    """
    if method not in CONTRIBUTIONS:
        raise unknown("contributions method", method, CONTRIBUTIONS)
    _refuse_gpu(device, "auto" if method == "wfg" else method)
    with Monitor("contributions", progress, time_limit) as monitor:
        workers = Workers(monitor, threads, device, cluster)
        front = prepare_front(
            points,
            ref,
            maximise,
            maximize,
            sweeps=method == "auto" and device != "gpu",
        )
        asked = as_rows(rows, front.total)
        if not len(front.points):
            return front.in_input_order(np.zeros(0), asked)
        workers.on_gpus = device == "gpu"
        try:
            if ignore_dominated and method == "auto" and len(front.dims) <= SWEEP_OBJECTIVES:
                values = fastest_contributions(front, workers)
                if values.all():  # nothing is dominated, and the sweep is the quickest way to know
                    return front.in_input_order(front.unscaled(values), asked)
            if ignore_dominated:
                front = without_dominated(front, monitor)
            front = front.asking(asked)
            if method in GPU_METHODS:
                choose_device(front, workers, False, partial(share_asked, front))
            values = CONTRIBUTIONS[method](front, workers)
            return front.in_input_order(front.unscaled(values), asked)
        except TimeLimitError as error:
            raise _with_contribution_bounds(error, front, asked) from None


def least_contributor(
    points: ArrayLike,
    ref: ArrayLike,
    *,
    maximise: Any = False,
    maximize: Any = None,
    ignore_dominated: bool = False,
    method: str = "auto",
    rtol: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    device: str = "auto",
    cluster: Cluster | None = None,
    progress: Progress = None,
    time_limit: float | None = None,
) -> int:
    """The row with the least contribution. Of rows tied to a relative 1e-12, it is the lowest.

    This is much faster than `contributions`, since bounds rule out most points.

    - `method`: "auto" or "ihso".
    - `rtol`: a relative tolerance such as 0.05, to decide on estimates where those are quicker. The
      row's contribution is then the least, or above it by no more than a few times that fraction.
    - `seed`: the seed of the estimates; by default 0.
    - `device`: as for `hypervolume`. GPUs do only the steps that are long enough for them.

    The other parameters are those of `contributions`.

    >>> least_contributor([[1, 5], [4, 2], [5, 1]], 6)
    2
    """
    if method not in LEAST_METHODS:
        raise unknown("least contributor method", method, LEAST_METHODS)
    rtol = checks.tolerance("rtol", rtol)
    if rtol is None and seed is not None:
        raise ValueError("seed belongs to rtol")
    _refuse_gpu(device, method)
    if rtol is not None and method != "auto":
        raise ValueError("rtol has its own method")
    seed = checks.seed_or_drawn(seed or 0)
    with (
        Monitor("least contributor", progress, time_limit) as monitor,
        estimating_workers(monitor, threads, device, cluster) as workers,
    ):
        front = prepare_front(points, ref, maximise, maximize, sweeps=method == "auto")
        if not front.total:
            raise ValueError("there are no points, so none contributes least")
        try:
            if ignore_dominated:
                front = without_dominated(front, monitor)
            has_zero = front.kept is not None  # a row that was left out contributes nothing
            if rtol and not has_zero and least_on_estimates_pays(front.total, len(front.dims)):
                return estimated_least(front, rtol, seed, workers)
            return _least(front, workers, method)
        except TimeLimitError as error:
            advice = "rtol (--rtol) is quicker" if rtol is None else "ask for a larger rtol"
            raise TimeLimitError(f"{error}; {advice}") from None


def _refuse_gpu(device: str, method: str) -> None:
    if device == "gpu" and method not in GPU_METHODS:
        raise ValueError(f"method {method!r} does not run on a GPU")


def _least(front: Front, workers: Workers, method: str) -> int:
    if not len(front.points):
        return 0
    if method == "auto" and len(front.dims) <= SWEEP_OBJECTIVES:
        return lowest_of_least(front.in_input_order(fastest_contributions(front, workers)))
    incremental = IncrementalContributions(front.points, front.ref, front.dims, workers, lazy=True)
    if front.kept is None:
        return (
            int(incremental.least()[0]) if method == "auto" else slicing.ihso_least(front, workers)
        )
    # A row that was left out contributes nothing, so only an earlier zero can come before it.
    earlier = np.flatnonzero(front.kept == np.arange(len(front.kept)))
    zeros = np.flatnonzero(incremental.measure(earlier, 0.0, 0.0)[:, 1] == 0)
    return int(zeros[0]) if len(zeros) else len(earlier)


def _with_volume_bounds(error: TimeLimitError, front: Front) -> TimeLimitError:
    boxes = front.boxes_of(front.points)
    enclosing = np.prod((front.box[1] - front.box[0])[: len(front.dims)])
    lower = boxes.max()
    upper = min(enclosing, boxes.sum())
    if error.lower is not None:
        lower, upper = max(lower, error.lower.sum()), min(upper, error.upper.sum())
    lower, upper = float(front.unscaled_unchecked(lower)), float(front.unscaled_unchecked(upper))
    message = f"{error}; the hypervolume lies between {lower:.6g} and {upper:.6g}"
    return TimeLimitError(f"{message}; estimate_hypervolume (--estimate) is quicker", lower, upper)


def _with_contribution_bounds(
    error: TimeLimitError, front: Front, asked: Ints | None
) -> TimeLimitError:
    lower = np.zeros(len(front.points))
    upper = front.boxes_of(front.points)
    if error.lower is not None:
        lower = error.lower
        upper = np.minimum(upper, error.upper)
    lower, upper = (
        front.in_input_order(front.unscaled_unchecked(bound), asked) for bound in (lower, upper)
    )
    message = (
        f"{error} with {np.count_nonzero(lower >= upper)} of {len(lower)} contributions finished "
        f"and bounds on the rest; estimate_contributions (--estimate) is quicker"
    )
    return TimeLimitError(message, lower, upper)
