"""Ray on this machine: volumes, evaluations and grids on one actor and on two."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import hvdist
from benchmarks.measuring import Table, duration, figure, once
from benchmarks.peers import front

GRID = """
seeds = 12
population = 100
evaluations = 17_000
objectives = 5
algorithms = ["sms-emoa"]
problems = ["dtlz2"]
"""


def volumes(actors: int) -> tuple[float, float, np.ndarray]:
    started = time.perf_counter()
    with hvdist.connect("local", cpus=actors) as cluster:
        call = partial(hvdist.contributions, ref=1.1, cluster=cluster, progress=False)
        call(front("spherical", 8000, 6))  # until the actors are up and have loaded their kernels
        start_up = time.perf_counter() - started
        timing = once(partial(call, front("spherical", 100_000, 6)))
    return timing.median, start_up, timing.value


def sleepy(x: np.ndarray) -> tuple[float, float]:
    time.sleep(0.05)
    return x[0], 1 - x[0] + x[1]


def evaluations(workers: int | None, asynchronous: bool) -> float:
    """The time of 200 evaluations, once the workers are up."""
    times: list[float] = []
    problem = hvdist.Problem(sleepy, [0, 0], 1, 2)
    options = {"workers": workers, "asynchronous": asynchronous, "progress": False}
    hvdist.run(
        problem,
        "sms-emoa",
        population=20,
        evaluations=240,
        seed=1,
        callback=lambda _: times.append(time.perf_counter()),
        **options,
    )
    return times[-1] - times[-201]


def grid(folder: Path, workers: int) -> tuple[float, float]:
    """The seconds in all and without start-up."""
    folder.mkdir(exist_ok=True)
    (folder / "grid.toml").write_text(GRID)
    command = [
        sys.executable,
        "-m",
        "hvdist",
        "grid",
        folder / "grid.toml",
        "--out",
        folder,
        "--workers",
        str(workers),
        "-q",
    ]
    started = time.perf_counter()
    subprocess.run(command, check=True)
    whole, runs = time.perf_counter() - started, pq.read_table(folder / "runs.parquet").to_pylist()
    ends = np.array([(folder / run["file"]).stat().st_mtime for run in runs])
    return whole, ends.max() - (ends - [run["seconds"] for run in runs]).min()


def run() -> list[Table]:
    pairs = Table(
        "Two workers against one, start-up apart",
        ["Job", "One", "Two", "Ratio", "Start-up"],
    )

    def add(job: str, one: float, two: float, start_up: str = "") -> None:
        pairs.add(
            job,
            duration(one),
            duration(two),
            figure(one / two),
            start_up,
            job=job,
            one=one,
            two=two,
        )

    (one, _, expected), (two, start_up, found) = volumes(1), volumes(2)
    assert np.array_equal(expected, found)
    add("contributions of 100,000×6", one, two, duration(start_up))
    here = evaluations(None, False)
    add("200 evaluations of 50 ms; one is this process", here, evaluations(2, False))
    add("the same, asynchronous", here, evaluations(2, True))
    with tempfile.TemporaryDirectory() as scratch:
        (_, one), (whole, two) = (grid(Path(scratch, str(n)), n) for n in (1, 2))
        add("a grid of 12 runs of some seconds", one, two, duration(whole - two))
    return [pairs]
