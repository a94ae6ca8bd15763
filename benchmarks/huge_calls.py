"""One timed call for huge.py, in whichever hvdist is on the path: JOB FILE ARGUMENTS, to JSON."""

import inspect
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


def some_rows(points: np.ndarray, ref: Any, rows: np.ndarray, rtol: float) -> Any:
    if "rows" in inspect.signature(hvdist.estimate_contributions).parameters:
        return hvdist.estimate_contributions(points, ref, rows=rows, rtol=rtol, seed=1, **ALONE)[:2]
    # The earlier release has no `rows`, so this does what its public call does, for fewer of them.
    from hvdist.engine.door import prepare
    from hvdist.engine.estimating import Effort, Estimation, Workers
    from hvdist.watch import Watch

    workers = Workers(Watch(""), 1)
    source, order = workers.limit_sets(*prepare(points, ref, False)[:3])
    source = source._replace(owners=order.argsort()[rows])
    if not len(rows):
        return [], []
    return Estimation(source, len(points), False, Effort(1, rtol, 0.0), workers).finish()


def contributions(points: np.ndarray, ref: Any, count: int, rtol: float) -> tuple[float, Any]:
    """The seconds are those of each point, in a call for all."""
    rows = np.random.default_rng(1).choice(len(points), count, replace=False)
    for tolerance in (rtol, 1e-9):  # until all the kernels are loaded, the exact ones too
        some_rows(points[:2100], ref, np.arange(4), max(tolerance, 1e-2))
        some_rows(points[:12], ref, np.arange(4), tolerance)
    hvdist.contributions(points[:12], ref, method="split", **ALONE)
    some_rows(points, ref, rows[:0], rtol)
    setup, _ = timed(lambda: some_rows(points, ref, rows[:0], rtol))
    seconds, found = timed(lambda: some_rows(points, ref, rows, rtol))
    if seconds < 5:
        seconds = min(seconds, timed(lambda: some_rows(points, ref, rows, rtol))[0])
    return (seconds - setup) / count + setup / len(points), np.array(found).tolist()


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
