"""The strategies of subset selection. Each takes a front of all the caller's rows, and k < n.

Given a judge, they decide on estimates.
"""

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.engine.door import Front
from hvdist.engine.ledger import Ledger
from hvdist.engine.racing import Judge, Race, greatest_in_turn
from hvdist.engine.workers import Workers
from hvdist.errors import TimeLimitError
from hvdist.kernels.boxes.bounds import ROUNDING, TIE
from hvdist.kernels.sweeps.best_subset import best_staircase
from hvdist.work.jobs import BoxJob
from hvdist.work.sources import Scanned

MAX_TABLE = 500_000_000  # entries of the exact method's table: 2 GB


def _filled_up(chosen: Ints, total: int, k: int) -> Ints:
    """Once nothing adds any volume all rows tie, and the lowest are taken."""
    spare = np.setdiff1d(np.arange(min(total, k)), chosen)
    return np.concatenate([chosen, spare[: k - len(chosen)]])


def by_adding(front: Front, k: int, workers: Workers, judge: Judge | None) -> Ints:
    """Add the point that gains most. Gains only shrink, so an old one is a bound on the new one,
    and only the points whose old gain could still win are measured again."""
    if judge is not None:
        return _filled_up(
            greatest_in_turn(front.points, front.ref[0], k, judge), len(front.points), k
        )
    points = np.concatenate([np.empty((k, front.points.shape[1])), front.points])
    gains = front.boxes_of(front.points)
    chosen = np.empty(k, np.int64)
    for size in range(k):
        workers.watch.stage = (size / k, (size + 1) / k)
        workers.watch.check()
        stale, best, batch = np.flatnonzero(gains > 0), 0.0, 16
        while len(stale):
            if len(stale) > 2 * batch:
                stale = stale[np.argpartition(-gains[stale], batch)]
                rows, stale = stale[:batch], stale[batch:]
            else:
                rows, stale = stale, stale[:0]
            source = Scanned(points, size, rows + k, front.ref, front.shape)
            gains[rows] = fresh = workers.measure(BoxJob(source))[:, 0]
            best, batch = max(best, fresh.max()), 4 * batch
            stale = stale[gains[stale] >= best * (1 - 2 * ROUNDING)]
        if best == 0:
            return _filled_up(chosen[:size], len(gains), k)
        chosen[size] = row = (gains >= best * (1 - TIE)).argmax()
        points[size], gains[row] = front.points[row], 0.0
    return chosen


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
