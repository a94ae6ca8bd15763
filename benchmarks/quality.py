"""The optimisers against their papers' tables, with the papers' settings."""

from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from typing import Any, NamedTuple

import moocore
import numpy as np

import hvdist
from benchmarks.measuring import Table
from benchmarks.paper import TABLE_3

SEEDS = range(1, 6)


class Case(NamedTuple):
    algorithm: str
    problem: str
    objectives: int
    ref: float | None  # None to normalise by the true front, with the reference at 1
    published: float
    settings: dict[str, Any]


ISMS = {"evaluations": 50_000, "crossover_eta": 15}
FV = {"evaluations": 15_000, "population": 50}
CASES = [
    *(
        Case("sms-emoa", "dtlz2", m, 2, TABLE_3["dtlz2"][m - 2][0], {"evaluations": 15_000})
        for m in (3, 5, 7)
    ),
    *(
        Case("isms-emoa", "dtlz2", m, 1.1, v, ISMS)
        for m, v in enumerate((0.757902, 1.044208, 1.295762, 1.528940), 3)
    ),
    *(
        Case("isms-emoa", "dtlz1", m, 0.7, v, ISMS)
        for m, v in enumerate((0.316981, 0.234451, 0.166730, 0.117299), 3)
    ),
    Case("fv-moea", "zdt1", 2, None, 0.6572, FV),
    Case("fv-moea", "zdt2", 2, None, 0.3242, FV),
    Case("fv-moea", "dtlz2", 3, None, 0.4076, FV | {"population": 55}),
    Case("fv-moea", "wfg4", 3, None, 0.4065, FV | {"population": 55}),
]


def volume(case: Case, seed: int) -> float:
    sizes = {"variables": 6, "position": 2} if case.problem == "wfg4" else {}
    problem = hvdist.problem(case.problem, case.objectives, **sizes)
    f = hvdist.run(problem, case.algorithm, seed=seed, threads=1, progress=False, **case.settings).f
    return moocore.hypervolume(f / problem.nadir if case.ref is None else f, ref=case.ref or 1)


def run() -> list[Table]:
    header = ["Algorithm", "Problem", "Reference", "Ours", "Published", "Difference"]
    table = Table("Mean hypervolume of 5 seeds, computed by moocore", header)
    with ProcessPoolExecutor() as pool:
        volumes = [pool.map(volume, repeat(case), SEEDS) for case in CASES]
        for case, found in zip(CASES, map(list, volumes), strict=True):
            change = 100 * (np.mean(found) / case.published - 1)
            table.add(
                case.algorithm,
                f"{case.problem}, {case.objectives}",
                case.ref or "nadir",
                f"{np.mean(found):.7g} ± {np.std(found, ddof=1):.1g}",
                case.published,
                f"{change:+.3f}%",
                **case._asdict(),
                volumes=found,
            )
    return [table]
