"""The strategies of subset selection. Each takes a front of all the caller's rows, and k < n.

Given a judge, they decide on estimates.
"""

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.engine.door import Front
from hvdist.engine.greedy_adding import EstimatedGains, ExactGains, greatest_in_turn
from hvdist.engine.ledger import Ledger
from hvdist.engine.racing import Judge, Race
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.kernels.sweeps.best_subset import best_staircase

MAX_TABLE = 500_000_000  # entries of the exact method's table: 2 GB


def _filled_up(chosen: Ints, total: int, k: int) -> Ints:
    """Once nothing adds any volume all rows tie, and the lowest are taken."""
    spare = np.setdiff1d(np.arange(min(total, k)), chosen)
    return np.concatenate([chosen, spare[: k - len(chosen)]])


def by_adding(front: Front, k: int, workers: Workers, judge: Judge | None) -> Ints:
    if judge is None:
        gains = ExactGains(front, workers)
    else:
        gains = EstimatedGains(front, workers, judge.rtol, judge.seed)
    return _filled_up(greatest_in_turn(front, k, gains, workers), len(front.points), k)


def _ledger(front: Front, points: Floats, workers: Workers, judge: Judge | None) -> Ledger | Race:
    if judge is None:
        return Ledger(points, front.ref, front.shape, workers, lazy=True)
    return Race(points, front.ref[0], judge)


def by_removing(front: Front, k: int, workers: Workers, judge: Judge | None) -> Ints:
    ledger = _ledger(front, front.points, workers, judge)
    return np.setdiff1d(np.arange(ledger.size), ledger.drain(ledger.size - k, workers.watch))


def by_swapping(
    front: Front, start: Ints, steps: int, seed: int, workers: Workers, judge: Judge | None
) -> Ints:
    """Offer the other points in random order. Each displaces the least contributor, which is the
    best swap for it, if that gains volume. Ends early when a whole round changes nothing."""
    rng, chosen, watch = np.random.default_rng(seed), start.copy(), workers.watch
    ledger, newcomer = _ledger(front, front.points[chosen], workers, judge), len(chosen)
    step, improved = 0, True
    try:
        while improved and step < steps:
            improved = False
            others = np.setdiff1d(np.arange(len(front.points)), chosen)
            for row in rng.permutation(others)[: steps - step]:
                watch.stage = (step / steps, (step + 1) / steps)
                watch.check()
                ledger.append(front.points[row])
                loser = int(ledger.least()[-1])
                ledger.remove(loser)
                if loser != newcomer:
                    chosen[loser], improved = row, True
                step += 1
    except TimeLimitError:
        pass  # the best so far is this search's answer
    return chosen


def by_removing_others(
    front: Front, kept: Ints, k: int, workers: Workers, judge: Judge | None
) -> Ints:
    """The least contributors go, but none of the rows `kept`."""
    rows = np.concatenate([kept, np.setdiff1d(np.arange(len(front.points)), kept)])
    ledger = _ledger(front, front.points[rows], workers, judge)
    while len(rows) > k:
        loser = int(ledger.least_among(np.arange(len(kept), len(rows)))[-1])
        ledger.remove(loser)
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
    return order[
        steps[workers.watch.attending(table // 50, best_staircase, widths, heights[steps], k)]
    ]
