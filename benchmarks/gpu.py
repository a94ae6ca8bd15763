"""On a machine with a GPU: are exact volumes right, and how quick? A fault fills its own cell."""

import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

import hvdist
from benchmarks.measuring import ROOT, Table, Timing, duration, figure, once
from hvdist.engine.front import prepare_front
from hvdist.engine.gpu_check import GPU_RTOL, measure_on
from hvdist.engine.methods import fastest_contributions, fastest_hypervolume
from hvdist.gpu.devices import local_gpus
from hvdist.runtime.cores import thread_count
from hvdist.work.gpus import Gpu

Job = tuple[str, str, int, int]  # the function, the shape, the points and the objectives

CHECKED_OBJECTIVES = (2, 4, 6, 9, 12, 16)
SCALED = [(150_000, 5), (40_000, 6), (1500, 8), (300, 10)]
LONGER = [(1_000_000, 5), (10_000, 8), (1000, 10), (100, 15), (1_000_000, 4)]
THREAD_JOBS: list[Job] = [("contributions", "spherical", *size) for size in SCALED]
GPU_JOBS: list[Job] = [
    *(("contributions", "spherical", *size) for size in SCALED + LONGER),
    *(("hypervolume", "spherical", *size) for size in [(1_000_000, 5), (10_000, 8), (300, 12)]),
    *(("contributions", shape, 4000, 8) for shape in ("linear", "convex", "degenerate")),
    ("running_hypervolume", "spherical", 5000, 8),
]
ACTOR_JOBS: list[Job] = [("contributions", "spherical", 2000, 10)]
RUNS = [(10, 275, 30_000)]  # objectives, members and evaluations
WARMING_SECONDS = 0.5  # of a first call, which loads the kernels


def judged(found: object, expected: object) -> str:
    found, expected = (
        np.ravel(np.array(side, dtype=object)).astype(float) for side in (found, expected)
    )
    error = np.max(np.abs(found - expected) / np.maximum(expected, sys.float_info.min))
    return f"{error:.0e}" if error <= GPU_RTOL else f"**WRONG by {error:.0e}**"


def unless_it_fails(cell: Callable[[], str]) -> str:
    """A warning means that CPUs took over."""
    try:
        with warnings.catch_warnings(action="error", category=hvdist.HvdistWarning):
            return cell()
    except (hvdist.DeviceError, hvdist.HvdistWarning) as error:
        return f"**FAILED**: {error}".replace("|", "/")


def correctness() -> Table:
    sys.path.append(str(ROOT / "tests"))
    import oracle
    from samples import KINDS, awkward

    methods = {"contributions": fastest_contributions, "hypervolume": fastest_hypervolume}

    def worst(gpu: Gpu, name: str, objectives: int) -> str:
        found, expected = [], []
        for seed, kind in enumerate(KINDS):
            points, ref = awkward(kind, 10, objectives, seed)
            front = prepare_front(points, ref, False, quiet=True)
            volumes = front.unscaled(measure_on(gpu, front, methods[name]))
            found.append(front.in_input_order(volumes) if np.ndim(volumes) else volumes)
            expected.append(getattr(oracle, name)(points, ref))
        return judged(found, expected)

    title = "Each GPU's largest error on odd inputs, against exact fractions"
    table = Table(title, ["Device", "Objectives", *methods], in_manual=False)
    for gpu in local_gpus():
        for objectives in CHECKED_OBJECTIVES:
            cells = [unless_it_fails(partial(worst, gpu, name, objectives)) for name in methods]
            table.add(gpu.label, objectives, *cells, row=[gpu.label, objectives, *cells])
    return table


def timed(job: Job, **options: Any) -> Timing:
    """A warm call."""
    name, *front = job
    points = hvdist.sample_front(*front, seed=7)
    call = partial(getattr(hvdist, name), points, 1.1, progress=False, **options)
    with suppress(hvdist.TimeLimitError):
        call(time_limit=WARMING_SECONDS)
    return once(call)


def gain(job: Job, base: Timing, **options: Any) -> str:
    found = timed(job, **options)
    return f"{figure(base.median / found.median)} ({judged(found.value, base.value)})"


def compared(title: str, jobs: list[Job], ways: dict[str, dict[str, Any]]) -> Table:
    """The first way's time, and how many times as quick each other way is."""
    table = Table(f"{title}: times as quick, and the largest difference", ["Job", *ways])
    first, *others = ways.values()
    for job in jobs:
        base = timed(job, **first)
        cells = [unless_it_fails(partial(gain, job, base, **options)) for options in others]
        row = ["`{}`, {} {:,}×{}".format(*job), duration(base.median), *cells]
        table.add(*row, row=row)
    return table


def runs() -> Table:
    def optimise(objectives: int, members: int, evaluations: int, device: str) -> Timing:
        problem = hvdist.problem("dtlz2", objectives)
        settings = {"population": members, "evaluations": evaluations, "seed": 1}
        return once(lambda: hvdist.run(problem, "sms-emoa", device=device, **settings).f)

    def gain(run: tuple[int, int, int], base: Timing, device: str) -> str:
        found = optimise(*run, device)
        decisions = "the same" if np.array_equal(found.value, base.value) else "**OTHERS**"
        return f"{figure(base.median / found.median)} ({decisions})"

    title = "Exact SMS-EMOA on DTLZ2, with the start: times as quick, and the decisions"
    table = Table(title, ["Run", "All cores", '`"gpu"`', '`"auto"`'])
    for run in RUNS:
        base = optimise(*run, "cpu")
        cells = [unless_it_fails(partial(gain, run, base, device)) for device in ("gpu", "auto")]
        row = ["{} objectives, {} members, {:,} evaluations".format(*run), duration(base.median)]
        table.add(*row, *cells, row=row + cells)
    return table


def on_one_machine() -> list[Table]:
    cpus = {"device": "cpu"}
    threads = {"One thread": cpus | {"threads": 1}, f"{thread_count(None)} threads": cpus}
    devices = {"All cores": cpus, '`"gpu"`': {"device": "gpu"}, '`"auto"`': {"device": "auto"}}
    speeds = [compared("Threads", THREAD_JOBS, threads), compared("A GPU", GPU_JOBS, devices)]
    return [correctness(), *speeds, runs()]


def on_actors() -> Table:
    with hvdist.connect("local") as cluster:
        ways = {"Without Ray": {"device": "gpu"}, "With": {"device": "gpu", "cluster": cluster}}
        return compared("A Ray actor on the GPU", ACTOR_JOBS, ways)


def run() -> list[Table]:
    try:
        names = "; ".join(gpu.label for gpu in local_gpus())
    except hvdist.DeviceError as error:
        sys.exit(str(error))
    tables = [*on_one_machine(), on_actors()]
    for table in tables:
        table.title += f" ({names})"
    return tables
