"""One timed call for huge.py, in whichever hvdist is on the path: JOB FILE ARGUMENTS, to JSON."""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hvdist

ALONE = {"threads": 1, "progress": False}


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    value = call()
    return time.perf_counter() - started, value


def estimation_of(points: np.ndarray, ref: Any, rows: np.ndarray, rtol: float) -> Callable[[], Any]:
    """What the public call does, with its setting up apart. The earlier release has no `rows`."""
    from hvdist.engine import estimating
    from hvdist.engine.door import prepare
    from hvdist.watch import Watch

    workers, front = estimating.Workers(Watch(""), 1), prepare(points, ref, False)
    rest = False, estimating.Effort(1, rtol, 0.0), workers
    if hasattr(estimating, "contribution_roots"):
        roots, order = estimating.contribution_roots(front, workers)
        return lambda: estimating.Estimation(roots.only(order.argsort()[rows]), *rest).finish()
    source, order = workers.limit_sets(*front[:3])
    source = source._replace(owners=order.argsort()[rows])
    return lambda: estimating.Estimation(source, len(points), *rest).finish()


def contributions(points: np.ndarray, ref: Any, count: int, rtol: float) -> tuple[float, Any]:
    """The seconds are those of each point, in a call for all."""
    rows = np.random.default_rng(1).choice(len(points), count, replace=False)
    for tolerance in (rtol, 1e-9):  # until all the kernels are loaded, the exact ones too
        estimation_of(points[:2100], ref, np.arange(4), max(tolerance, 1e-2))()
        estimation_of(points[:12], ref, np.arange(4), tolerance)()
    hvdist.contributions(points[:12], ref, method="split", **ALONE)
    setup, finish = timed(lambda: estimation_of(points, ref, rows, rtol))
    turns = [timed(finish)]
    while len(turns) < 5 and sum(seconds for seconds, _ in turns) < 5:
        turns.append(timed(finish))
    seconds = min(seconds for seconds, _ in turns)
    return seconds / count + setup / len(points), np.array(turns[0][1]).tolist()


def hypervolume(points: np.ndarray, ref: Any, rtol: float, limit: float) -> tuple[float, Any]:
    """The value is None if the time limit was met."""
    options = {"rtol": rtol, "seed": 1, **ALONE}
    hvdist.estimate_hypervolume(points[:200_000], ref, **options)
    try:
        return timed(lambda: hvdist.estimate_hypervolume(points, ref, time_limit=limit, **options))
    except hvdist.TimeLimitError:
        return limit, None


def selection(points: np.ndarray, ref: Any, k: int, rtol: float | None) -> tuple[float, Any]:
    hvdist.select(points[:2500], ref, min(k, 60), strategy="add", rtol=rtol, **ALONE)
    return timed(lambda: hvdist.select(points, ref, k, strategy="add", rtol=rtol, **ALONE).tolist())


def small_hypervolumes(points: np.ndarray, ref: Any, sizes: list[int]) -> tuple[Any, Any]:
    calls = [partial(hvdist.hypervolume, points[:size], ref, **ALONE) for size in sizes]
    return [min(timed(call)[0] for _ in range(200)) for call in calls], [call() for call in calls]


if __name__ == "__main__":
    job, front = globals()[sys.argv[1]], np.load(sys.argv[2])
    took, answer = job(front, 1.2 * np.maximum(1, front.max(axis=0)), *json.loads(sys.argv[3]))
    # getrusage would give the parent's peak, if that is higher.
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1000
    print(json.dumps([took, answer, peak]))
