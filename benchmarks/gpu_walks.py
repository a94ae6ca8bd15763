"""What can be measured of a GPU's estimates without one: their instructions, and their errors."""

import sys
from functools import partial
from unittest.mock import patch

import numpy as np

import hvdist
from benchmarks.gpu_estimates import RTOL, front
from benchmarks.huge_calls import contributions
from benchmarks.measuring import Table, duration, figure
from benchmarks.no_gpu import SKETCH, Counting, double

WALKS = "order_near_points", "walk_boxes"
FRONTS = [  # with the rows that are tried
    *((shape, 100_000, 10, 16) for shape in ("spherical", "linear", "convex", "inverted")),
    ("spherical", 100_000, 8, 16),
    ("spherical", 10_000, 15, 8),
    ("spherical", 1_000_000, 10, 8),
    ("spherical", 100_000, 15, 4),
]


def instructions(counting: Counting) -> Table:
    header = ["Front", "Rows tried", "Million instructions", "One core's time", "True error"]
    table = Table(f"A contribution with `rtol={RTOL}`, on average", header)
    for shape, n, m, tried in FRONTS:
        points, ref = front(shape, n, m)
        rows = np.random.default_rng(1).choice(n, tried, replace=False)
        estimate = partial(hvdist.estimate_contributions, points, ref, rows=rows, seed=1)
        with counting.afresh(WALKS):
            found = estimate(rtol=RTOL, device="gpu").value
        used = counting.counts.total() / tried
        seconds, _ = contributions(points, ref, tried, RTOL)
        error = np.sqrt(np.mean((found / estimate(rtol=RTOL / 5).value - 1) ** 2))
        cells = tried, figure(used / 1e6), duration(seconds), f"{error:.1%}"
        table.add(f"{shape} {n:,}×{m}", *cells, instructions=used, seconds=seconds, error=error)
    return table


def run() -> list[Table]:
    if not SKETCH.is_dir():
        sys.exit("counting instructions needs ../shared/sketch/gpu/simt.py")
    with double() as nvrtc, patch("hvdist.work.gpu_walks.SILENT_SECONDS", 1e9):
        return [instructions(Counting(nvrtc))]
