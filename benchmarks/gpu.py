"""On a machine with a GPU: are answers right, and how quick? A fault fills only its own cell."""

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
from hvdist.inputs.arrays import Floats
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


RTOL, VOLUME_RTOL = 0.05, 1e-3
CONTRIBUTIONS = [
    *((shape, 100_000, 10) for shape in ("spherical", "linear", "convex", "inverted")),
    *(("spherical", *size) for size in [(100_000, 8), (10_000, 15)]),
    *(("spherical", *size) for size in [(1_000_000, 10), (100_000, 15)]),
]
HYPERVOLUMES = [("convex", 1_000_000, 10)]
SUBSETS = [("inverted", 1_000_000, 10, 275)]
CPU_SECONDS = 4.0  # the sample of rows grows until the CPUs need this long for it
COLUMNS = ["Front", "All cores", "GPU", "Times as quick"]


def front(shape: str, points: int, objectives: int) -> tuple[Floats, Floats]:
    sample = hvdist.sample_front(shape, points, objectives, seed=1)
    return sample, 1.2 * np.maximum(1, sample.max(axis=0))


def compare(table: Table, job: tuple[Any, ...], measure: Callable[..., Any]) -> None:
    """Add the row of `measure`, which gives both times and a judgement of the answer."""
    name = f"{job[0]} {job[1]:,}×{job[2]}"
    with warnings.catch_warnings(action="error", category=hvdist.HvdistWarning):
        try:
            cpus, gpu, judgement = measure(*front(*job[:3]), *job[3:])
        except hvdist.HvdistWarning as fault:  # the CPUs would have taken over
            table.add(name, "", "", "", f"**FAILED**: {fault}".replace("|", "/"))
            return
    cells = duration(cpus), duration(gpu), figure(cpus / gpu), judgement
    table.add(name, *cells, job=job, seconds=[cpus, gpu])


def marked(text: str, is_right: bool) -> str:
    return text if is_right else f"**WRONG: {text}**"


def errors_apart(one: Any, other: Any) -> Floats:
    """How many standard errors of their difference lie between two estimates."""
    spread = np.hypot(one[1], other[1]) + 1e-10 * other[0]
    return np.abs(one[0] - other[0]) / np.maximum(spread, sys.float_info.min)


def contributions() -> Table:
    def measure(points: Floats, ref: Floats) -> tuple[float, float, str]:
        estimate = partial(hvdist.estimate_contributions, points, ref, rtol=RTOL, progress=False)
        shuffled = np.random.default_rng(0).permutation(len(points))
        for device in ("gpu", "cpu"):
            estimate(rows=shuffled[:8], device=device)
        gpu = once(partial(estimate, seed=1, device="gpu"))
        setup = once(partial(estimate, rows=shuffled[:1], device="cpu")).median
        rows = shuffled[:128]
        while True:
            cpus = once(partial(estimate, rows=rows, seed=2, device="cpu"))
            if cpus.median > CPU_SECONDS or len(rows) == len(points):
                break
            rows = shuffled[: 3 * len(rows)]
        whole = setup + (cpus.median - setup) * len(points) / len(rows)
        apart = errors_apart(np.array(gpu.value[:2])[:, rows], cpus.value)
        share = np.mean(apart < 2.1)
        return whole, gpu.median, marked(f"{share:.1%} of {len(rows):,}", share > 0.93)

    header = [*COLUMNS, "Within 2.1 errors of the CPUs'"]
    table = Table(f"All contributions with `rtol={RTOL}`; the CPUs' time is from a sample", header)
    for job in CONTRIBUTIONS:
        compare(table, job, measure)
    return table


def hypervolumes() -> Table:
    def measure(points: Floats, ref: Floats) -> tuple[float, float, str]:
        estimate = partial(hvdist.estimate_hypervolume, ref=ref, rtol=VOLUME_RTOL, seed=1)
        for device in ("gpu", "cpu"):
            estimate(points[:20_000], device=device)
        cpus, gpu = (once(partial(estimate, points, device=device)) for device in ("cpu", "gpu"))
        apart = float(errors_apart(gpu.value, cpus.value))
        return cpus.median, gpu.median, marked(f"{apart:.1f}", apart < 4)

    table = Table(f"The hypervolume with `rtol={VOLUME_RTOL}`", [*COLUMNS, "Errors apart"])
    for job in HYPERVOLUMES:
        compare(table, job, measure)
    return table


def subsets() -> Table:
    def measure(points: Floats, ref: Floats, k: int) -> tuple[float, float, str]:
        select = partial(hvdist.select, ref=ref, k=k, rtol=RTOL, progress=False)
        for device in ("gpu", "cpu"):
            select(points[:20_000], device=device)
        cpus, gpu = (once(partial(select, points, device=device)) for device in ("cpu", "gpu"))
        volume = partial(hvdist.estimate_hypervolume, ref=ref, rtol=1e-4, seed=1)
        ratio = volume(points[gpu.value]).value / volume(points[cpus.value]).value
        return cpus.median, gpu.median, marked(f"{ratio:.4f}", ratio > 0.99)

    table = Table(f"A subset with `rtol={RTOL}`", [*COLUMNS, "Volume over the CPUs'"])
    for job in SUBSETS:
        compare(table, job, measure)
    return table


def on_each_gpu(*makers: Callable[[], list[Table]]) -> list[Table]:
    try:
        names = "; ".join(gpu.label for gpu in local_gpus())
    except hvdist.DeviceError as error:
        sys.exit(str(error))
    tables = [table for make in makers for table in make()]
    for table in tables:
        table.title += f" ({names})"
    return tables


SUITES = {
    "gpu_exact": partial(on_each_gpu, on_one_machine, lambda: [on_actors()]),
    "gpu_estimates": partial(on_each_gpu, lambda: [contributions(), hypervolumes(), subsets()]),
}
