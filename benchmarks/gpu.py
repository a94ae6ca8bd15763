"""On a machine with a GPU: is it right, and how quick? A fault fills only its own cell."""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np

import hvdist
from benchmarks.measuring import ROOT, Table, duration, figure
from hvdist.engine.gpu_trials import GPU_RTOL, GPUS_ONLY, GpuBenchmark
from hvdist.engine.methods import fastest_contributions, fastest_hypervolume
from hvdist.gpu.devices import local_gpus
from hvdist.work.gpu_dispatch import GpuRole

METHODS = {"contributions": fastest_contributions, "hypervolume": fastest_hypervolume}
CHECKED_OBJECTIVES = (2, 4, 6, 9, 12, 16)
JOBS = [
    *(("contributions", *size) for size in [(1_000_000, 4), (100_000, 5), (20_000, 6), (100, 8)]),
    *(("contributions", *size) for size in [(1000, 8), (100, 10), (100, 12), (50, 16)]),
    *(("hypervolume", *size) for size in [(100_000, 5), (3000, 8), (300, 12)]),
]
ROLES = {
    "GPUs alone": GPUS_ONLY,
    '`device="gpu"`': GpuRole(volumes=True, awaited=True),
    "Limit sets only": GpuRole(volumes=False, awaited=True),
}


def judged(found: object, expected: object) -> str:
    found, expected = (
        np.ravel(np.array(side, dtype=object)).astype(float) for side in (found, expected)
    )
    error = np.max(np.abs(found - expected) / np.maximum(expected, sys.float_info.min))
    return f"{error:.0e}" if error <= GPU_RTOL else f"**WRONG by {error:.0e}**"


def unless_it_fails(cell: Callable[[], str]) -> str:
    try:
        return cell()
    except hvdist.DeviceError as error:
        return f"**FAILED**: {error}".replace("|", "/")


def correctness() -> Table:
    sys.path.append(str(ROOT / "tests"))
    import oracle
    from samples import KINDS, awkward

    def worst(bench: GpuBenchmark, job: str, objectives: int) -> str:
        fronts = [awkward(kind, 10, objectives, seed) for seed, kind in enumerate(KINDS)]
        found = [bench.timed(GPUS_ONLY, *front, METHODS[job])[0] for front in fronts]
        return judged(found, [getattr(oracle, job)(*front) for front in fronts])

    def start(bench: GpuBenchmark, objectives: int) -> str:
        return duration(bench.start(hvdist.sample_front("spherical", 10, objectives, seed=0)))

    header = ["Device", "Objectives", "Start", *METHODS]
    table = Table(
        "Each GPU alone: its largest error on odd inputs, against exact fractions", header
    )
    for gpu in local_gpus():
        for objectives in CHECKED_OBJECTIVES:
            cells = [partial(start, GpuBenchmark([gpu]), objectives)]
            cells += [partial(worst, GpuBenchmark([gpu]), job, objectives) for job in METHODS]
            row = [gpu.label, objectives, *map(unless_it_fails, cells)]
            table.add(*row, row=row)
    return table


def speed() -> Table:
    def gain(
        timed: Callable[[GpuRole], tuple[object, float]], role: GpuRole, cpus: tuple[object, float]
    ) -> str:
        (found, _), (_, seconds) = timed(role), timed(role)
        return f"{figure(cpus[1] / seconds)} ({judged(found, cpus[0])})"

    header = ["Job", "Front", "All cores", *ROLES]
    table = Table("Times as quick as all cores, once warm (and the difference from them)", header)
    for job, n, m in JOBS:
        points = hvdist.sample_front("spherical", n, m, seed=0)
        timed = partial(GpuBenchmark().timed, points=points, method=METHODS[job])
        cpus = min(timed(None), timed(None), key=lambda result: result[1])
        cells = [unless_it_fails(partial(gain, timed, role, cpus)) for role in ROLES.values()]
        row = [job, f"{n:,}×{m}", duration(cpus[1]), *cells]
        table.add(*row, row=row)
    return table


def run() -> list[Table]:
    try:
        local_gpus()
    except hvdist.DeviceError as error:
        sys.exit(str(error))
    return [correctness(), speed()]
