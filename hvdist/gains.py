"""The hypervolume that points add to others: the public functions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hvdist.cluster.connection import Cluster
from hvdist.engine.device_choice import choose_device
from hvdist.engine.front import Front, prepare_front
from hvdist.engine.method_choice import share_of_one_pass, tree_pays_for
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.inputs.arrays import Floats
from hvdist.inputs.directions import either_spelling
from hvdist.inputs.points import check_pair, warn_of_outsiders
from hvdist.kernels.boxes.kd_tree import earliest_rows
from hvdist.runtime.monitor import Monitor, Progress
from hvdist.work.jobs import BoxJob
from hvdist.work.sources import ScannedLimitSets, SearchedLimitSets

SAMPLED_CANDIDATES = 32  # that stand for all, when the device is chosen


def improvements(
    points: ArrayLike,
    candidates: ArrayLike,
    ref: ArrayLike,
    *,
    maximise: Any = False,
    maximize: Any = None,
    threads: int | None = None,
    device: str = "auto",
    cluster: Cluster | None = None,
    progress: Progress = None,
    time_limit: float | None = None,
) -> Floats:
    """For each candidate, the hypervolume that it alone would add to `points`.

        improvement(c) = HV(P with c) - HV(P)

    Each value is right to a relative 1e-10, however small it is. Candidates do not affect each
    other.

    - `candidates`: a row for each candidate. If both it and `points` name their columns, they are
      matched by name.

    The other parameters are those of `hypervolume`.

    >>> improvements([[1, 5], [5, 1]], [[4, 2], [2, 2], [5, 5]], 6)
    array([3., 9., 0.])
    """
    maximise = either_spelling(maximise, maximize)
    with Monitor("improvements", progress, time_limit) as monitor:
        workers = Workers(monitor, threads, device, cluster)
        given, offered, top = check_pair(points, "candidates", candidates, maximise, ref)
        front = prepare_front(np.concatenate((given, offered)), top, False, quiet=True)
        members = len(given) if front.kept is None else int(front.kept.searchsorted(len(given)))
        owners = np.arange(members, len(front.points))
        if front.kept is not None:
            warn_of_outsiders(front.total - len(front.kept), front.total, "points and candidates")
        scanned = ScannedLimitSets(front.points, members, owners, front.ref, front.dims)
        in_tree = tree_pays_for(len(owners), front.points[:members], len(front.dims))
        source = scanned.searched(workers.tree_of) if in_tree else scanned
        rivals = front.with_points(front.points[:members], None)
        choose_device(rivals, workers, False, partial(_share_of_members, source, members))

        def answer(gains: Floats) -> Floats:
            return front.in_input_order(np.append(np.zeros(members), gains))[len(given) :]

        return _measured(source, front, workers, answer)


def running_hypervolume(
    points: ArrayLike,
    ref: ArrayLike,
    *,
    maximise: Any = False,
    maximize: Any = None,
    threads: int | None = None,
    device: str = "auto",
    cluster: Cluster | None = None,
    progress: Progress = None,
    time_limit: float | None = None,
) -> Floats:
    """The hypervolume after each row: of the first, of the first two, and so on.

    It adds up what each row gains over those before it, which costs about as much as
    `contributions`.

    The parameters are those of `hypervolume`.

    >>> running_hypervolume([[4, 2], [5, 5], [1, 5], [5, 1]], 6)
    array([ 8.,  8., 11., 12.])
    """
    with Monitor("running hypervolume", progress, time_limit) as monitor:
        workers = Workers(monitor, threads, device, cluster)
        front = prepare_front(points, ref, maximise, maximize)
        if not len(front.points):
            return np.zeros(front.total)
        tree = workers.tree_of(front.points)
        choose_device(front, workers, covered=False)
        rows = np.arange(len(front.points))

        def answer(gains: Floats) -> Floats:
            in_turn = np.zeros(front.total)
            in_turn[front.rows_of(tree.order)] = gains
            return _running_sum(in_turn)

        source = SearchedLimitSets(tree, rows, front.ref, front.dims, earliest_rows(tree))
        return _measured(source, front, workers, answer)


def _share_of_members(source: ScannedLimitSets | SearchedLimitSets, members: int) -> float:
    """The candidates' work, over that of the members' contributions. Dominated ones have none."""
    rows = range(0, len(source.owners), len(source.owners) // SAMPLED_CANDIDATES + 1)
    contested = sum(len(source.boxes(row, row + 1)[0]) > 2 for row in rows)
    return share_of_one_pass(contested * rows.step, members)


def _measured(
    source: ScannedLimitSets | SearchedLimitSets,
    front: Front,
    workers: Workers,
    answer: Callable[[Floats], Floats],
) -> Floats:
    """Apply `answer` to the source's uncovered volumes, or to their bounds if time runs out."""
    try:
        return front.unscaled(answer(workers.measure(BoxJob(source))[:, 0]))
    except TimeLimitError as error:
        points = source.points if isinstance(source, ScannedLimitSets) else source.tree.points
        upper = np.minimum(error.upper, front.boxes_of(points[source.owners]))
        bounds = (front.unscaled_unchecked(answer(bound)) for bound in (error.lower, upper))
        raise TimeLimitError(str(error), *bounds) from None


def _running_sum(terms: Floats) -> Floats:
    """A cumulative sum that adds back its rounding errors, which would show in a million rows."""
    with np.errstate(all="ignore"):  # a volume that is too large is refused afterwards
        sums = terms.cumsum()
        return sums + (terms - np.diff(sums, prepend=0.0)).cumsum()
