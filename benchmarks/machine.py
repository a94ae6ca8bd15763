"""What do more threads and Ray's actors gain? Beyond two, threads are played on one core."""

import heapq
import itertools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pyarrow.parquet as pq
from numba.core.dispatcher import Dispatcher

import hvdist
from benchmarks.measuring import Table, duration, figure, once
from benchmarks.peers import front
from hvdist.runtime.monitor import Monitor
from hvdist.work.jobs import NEVER_STOP, Job
from hvdist.work.scheduler import Scheduler
from hvdist.work.tally import Tally
from hvdist.work.threads import THREAD_CALL_SECONDS

HANDOVER_SECONDS = 2e-5  # added for each call of a kernel: waking a thread that waits for the GIL
PLAYED_THREADS = (16, 64)


def on(function: Callable[..., Any], shape: str, n: int, m: int, **options: Any) -> Any:
    settings = "".join(f", {name} {value}" for name, value in options.items() if name != "seed")
    title = f"`{function.__name__}`, {shape} {n:,}×{m}{settings}"
    return title, lambda: partial(
        function, hvdist.sample_front(shape, n, m, seed=7), 1.1, **options
    )


JOBS = [
    *(
        on(hvdist.contributions, "spherical", *size)
        for size in [(150_000, 5), (40_000, 6), (1500, 8), (300, 10), (1_000_000, 4)]
    ),
    on(hvdist.contributions, "linear", 5000, 7),
    on(hvdist.hypervolume, "spherical", 500_000, 5),
    on(hvdist.hypervolume, "spherical", 4000, 8),
    on(hvdist.hypervolume, "linear", 150, 13),
    on(hvdist.running_hypervolume, "spherical", 1200, 8),
    on(hvdist.least_contributor, "spherical", 600, 11),
    on(hvdist.estimate_contributions, "spherical", 4000, 10, rtol=0.05, seed=1),
    on(hvdist.estimate_hypervolume, "spherical", 3000, 15, rtol=3e-5, seed=1),
    on(hvdist.select, "inverted", 200_000, 10, k=275, rtol=0.05),
]


class Playing:
    """Does each task for real, one after another, and keeps the clocks of imagined threads.

    Only kernels run at the same time. All else queues for the one GIL, NumPy's work included.
    """

    def __init__(self) -> None:
        self.in_kernels = 0.0
        self.calls = 0
        self.parallel = 0.0  # the kernels' seconds within tasks
        self.saved = 0.0  # by the imagined threads

    def timed(self, kernel: Any, *arguments: Any) -> Any:
        started = time.perf_counter()
        found = kernel(*arguments)
        self.in_kernels += time.perf_counter() - started
        self.calls += 1
        return found

    def play(self, job: Job, scheduler: Scheduler, tally: Tally, _: Monitor) -> None:
        began, order = time.perf_counter(), itertools.count()
        now, running = 0.0, []
        while not scheduler.finished:
            while len(running) < scheduler.workers and scheduler.has_task:
                started, in_kernels, calls = time.perf_counter(), self.in_kernels, self.calls
                task = scheduler.take()
                allowed = scheduler.next_slice(task, THREAD_CALL_SECONDS)
                outcome, leftovers = job.perform(task, NEVER_STOP, allowed)
                done = tally.add_unlocked(outcome), leftovers
                seconds, parallel = time.perf_counter() - started, self.in_kernels - in_kernels
                now += seconds - parallel + HANDOVER_SECONDS * (self.calls - calls)
                self.parallel += parallel
                heapq.heappush(running, (now + parallel, next(order), task, *done, seconds))
            end, _, task, outcome, leftovers, seconds = heapq.heappop(running)
            started = time.perf_counter()
            tally.add(outcome)
            scheduler.finish(task, tally.wanted(leftovers), seconds)
            now = max(now, end) + time.perf_counter() - started
        self.saved += time.perf_counter() - began - now


@contextmanager
def playing() -> Iterator[Playing]:
    player = Playing()

    class Threads:
        def __init__(self, *arguments: Any) -> None:
            self.run = partial(player.play, *arguments)

    with ExitStack() as patches:
        patches.enter_context(patch("hvdist.engine.workers.JobThreads", Threads))
        for module in [
            module for name, module in sys.modules.items() if name.startswith("hvdist.")
        ]:
            for name, thing in list(vars(module).items()):
                if isinstance(thing, Dispatcher):
                    patches.enter_context(patch.object(module, name, partial(player.timed, thing)))
        yield player


def threads() -> list[Table]:
    header = ["Job", "One thread", "Two, times as quick", "Serial share"]
    table = Table("Threads", header + [f"{threads}, simulated" for threads in PLAYED_THREADS])
    for title, make in JOBS:
        call = partial(make(), device="cpu", progress=False)
        call(threads=2)
        one, two = (once(partial(call, threads=threads)) for threads in (1, 2))
        shares, gains = [], []
        for threads in PLAYED_THREADS:
            with playing() as player:
                played = once(partial(call, threads=threads))
            for other in (two, played):
                np.testing.assert_equal(other.value, one.value)
            shares.append(1 - player.parallel / played.median)
            # Against its own kernels' time, so that a drift of the machine's speed cancels.
            gains.append(player.parallel / (played.median - player.saved))
        cells = duration(one.median), figure(one.median / two.median), f"{shares[0]:.2%}"
        table.add(title, *cells, *map(figure, gains), job=title, shares=shares, gains=gains)
    return [table]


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


def actors() -> list[Table]:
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


SUITES = {
    "threads": threads,
    "actors": actors,
}
