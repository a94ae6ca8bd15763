"""The wait for a first answer, from an empty cache of kernels."""

import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import hvdist
from benchmarks.measuring import ROOT, Table, duration

TURNS = 3
HVDIST = [sys.executable, "-m", "hvdist"]
GRID = 'evaluations = 500\nalgorithms = ["sms-emoa"]\nproblems = [{name = "dtlz2", objectives = 5}]'
PEER = "import moocore, numpy; p = numpy.loadtxt({file!r}); print(*{call}, sep='\\n')"


def jobs(folder: Path) -> dict[str, tuple[list[list], str | None]]:
    """The commands of each, and moocore's code for the same answer, if it has any."""
    table, front = str(folder / "table.txt"), str(folder / "front.txt")
    np.savetxt(table, np.random.default_rng(1).random((8, 3)))
    np.savetxt(front, hvdist.sample_front("spherical", 100, 5, seed=1))
    (folder / "grid.toml").write_text(GRID)
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    return {
        "`filter`, 8 rows": (
            [[*HVDIST, "filter", table, "--rows"]],
            PEER.format(file=table, call="numpy.flatnonzero(moocore.is_nondominated(p))"),
        ),
        "`contrib`, 100 × 5": (
            [[*HVDIST, "contrib", front, "-r", "1.1"]],
            PEER.format(file=front, call="moocore.hv_contributions(p, ref=1.1)"),
        ),
        "The three commands of `make run`": (
            [
                [*HVDIST, "run", ROOT / "configs" / "main.toml", "--out", "main"],
                [*HVDIST, "contrib", "main/front.parquet", "-r", "2", "-o", "shares.csv"],
                [*HVDIST, "plot", "main/front.parquet", "-r", "2", "-o", "front.png"],
            ],
            None,
        ),
        "A grid of one run in 5 objectives": (
            [[*HVDIST, "grid", folder / "grid.toml", "--out", "grid"]],
            None,
        ),
        "The README's Python example": ([[sys.executable, "-c", example]], None),
        "`compile --objectives 3,5,10`": ([[*HVDIST, "compile", "--objectives", "3,5,10"]], None),
    }


def timed(commands: list[list], cache: str) -> tuple[float, float, str]:
    """The seconds, those of the processor, and what the last command printed."""
    changes = {"HVDIST_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    before, started = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        for command in commands:
            done = subprocess.run(
                command, cwd=folder, env=os.environ | changes, capture_output=True, check=True
            )
    seconds = time.perf_counter() - started
    return seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, done.stdout


def run() -> list[Table]:
    header = ["Job", "First time", "Later", "moocore", "Later, over moocore"]
    table = Table("Each in a new process", header)
    with tempfile.TemporaryDirectory() as folder:
        for name, (commands, peer) in jobs(Path(folder)).items():
            turns = []
            for _ in range(TURNS):
                with tempfile.TemporaryDirectory() as cache:
                    calls = [commands, commands]
                    if peer:
                        calls.append([[sys.executable, "-c", peer]])
                    turns.append([timed(call, cache) for call in calls])
            if peer:
                ours, _, theirs = (np.array(printed.split(), float) for *_, printed in turns[0])
                assert np.allclose(ours, theirs, rtol=1e-6, atol=2e-8)  # it rounds small ones to 0
            times = [[found[:2] for found in turn] for turn in turns]
            first, later, *other = np.median(times, axis=0)[:, 0]
            beside = [duration(other[0]), f"{later / other[0]:.1f}"] if other else ["", ""]
            table.add(name, duration(first), duration(later), *beside, job=name, turns=times)
    return [table]
