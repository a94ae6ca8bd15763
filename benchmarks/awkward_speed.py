"""The time of whole runs in 10 and 15 objectives, over that of pymoo's NSGA-III."""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product

import numpy as np

import hvdist
from benchmarks.awkward import GROUPS
from benchmarks.measuring import ALONE, Table

EVALUATIONS, MEMBERS = 30_000, {10: 275, 15: 135}
SETTINGS = {"nsga3": {}, "auto": {"rtol": 0.05}, "sms-emoa": {"rtol": 0.05}}
NAMES = [name for names in GROUPS.values() for name in names if not name.startswith("-")]
SLOW = 6  # times NSGA-III's time


@cache
def warm_up() -> None:
    """MaF3 comes to need the kernels of double precision."""
    hvdist.estimate_contributions(
        hvdist.sample_front("linear", 40, 10, seed=1), 50, rtol=1e-4, **ALONE
    )
    for algorithm, own in SETTINGS.items():
        hvdist.run(hvdist.problem("maf3", 10), algorithm, evaluations=6000, seed=1, **own, **ALONE)


def timed(problem: hvdist.Problem, algorithm: str, evaluations: int) -> tuple[float, float]:
    """Its seconds, and those after its last evaluation."""
    latest = [0.0]

    def note(_: hvdist.Optimiser) -> None:
        latest[0] = time.perf_counter()

    options = {"population": MEMBERS[problem.objectives], **SETTINGS[algorithm], **ALONE}
    result = hvdist.run(
        problem, algorithm, evaluations=evaluations, seed=1, callback=note, **options
    )
    return result.seconds, time.perf_counter() - latest[0]


def seconds(case: tuple[str, int]) -> dict[str, tuple[float, float]]:
    warm_up()
    problem = hvdist.problem(*case)
    timed(problem, "nsga3", 300)
    timed(problem, "auto", 1000)  # its final choice may need kernels of its own
    return {algorithm: timed(problem, algorithm, EVALUATIONS) for algorithm in SETTINGS}


def run() -> list[Table]:
    cases = list(product(NAMES, MEMBERS))
    with ProcessPoolExecutor() as pool:
        found = dict(zip(cases, pool.map(seconds, cases), strict=True))
    header = ["", "Median", "Greatest", "Outliers"]
    table = Table(f"{len(cases)} problems, 30,000 evaluations, one seed", header)
    table.records += [{"problem": case, **times} for case, times in found.items()]

    def add(title: str, values: list[float], usual: float, form: str) -> None:
        over = [
            f"{name} in {objectives} ({value:{form}})"
            for (name, objectives), value in zip(cases, values, strict=True)
            if value > usual
        ]
        outliers = f"over {usual:{form}}: {', '.join(over) or 'none'}"
        table.add(title, f"{np.median(values):{form}}", f"{max(values):{form}}", outliers)

    for algorithm in ("auto", "sms-emoa"):
        ratios = [times[algorithm][0] / times["nsga3"][0] for times in found.values()]
        add(f"`{algorithm}`'s time over NSGA-III's", ratios, SLOW, ".1f")
    shares = [times["auto"][1] / times["auto"][0] for times in found.values()]
    add("`auto`'s final choice, as a share of its run", shares, 0.1, ".0%")
    return [table]
