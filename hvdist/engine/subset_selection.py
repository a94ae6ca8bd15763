"""The strategies of subset selection. Each takes a front of all the caller's rows, and k < n.

Given a `RaceRunner`, they decide on estimates.
"""

import numpy as np

from hvdist.engine.bounded_search import BoundedSearch
from hvdist.engine.front import Front
from hvdist.engine.greedy_adding import EstimatedGains, ExactGains, greatest_in_turn
from hvdist.engine.incremental_contributions import IncrementalContributions
from hvdist.engine.pareto import distinct, undominated
from hvdist.engine.racing import Race, RaceEstimates, RaceRunner
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.boxes.bounds import LOWER
from hvdist.kernels.estimates.rounds import ENOUGH_WORK
from hvdist.kernels.sweeps.best_subset import best_staircase

# A race walks each point once, and each walk reads all points. Among more than these, exact lower
# bounds are taken first, which on some fronts spare it nearly all of that.
FEW_RACED = 500
MAX_TABLE = 500_000_000  # entries of the exact method's table: 2 GB


def _filled_up(chosen: Ints, total: int, k: int) -> Ints:
    """Top up the chosen rows to k. Once nothing adds volume all rows tie, and the lowest are
    taken."""
    spare = np.setdiff1d(np.arange(min(total, k)), chosen)
    return np.concatenate([chosen, spare[: k - len(chosen)]])


def by_adding(front: Front, k: int, workers: Workers, race_runner: RaceRunner | None) -> Ints:
    if race_runner is None:
        gains = ExactGains(front, workers)
    else:
        gains = EstimatedGains(front, workers, race_runner.rtol, race_runner.seed)
    return _filled_up(greatest_in_turn(front, k, gains, workers), len(front.points), k)


def _incremental(
    front: Front, points: Floats, workers: Workers, race_runner: RaceRunner | None
) -> IncrementalContributions | Race:
    if race_runner is None:
        return IncrementalContributions(points, front.ref, front.dims, workers, lazy=True)
    if len(points) <= FEW_RACED:
        return Race(points, front.ref[0], race_runner)
    source, order = workers.limit_sets(points, front.ref, front.dims)
    search = BoundedSearch(source, race_runner.rtol, workers)
    search.find_rivals(ENOUGH_WORK * len(points))
    lower = search.bounds[order.argsort(), LOWER]
    known = RaceEstimates.from_lower_bounds(lower, front.with_points(points, None))
    return Race(points, front.ref[0], race_runner, known)


def by_removing(front: Front, k: int, workers: Workers, race_runner: RaceRunner | None) -> Ints:
    rows = np.arange(len(front.points))
    if race_runner is not None:  # no estimate can tell one contribution of 0 from another
        rows = np.delete(rows, _covered_rows(front, workers)[: len(rows) - k])
    if len(rows) == k:
        return rows
    incremental = _incremental(front, front.points[rows], workers, race_runner)
    return np.delete(rows, incremental.remove_least(len(rows) - k, workers.monitor))


def _covered_rows(front: Front, workers: Workers) -> Ints:
    """The rows that exact removal would take first: the dominated, and all copies but the last."""
    points = front.points[:, : len(front.dims)]
    last_first = np.flatnonzero(undominated(points, workers.monitor))[::-1]
    return np.delete(np.arange(len(points)), last_first[distinct(points[last_first])])


def by_swapping(
    front: Front,
    start: Ints,
    steps: int,
    seed: int,
    workers: Workers,
    race_runner: RaceRunner | None,
) -> Ints:
    """Local search: offer the other points in random order, until a whole round changes nothing.

    Each displaces the least contributor, which is the best swap for it, if that gains volume.
    """
    rng, chosen, monitor = np.random.default_rng(seed), start.copy(), workers.monitor
    incremental, newcomer = (
        _incremental(front, front.points[chosen], workers, race_runner),
        len(chosen),
    )
    step, improved = 0, True
    try:
        while improved and step < steps:
            improved = False
            others = np.setdiff1d(np.arange(len(front.points)), chosen)
            for row in rng.permutation(others)[: steps - step]:
                monitor.stage = (step / steps, (step + 1) / steps)
                monitor.check()
                incremental.append(front.points[row])
                loser = int(incremental.least()[-1])
                incremental.remove(loser)
                if loser != newcomer:
                    chosen[loser], improved = row, True
                step += 1
    except TimeLimitError:
        pass  # the best so far is this search's answer
    return chosen


def by_removing_others(
    front: Front, kept: Ints, k: int, workers: Workers, race_runner: RaceRunner | None
) -> Ints:
    """Remove least contributors until k are left, but none of the rows `kept`."""
    rows = np.concatenate([kept, np.setdiff1d(np.arange(len(front.points)), kept)])
    incremental = _incremental(front, front.points[rows], workers, race_runner)
    while len(rows) > k:
        loser = int(incremental.least_among(np.arange(len(kept), len(rows)))[-1])
        incremental.remove(loser)
        rows[loser], rows = rows[-1], rows[:-1]
    return rows


def optimal(front: Front, k: int, workers: Workers) -> Ints:
    x, y = front.points[:, 0], front.points[:, 1]
    order = np.lexsort((y, x))
    heights = front.ref[0, 1] - y[order]
    steps = np.flatnonzero(heights > np.maximum.accumulate(np.append(0.0, heights[:-1])))
    if len(steps) <= k:
        return _filled_up(order[steps], len(x), k)
    table = k * (len(steps) - k + 1)
    if table > MAX_TABLE:
        raise ValueError(f"'optimal' needs k (n - k) to be at most {MAX_TABLE:,}, not {table:,}")
    widths = front.ref[0, 0] - x[order[steps]]
    best = workers.monitor.run_interruptibly(table // 50, best_staircase, widths, heights[steps], k)
    return order[steps[best]]
