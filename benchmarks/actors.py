"""Ray on this machine: volumes, evaluations and grids on one actor and on two."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pyarrow.parquet as pq

import hvdist
from benchmarks.measuring import Table, duration, figure, once
from benchmarks.peers import front

GRID = """
seeds = {}
population = {}
evaluations = {}
objectives = {}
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
        population=20,
        evaluations=240,
        seed=1,
        callback=lambda _: times.append(time.perf_counter()),
        **options,
    )
    return times[-1] - times[-201]


def grid(folder: Path, config: str, workers: int) -> tuple[float, float, list[float]]:
    """The seconds in all and without start-up, and the driver's memory as it goes."""
    folder.mkdir(exist_ok=True)
    (folder / "grid.toml").write_text(config)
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
    started, memory = time.perf_counter(), []
    with psutil.Popen(command) as driver:
        while driver.poll() is None:
            memory.append(driver.memory_info().rss / 2**20)
            time.sleep(0.1)
    if driver.returncode:
        raise subprocess.CalledProcessError(driver.returncode, command)
    whole, runs = time.perf_counter() - started, pq.read_table(folder / "runs.parquet").to_pylist()
    ends = np.array([(folder / run["file"]).stat().st_mtime for run in runs])
    return whole, ends.max() - (ends - [run["seconds"] for run in runs]).min(), memory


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
        (_, one, _), (whole, two, _) = (
            grid(Path(scratch, str(n)), GRID.format(12, 100, 17_000, 5), n) for n in (1, 2)
        )
        add("a grid of 12 runs of some seconds", one, two, duration(whole - two))
        tiny = partial(grid, Path(scratch, "tiny"), GRID.format(10_000, 4, 8, 2), 2)
        whole, _, memory = tiny()
        own = sum(pq.read_table(Path(scratch, "tiny", "runs.parquet"))["seconds"].to_pylist())
        resumed = tiny()[0]
    overhead, quarters = (
        (2 * whole - own) / 10_000,
        [memory[len(memory) * k // 4] for k in (1, 2, 3)],
    )
    many = Table("A grid of 10,000 tiny runs on two workers", ["Measure", "Found"])
    many.add("overhead a run, in core time, start-up included", duration(overhead), core=overhead)
    many.add("repeating the finished command", duration(resumed), resumed=resumed)
    megabytes = ", ".join(f"{mb:.0f}" for mb in [*quarters, max(memory)])
    many.add("the driver's MB at each quarter of the time, and its peak", megabytes)
    return [pairs, many]
