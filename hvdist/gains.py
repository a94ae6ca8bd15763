"""The hypervolume that points add to others: the public functions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hvdist.arrays import Floats
from hvdist.cluster.connection import Cluster
from hvdist.engine.door import Front, prepare
from hvdist.engine.labels import either_spelling
from hvdist.engine.method_choice import tree_pays_for
from hvdist.engine.validation import prepare_pair, warn_of_outsiders
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.kernels.boxes.kd_tree import build_tree, earliest_rows
from hvdist.watch import Progress, Watch
from hvdist.work.jobs import BoxJob
from hvdist.work.sources import Scanned, Searched


def improvements(
    points: ArrayLike,
    candidates: ArrayLike,
    ref: ArrayLike,
    *,
    maximise: Any = False,
    maximize: Any = None,
    threads: int | None = None,
    cluster: Cluster | None = None,
    progress: Progress = None,
    time_limit: float | None = None,
) -> Floats:
    """For each candidate, the hypervolume that it alone would add to `points`.

    Each is right to a relative 1e-10, however small. Candidates do not affect each other. Two data
    frames' columns are matched by name. The other arguments are those of `hypervolume`.

    >>> improvements([[1, 5], [5, 1]], [[4, 2], [2, 2], [5, 5]], 6)
    array([3., 9., 0.])
    """
    maximise = either_spelling(maximise, maximize)
    with Watch("improvements", progress, time_limit) as watch:
        workers = Workers(watch, threads, "cpu", cluster)
        given, offered, top = prepare_pair(points, "candidates", candidates, maximise, ref)
        front = prepare(np.concatenate((given, offered)), top, False, quiet=True)
        members = len(given) if front.kept is None else int(front.kept.searchsorted(len(given)))
        owners = np.arange(members, len(front.points))
        if front.kept is not None:
            warn_of_outsiders(front.total - len(front.kept), front.total, "points and candidates")
        source: Scanned | Searched = Scanned(front.points, members, owners, front.ref, front.shape)
        if tree_pays_for(len(owners), front.points[:members], len(front.shape)):
            tree = watch.attending(members, build_tree, front.points[:members])
            # The search never meets rows past the last leaf, but can start from them.
            tree = tree._replace(points=np.concatenate((tree.points, front.points[members:])))
            source = Searched(tree, owners, front.ref, front.shape)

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
    cluster: Cluster | None = None,
    progress: Progress = None,
    time_limit: float | None = None,
) -> Floats:
    """The hypervolume after each row: of the first, of the first two, and so on.

    It adds up what each row gains over those before it, which costs about as much as
    `contributions`. The arguments are those of `hypervolume`.

    >>> running_hypervolume([[4, 2], [5, 5], [1, 5], [5, 1]], 6)
    array([ 8.,  8., 11., 12.])
    """
    with Watch("running hypervolume", progress, time_limit) as watch:
        workers = Workers(watch, threads, "cpu", cluster)
        front = prepare(points, ref, either_spelling(maximise, maximize))
        if not len(front.points):
            return np.zeros(front.total)
        tree = watch.attending(len(front.points), build_tree, front.points)
        rows = np.arange(len(front.points))

        def answer(gains: Floats) -> Floats:
            in_turn = np.zeros(front.total)
            in_turn[front.rows_of(tree.order)] = gains
            return _running_sum(in_turn)

        source = Searched(tree, rows, front.ref, front.shape, earliest_rows(tree))
        return _measured(source, front, workers, answer)


def _measured(
    source: Scanned | Searched, front: Front, workers: Workers, answer: Callable[[Floats], Floats]
) -> Floats:
    """`answer` of the source's uncovered volumes, or of their bounds if time runs out."""
    try:
        return front.unscaled(answer(workers.measure(BoxJob(source))[:, 0]))
    except TimeLimitError as error:
        points = source.points if isinstance(source, Scanned) else source.tree.points
        upper = np.minimum(error.upper, front.boxes_of(points[source.owners]))
        bounds = (front.saturated(answer(bound)) for bound in (error.lower, upper))
        raise TimeLimitError(str(error), *bounds) from None


def _running_sum(terms: Floats) -> Floats:
    """With what each addition rounded away, which over millions of rows would show."""
    with np.errstate(all="ignore"):  # a volume that is too large is refused afterwards
        sums = terms.cumsum()
        return sums + (terms - np.diff(sums, prepend=0.0)).cumsum()
