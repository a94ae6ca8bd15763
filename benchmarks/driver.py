"""What a large experiment costs its driver, which is what limits a large cluster."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import moocore
import numpy as np
import pyarrow.parquet as pq

import hvdist
from benchmarks.measuring import Table, duration

SEEDS, ALGORITHMS, PROBLEMS = 313, ["sms-emoa", "ibea", "fv-moea", "isms-emoa"], 16
RUNS = SEEDS * len(ALGORITHMS) * PROBLEMS
FILES = 5000
GRID = f"""
seeds = {SEEDS}
population = 10
evaluations = 50
algorithms = {ALGORITHMS}
objectives = [2, 3, 4, 5]
problems = ["dtlz1", "dtlz2", "dtlz3", "dtlz4"]
"""
# The time of this process alone, without that of its workers.
COMMAND = """
import resource, sys, time
from hvdist.cli.main import main
assert main() == 0
print(time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def driven(*words: object) -> tuple[float, float, float]:
    """The driver's seconds of processor time and its peak MB, and the seconds of the whole."""
    started, command = time.perf_counter(), [sys.executable, "-c", COMMAND, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    own, megabytes = map(float, done.stdout.split()[-2:])
    return own, megabytes, time.perf_counter() - started


def copying(out: Path, target: Path) -> float:
    """The processor time that it takes to store the same files safely, and do nothing else."""
    target.mkdir()
    seconds = 0.0
    for path in (*out.glob("runs/*"), *out.glob("states/*")):
        data, started = path.read_bytes(), time.process_time()
        with open(target / "unfinished", "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(target / "unfinished", target / path.name)
        seconds += time.process_time() - started
    return seconds


def write_fronts(folder: Path) -> dict[int, float]:
    """Returns moocore's hypervolume for each seed."""
    volumes = {}
    for seed in range(FILES):
        front = hvdist.sample_front("spherical", 100, 3 + seed % 3, seed=seed)
        (place := folder / ALGORITHMS[seed % 4] / f"p{seed % 3}").mkdir(parents=True, exist_ok=True)
        np.savetxt(place / f"FUN.{seed}.tsv", front)
        volumes[seed] = moocore.hypervolume(front, ref=1.1)
    return volumes


def run() -> list[Table]:
    header = ["Command", "Driver's CPU time", "For each", "Plain writes", "Peak MB", "Time taken"]
    table = Table(f"A grid of {RUNS:,} tiny runs, and {FILES:,} files of 100 points", header)

    def add(name: str, words: list[object], count: int, stores: bool = False) -> None:
        own, megabytes, whole = driven(*words)
        floor = copying(words[-1], Path(f"{words[-1]}-copy")) if stores else None
        each = duration(own / count), duration(floor / count) if floor else ""
        cells = duration(own), *each, f"{megabytes:.0f}", duration(whole)
        table.add(name, *cells, job=name, own=own, floor=floor, whole=whole)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "grid.toml").write_text(GRID)
        grid = ["grid", folder / "grid.toml", "--out", folder / "grid"]
        add("`grid`", grid, RUNS, stores=True)
        add("`grid` again", grid, RUNS)
        add("`status`", ["status", folder / "grid"], RUNS)
        add(f"`report`, {PROBLEMS} problems", ["report", folder / "grid"], RUNS)
        expected = write_fronts(folder / "fronts")
        for number, flags in enumerate(([], ["--cluster", "local"])):
            out = folder / f"scored-{number}"
            words = ["evaluate", folder / "fronts", "-r", 1.1, *flags, "--out", out]
            add(f"`{' '.join(['evaluate', *flags])}`", words, FILES, stores=True)
            runs = pq.read_table(out / "runs.parquet").to_pydict()
            assert np.allclose(runs["hypervolume"], [expected[s] for s in runs["seed"]], 1e-10, 0)
    return [table]
