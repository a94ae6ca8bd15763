"""One timed call for huge.py. It takes JOB FILE ARGUMENTS, and prints JSON."""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hvdist
from benchmarks.measuring import ALONE
from hvdist.engine.estimating import contribution_boxes
from hvdist.engine.estimation import Estimation
from hvdist.engine.front import prepare_front
from hvdist.engine.workers import Workers
from hvdist.kernels.estimates.rounds import StoppingRule
from hvdist.runtime.monitor import Monitor


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    value = call()
    return time.perf_counter() - started, value


def estimation_of(points: np.ndarray, ref: Any, rows: np.ndarray, rtol: float) -> Callable[[], Any]:
    """What `estimate_contributions` does for some rows, with its setting up done beforehand."""
    workers = Workers(Monitor(""), 1)
    boxes, order = contribution_boxes(prepare_front(points, ref, False), workers)
    effort = StoppingRule(1, rtol, 0.0)
    return lambda: Estimation(boxes.only(order.argsort()[rows]), False, effort, workers).finish()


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


def hypervolume(points: np.ndarray, ref: Any, rtol: float) -> tuple[float, Any]:
    estimate = partial(hvdist.estimate_hypervolume, ref=ref, rtol=rtol, seed=1, **ALONE)
    estimate(points[:200_000])
    return timed(partial(estimate, points))


def selection(points: np.ndarray, ref: Any, k: int) -> tuple[float, Any]:
    select = partial(hvdist.select, ref=ref, strategy="add", **ALONE)
    select(points[:2500], k=60)
    return timed(lambda: select(points, k=k).tolist())


if __name__ == "__main__":
    job, front = globals()[sys.argv[1]], np.load(sys.argv[2])
    took, answer = job(front, 1.2 * np.maximum(1, front.max(axis=0)), *json.loads(sys.argv[3]))
    # getrusage would give the parent's peak, if that is higher.
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1000
    print(json.dumps([took, answer, peak]))
