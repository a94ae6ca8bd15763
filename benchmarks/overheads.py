"""What does it cost to start, to read a file, and to drive a large experiment?"""

import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import moocore
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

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


def first_use() -> list[Table]:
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


CALLS = {
    "ours": "columns = read_fronts(path, quiet=True)[0].T",
    "peer": "columns = csv.read_csv(path).columns[1:]",
}
# ru_maxrss would include the peak of the process that started this one.
PEAK_MB = r"""int(re.search(r"VmHWM:\s*(\d+)", open("/proc/self/status").read())[1]) / 1024"""
SCRIPT = """
import json, re, sys, time
import numpy as np
from pyarrow import compute, csv
from hvdist import read_fronts

path, started = sys.argv[1], time.perf_counter()
{call}
seconds = time.perf_counter() - started
peak = {peak}
print(json.dumps([seconds, peak, [float(np.array(column).sum()) for column in columns]]))
"""


def measured(call: str, path: Path) -> list:
    command = [sys.executable, "-c", SCRIPT.format(call=call, peak=PEAK_MB), path]
    return json.loads(subprocess.check_output(command))


def reading() -> list[Table]:
    header = ["Rows", "Time", "`pyarrow.csv`", "Ratio", "Peak MB", "`pyarrow.csv`", "Ratio"]
    table = Table("`read_fronts` of a label and three objectives", header)
    for rows in (10**6, 10**7):
        with tempfile.TemporaryDirectory() as folder:
            path, numbers = Path(folder, "front.csv"), np.random.default_rng(1).random((3, rows))
            columns = {"design": np.char.add("d", np.arange(rows).astype(str))}
            columns |= dict(zip(("cost", "mass", "delay"), numbers, strict=True))
            csv.write_csv(pa.table(columns), path, csv.WriteOptions(quoting_style="none"))
            turns = [[measured(call, path) for call in CALLS.values()] for _ in range(3)]
        assert turns[0][0][2] == turns[0][1][2]
        seconds, peaks = np.min([[found[:2] for found in turn] for turn in turns], axis=0).T
        slower, larger = seconds[0] / seconds[1], peaks[0] / peaks[1]
        table.add(
            f"{rows:,}",
            *map(duration, seconds),
            f"{slower:.2f}",
            *(f"{peak:,.0f}" for peak in peaks),
            f"{larger:.2f}",
            rows=rows,
            turns=turns,
        )
    return [table]


SEEDS, ALGORITHMS, PROBLEMS = 313, ["sms-emoa", "ibea", "fv-moea", "isms-emoa"], 16
RUNS = SEEDS * len(ALGORITHMS) * PROBLEMS
FILES = 5000
LARGE_GRID = f"""
seeds = {SEEDS}
population = 10
evaluations = 50
algorithms = {ALGORITHMS}
objectives = [2, 3, 4, 5]
problems = ["dtlz1", "dtlz2", "dtlz3", "dtlz4"]
"""
# The time of this process alone, without that of its workers.
COMMAND = f"""
import re, time
from hvdist.cli.main import main
assert main() == 0
print(time.process_time(), {PEAK_MB})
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


def driver() -> list[Table]:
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
        (folder / "grid.toml").write_text(LARGE_GRID)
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


SUITES = {
    "first_use": first_use,
    "reading": reading,
    "driver": driver,
}
