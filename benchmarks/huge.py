"""Huge fronts in many objectives: the time and the memory of their measures."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.parquet as pq

import hvdist
from benchmarks.measuring import ALONE, ROOT, Table, duration

RTOL, COARSE_RTOL = 0.05, 0.3


class Measured(NamedTuple):
    seconds: float
    answer: Any
    peak_megabytes: float


def measured(job: str, points: np.ndarray, *arguments: Any) -> Measured:
    """A job of huge_calls.py, in a process of its own so that its peak memory can be told."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder) / "front.npy", points)
        command = [sys.executable, "-m", "benchmarks.huge_calls", job, file, json.dumps(arguments)]
        printed = subprocess.check_output(command, cwd=ROOT, env=os.environ | {"HVDIST_QUIET": "1"})
    return Measured(*json.loads(printed))


def front(shape: str, points: int, objectives: int) -> np.ndarray:
    return hvdist.sample_front(shape, points, objectives, seed=2)


def archive(problem: str, objectives: int) -> np.ndarray:
    """All that nothing dominates, of what a run evaluated."""
    with tempfile.TemporaryDirectory() as out:
        options = {"evaluations": 20_000, "seed": 2, "rtol": RTOL, "out": out, "log": True}
        hvdist.run(hvdist.problem(problem, objectives), "sms-emoa", **options, **ALONE)
        log = pq.read_table(Path(out) / "evaluations.parquet")
    points = np.column_stack([log[f"f{k + 1}"] for k in range(objectives)])
    return points[hvdist.nondominated(points)]


def _require_agreement(one: Measured, other: Measured) -> None:
    (values, errors), (other_values, other_errors) = (np.array(m.answer)[:2] for m in (one, other))
    allowed = 5 * np.hypot(errors, other_errors) + 1e-9 * values
    assert np.all(np.abs(values - other_values) <= allowed), (one, other)


def contributions() -> Table:
    header = ["Front", "Rows timed", f"`rtol={RTOL}`", f"`rtol={COARSE_RTOL}`", "Peak MB"]
    table = Table("The time of an estimated contribution, for each point", header)
    sizes = [(10_000, 10, 200), (100_000, 8, 200), (100_000, 10, 100), (1_000_000, 10, 100)]
    sizes += [(10_000, 15, 40), (100_000, 15, 16)]
    fronts = [("spherical", front("spherical", n, m), rows) for n, m, rows in sizes]
    fronts += [(shape, front(shape, 100_000, 10), 100) for shape in ("linear", "inverted")]
    for problem, objectives in (("wfg4", 10), ("dtlz2", 10), ("dtlz2", 15)):
        fronts.append((f"a run on {problem.upper()},", archive(problem, objectives), 200))
    for name, points, rows in fronts:
        fine, coarse = (measured("contributions", points, rows, r) for r in (RTOL, COARSE_RTOL))
        _require_agreement(fine, coarse)
        times = duration(fine.seconds), duration(coarse.seconds)
        size = f"{len(points):,}×{points.shape[1]}"
        table.add(f"{name} {size}", rows, *times, f"{fine.peak_megabytes:.0f}")
    return table


def whole_jobs() -> Table:
    table = Table("Whole jobs on a million points", ["Job", "Front", "Objectives", "Time"])
    for shape in ("spherical", "convex"):
        points = front(shape, 10**6, 10)
        fine, coarse = (measured("hypervolume", points, rtol) for rtol in (1e-3, 1e-2))
        _require_agreement(fine, coarse)
        table.add("The hypervolume, to `rtol=0.001`", shape, 10, duration(fine.seconds))
    for k, objectives in ((100, 3), (210, 5)):
        chosen = measured("selection", front("spherical", 10**6, objectives), k)
        table.add(
            f"Choosing {k} points, exactly", "spherical", objectives, duration(chosen.seconds)
        )
    return table


def run() -> list[Table]:
    return [contributions(), whole_jobs()]
