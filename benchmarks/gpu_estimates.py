"""On a machine with a GPU: estimates against all its cores. A fault fills only its own row."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import hvdist
from benchmarks.measuring import Table, duration, figure, once
from hvdist.gpu.devices import local_gpus
from hvdist.inputs.arrays import Floats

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


def run() -> list[Table]:
    try:
        names = "; ".join(gpu.label for gpu in local_gpus())
    except hvdist.DeviceError as error:
        sys.exit(str(error))
    tables = [contributions(), hypervolumes(), subsets()]
    for table in tables:
        table.title += f" ({names})"
    return tables
