"""Huge fronts in many objectives: their measures, against earlier releases."""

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
from benchmarks.measuring import ALONE, ROOT, Table, duration, figure

RELEASE, FIRST_RELEASE = "bdb6ae4", "bf2a8f7"
RTOL = 0.05


class Measured(NamedTuple):
    seconds: Any  # one number, or one for each of several jobs
    answer: Any
    peak_megabytes: float


class Releases:
    def __init__(self, folder: Path, earlier: str) -> None:
        self.folder = folder = folder / earlier
        folder.mkdir()
        files = subprocess.check_output(["git", "archive", earlier, "hvdist"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=files, cwd=folder, check=True)

    def now(self, job: str, points: np.ndarray, *arguments: Any) -> Measured:
        return self._in(ROOT, job, points, arguments)

    def earlier(self, job: str, points: np.ndarray, *arguments: Any) -> Measured:
        return self._in(self.folder, job, points, arguments)

    def _in(self, path: Path, job: str, points: np.ndarray, arguments: Any) -> Measured:
        np.save(file := self.folder / "front.npy", points)
        script = Path(__file__).with_name("huge_calls.py")
        command = [sys.executable, "-P", script, job, file, json.dumps(arguments)]
        changes = {"PYTHONPATH": str(path), "HVDIST_QUIET": "1"}
        return Measured(*json.loads(subprocess.check_output(command, env=os.environ | changes)))


def front(shape: str, points: int, objectives: int) -> np.ndarray:
    return hvdist.sample_front(shape, points, objectives, seed=2)


def archive(problem: str, objectives: int, folder: Path) -> np.ndarray:
    """All that nothing dominates, of what a run evaluated."""
    out = folder / f"{problem}-{objectives}"
    options = {"evaluations": 20_000, "seed": 2, "rtol": RTOL, "out": out, "log": True}
    hvdist.run(hvdist.problem(problem, objectives), **options, **ALONE)
    log = pq.read_table(out / "evaluations.parquet")
    points = np.column_stack([log[f"f{k + 1}"] for k in range(objectives)])
    return points[hvdist.nondominated(points)]


def _require_agreement(one: Any, other: Any) -> None:
    (values, errors), (other_values, other_errors) = np.array(one)[:2], np.array(other)[:2]
    allowed = 5 * np.hypot(errors, other_errors) + 1e-9 * values
    assert np.all(np.abs(values - other_values) <= allowed), (one, other)


def contributions(releases: Releases) -> Table:
    header = ["Front", "Rows timed", "For each point", f"In {RELEASE}", "Ratio", "With `rtol=0.3`"]
    table = Table(f"Estimated contributions, `rtol={RTOL}`", [*header, "Peak MB"])
    sizes = [(135, 15, 135, 135), (10_000, 10, 200, 60), (100_000, 8, 200, 60)]
    sizes += [(100_000, 10, 100, 25), (1_000_000, 10, 100, 0), (10_000, 15, 40, 15)]
    fronts = [("spherical", front("spherical", n, m), *rows) for n, m, *rows in sizes]
    fronts.append(("spherical", front("spherical", 100_000, 15), 16, 8))
    fronts += [(shape, front(shape, 100_000, 10), 100, 15) for shape in ("linear", "inverted")]
    for problem, objectives in (("wfg4", 10), ("dtlz2", 10), ("dtlz2", 15)):
        name = f"a run on {problem.upper()},"
        fronts.append((name, archive(problem, objectives, releases.folder), 200, 60))
    for name, points, count, compared in fronts:
        now, coarse = (releases.now("contributions", points, count, r) for r in (RTOL, 0.3))
        cells = ["", ""]
        if compared:  # on the same rows, which are fewer where the earlier release is slow
            same = releases.now("contributions", points, compared, RTOL)
            earlier = releases.earlier("contributions", points, compared, RTOL)
            _require_agreement(same.answer, earlier.answer)
            cells = [duration(earlier.seconds), figure(earlier.seconds / same.seconds)]
        table.add(
            f"{name} {len(points):,}×{points.shape[1]}",
            f"{count}; {compared}" if 0 < compared < count else count,
            duration(now.seconds),
            *cells,
            duration(coarse.seconds),
            f"{now.peak_megabytes:.0f}",
        )
    return table


def whole_jobs(releases: Releases) -> Table:
    table = Table("Whole jobs", ["Job", "Time", f"In {RELEASE}", "Ratio"])
    jobs = [
        ("Hypervolume, `rtol=0.001`", "hypervolume", "spherical", 10, (1e-3, 30)),
        ("Hypervolume, `rtol=0.001`", "hypervolume", "convex", 10, (1e-3, 90)),
        ("100 points, exactly", "selection", "spherical", 3, (100, None)),
        ("210 points, exactly", "selection", "spherical", 5, (210, None)),
    ]
    for name, job, shape, objectives, arguments in jobs:
        name, points = f"{name}, of {shape} 1,000,000×{objectives}", front(shape, 10**6, objectives)
        now, earlier = (
            release(job, points, *arguments) for release in (releases.now, releases.earlier)
        )
        over = "over " * (earlier.answer is None)
        assert now.answer is not None, "the time limit was met"
        if job == "selection":
            assert now.answer == earlier.answer
        elif not over:
            _require_agreement(now.answer, earlier.answer)
        ratio = figure(earlier.seconds / now.seconds)
        table.add(name, duration(now.seconds), over + duration(earlier.seconds), over + ratio)
    return table


def six_objectives(folder: Path) -> Table:
    sizes, releases = (50, 100, 200, 300), Releases(folder, FIRST_RELEASE)
    title = f"Exact hypervolumes in 6 objectives: the time in {FIRST_RELEASE} over today's"
    table = Table(title, ["Front", *(f"{size} points" for size in sizes)])
    for shape in ("spherical", "linear", "convex"):
        points = front(shape, max(sizes), 6)
        turns = [
            [call("small_hypervolumes", points, sizes) for call in (releases.now, releases.earlier)]
            for _ in range(5)
        ]
        assert np.allclose(*(found.answer for found in turns[0]), rtol=1e-10, atol=0)
        now, earlier = np.min([[found.seconds for found in turn] for turn in turns], axis=0)
        table.add(shape, *map(figure, earlier / now))
    return table


def run() -> list[Table]:
    with tempfile.TemporaryDirectory() as folder:
        releases = Releases(Path(folder), RELEASE)
        return [contributions(releases), whole_jobs(releases), six_objectives(Path(folder))]
