"""Do the published algorithms reach their papers' results, and how quick is a step?"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

import moocore
import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pygmo
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import hvdist
from benchmarks.measuring import ALONE, Table, duration, figure, once, race

RUNS = Path("out/gpu-paper/runs.parquet")
MEASURES, OBJECTIVES = ("hypervolume", "spacing", "seconds"), range(2, 10)
# SMGPUS-EMOA's mean hypervolume, spacing and minutes, from 2 objectives up.
TABLE_3 = {
    "dtlz1": [
        (0.873162, 0.001457, 0.1354),
        (0.97325, 0.009791, 0.5578),
        (0.994162, 0.016266, 0.9542),
        (0.99851, 0.02788, 1.9638),
        (0.99958, 0.034769, 9.4954),
        (0.999876, 0.041381, 52.7094),
        (0.99993, 0.059126, 437.9792),
        (0.99997, 0.056958, 1673.3501),
    ],
    "dtlz2": [
        (3.210868, 0.007602, 0.1339),
        (7.426069, 0.040691, 0.2926),
        (15.575445, 0.06661, 0.673),
        (31.678164, 0.086913, 1.3908),
        (63.753512, 0.135595, 10.4016),
        (127.79839, 0.181875, 49.7891),
        (255.837758, 0.192845, 525.0347),
        (511.846819, 0.168345, 1713.133),
    ],
    "dtlz3": [
        (3.20903, 0.0076, 0.4559),
        (7.421543, 0.041999, 1.4572),
        (15.57325, 0.067938, 2.1452),
        (31.678284, 0.085466, 4.2416),
        (63.74412, 0.161621, 23.9932),
        (127.788183, 0.223037, 133.1065),
        (255.815976, 0.192676, 1021.2014),
        (511.840859, 0.180436, 4437.1247),
    ],
    "dtlz4": [
        (3.065692, 0.006722, 0.3511),
        (7.145613, 0.032301, 2.5011),
        (15.406114, 0.057918, 3.4136),
        (30.787056, 0.062325, 5.6853),
        (63.368461, 0.098488, 26.3014),
        (127.726866, 0.177763, 125.5394),
        (255.731938, 0.194006, 1629.4346),
        (511.694486, 0.184917, 4199.4646),
    ],
    "wfg1": [
        (6.611425, 0.009437, 0.6304),
        (64.496605, 0.049191, 4.2319),
        (635.368636, 0.070628, 5.0127),
        (5981.306146, 0.075655, 6.6857),
        (69980.43159, 0.072144, 28.7109),
        (975295.6509, 0.074721, 154.8892),
        (16252223.0, 0.071669, 992.7482),
    ],
}


def means() -> list[dict[str, Any]]:
    """A record for each problem and number of objectives."""
    runs = pq.read_table(RUNS).filter(pc.field("status") == "done")
    summary = [(name, "mean") for name in MEASURES] + [("hypervolume", "stddev"), ("seed", "count")]
    cells = runs.group_by(["problem", "objectives"]).aggregate(summary).to_pylist()
    return sorted(cells, key=lambda cell: (cell["problem"], cell["objectives"]))


def published(cell: dict[str, Any]) -> tuple[float, float, float] | None:
    rows = TABLE_3.get(cell["problem"], [])[cell["objectives"] - 2 :]
    return rows[0] if rows else None


def difference(cell: dict[str, Any]) -> str:
    theirs = published(cell)
    return f"{cell['hypervolume_mean'] / theirs[0] - 1:+.3%}" if theirs else ""


def differences(cells: list[dict[str, Any]]) -> Table:
    found = {(cell["problem"], cell["objectives"]): difference(cell) for cell in cells}
    header = ["Problem", *map(str, OBJECTIVES)]
    table = Table("Our mean hypervolume against the published one, by objectives", header)
    for problem in TABLE_3:
        table.add(problem, *(found.get((problem, m), "") for m in OBJECTIVES))
    return table


def details(cells: list[dict[str, Any]]) -> Table:
    header = ["Problem", "Seeds", "Hypervolume", "Published", "Spacing", "Published"]
    title = "Means, with the deviation of our hypervolumes"
    table = Table(title, [*header, "Seconds", "Published"], in_manual=False)
    for cell in cells:
        volume, spacing, seconds = (cell[f"{name}_mean"] for name in MEASURES)
        ours = f"{volume:.8g} ± {cell['hypervolume_stddev']:.1g}", f"{spacing:.3g}", figure(seconds)
        theirs = "", "", ""
        if row := published(cell):
            theirs = f"{row[0]:.8g}", f"{row[1]:.3g}", figure(60 * row[2])
        pairs = (text for pair in zip(ours, theirs, strict=True) for text in pair)
        table.add(f"{cell['problem']}, {cell['objectives']}", cell["seed_count"], *pairs, **cell)
    return table


def paper() -> list[Table]:
    cells = means()
    return [differences(cells), details(cells)]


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


def tables_of_papers() -> list[Table]:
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


EVALUATIONS, PYMOO_EVALUATIONS = 15_000, 5000


def our_step(objectives: int) -> tuple[float, np.ndarray]:
    """The median of three runs' mean steps, with everything included, and a final population."""
    run = partial(hvdist.run, hvdist.problem("dtlz2", objectives), "sms-emoa", **ALONE)
    run(evaluations=1000, seed=0)
    results = [run(evaluations=EVALUATIONS, seed=seed) for seed in (1, 2, 3)]
    return float(np.median([result.seconds for result in results])) / EVALUATIONS, results[0].f


def whole_hypervolumes(points: np.ndarray) -> float:
    """The time of n + 1 of them, from a sample that takes about two seconds."""
    whole = once(partial(moocore.hypervolume, points, ref=2))
    shares, times = hvdist.contributions(points, 2), []
    for row in range(min(len(points), max(3, int(2 / whole.median)))):
        rest = once(partial(moocore.hypervolume, np.delete(points, row, 0), ref=2))
        assert abs(whole.value - rest.value - shares[row]) < 1e-11 * whole.value
        times += rest.samples
    return float(np.mean(times)) * (len(points) + 1)


def least_by_pygmo(points: np.ndarray) -> float:
    call = partial(pygmo.hypervolume(points).least_contributor, [2.0] * points.shape[1])
    timing = race({"": call})[""]
    assert timing.value == hvdist.least_contributor(points, 2)
    return timing.median


def steps() -> Table:
    header = ["Objectives", "Our mean step", "pygmo's least contributor", "moocore's hypervolumes"]
    table = Table("A step of exact SMS-EMOA, and how many times as long a peer takes", header)
    for m in range(3, 9):
        step, final = our_step(m)
        peers = [least_by_pygmo(final), whole_hypervolumes(final)]
        ratios = (figure(peer / step) for peer in peers)
        table.add(m, duration(step), *ratios, objectives=m, step=step, peer=peers)
    return table


def against_pymoo() -> Table:
    table = Table("A whole run against pymoo's steady-state SMS-EMOA", ["Run", "Times quicker"])
    problem, algorithm = get_problem("dtlz2", n_var=14, n_obj=5), SMSEMOA(100, n_offsprings=1)
    theirs = once(partial(minimize, problem, algorithm, ("n_eval", PYMOO_EVALUATIONS), seed=1))
    options = {"evaluations": PYMOO_EVALUATIONS, "seed": 1, **ALONE}
    ours = race({"": partial(hvdist.run, hvdist.problem("dtlz2", 5), "sms-emoa", **options)})[""]
    volumes = [moocore.hypervolume(f, ref=2) for f in (ours.value.f, theirs.value.F)]
    assert volumes[0] > 0.99 * volumes[1]
    name, ratio = f"5 objectives, {PYMOO_EVALUATIONS:,} evaluations", theirs.median / ours.median
    table.add(name, figure(ratio), ours=ours.samples, peer=theirs.samples, volumes=volumes)
    return table


SUITES = {
    "papers": tables_of_papers,
    "paper_grid": paper,
    "steps": lambda: [steps(), against_pymoo()],
}
