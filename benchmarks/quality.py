"""How good are the fronts of `auto` and SMS-EMOA, against pymoo's algorithms?"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import moocore
import numpy as np
import pymoo
from pymoo.algorithms.moo.age2 import AGEMOEA2
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.rvea import RVEA
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.problems.multi.clutch import Clutch
from pymoo.problems.multi.csi import CSI
from pymoo.problems.multi.srn import SRN
from pymoo.problems.multi.wrm import WRM
from pymoo.util.ref_dirs import get_reference_directions

import hvdist
from benchmarks.measuring import ALONE, Table, duration, figure
from hvdist.moea.checking_settings import grown_population
from hvdist.moea.pymoo_algorithms import directions

SEEDS, BUDGETS, PEERS = range(1, 6), (500, 5000), ("NSGA-II", "NSGA-III", "SMS-EMOA")
LEVEL = 0.001  # of the cube
STORE = Path("out/benchmarks", f"pymoo-{pymoo.__version__}")  # seeded, so they are run only once
GROUPS = {
    "Our suites": [
        *(f"zdt{n}:2" for n in (1, 2, 3, 4, 6)),
        *(f"dtlz{n}:3" for n in range(1, 8)),
        *(f"wfg{n}:3" for n in range(1, 10)),
        *("dtlz2:5", "wfg4:5"),
    ],
    "Negated": ["-dtlz1:3", "-dtlz2:3"],
    "Engineering": ["truss2d", "welded_beam", "carside", "clutch", "csi", "wrm"],
    "Constrained": [
        *("bnh", "osy", "srn", "tnk", "c1dtlz1", "c2dtlz2", "c3dtlz4"),
        *(f"ctp{n}" for n in range(1, 9)),
        *(f"mw{n}" for n in range(1, 15)),
    ],
}
NAMES = [name for names in GROUPS.values() for name in names]


class MendedClutch(Clutch):
    def __init__(self) -> None:
        super().__init__()
        self.n_ieq_constr = 8  # pymoo declares 19, and so cannot run it


BY_CLASS = {"srn": SRN, "clutch": MendedClutch, "csi": CSI, "wrm": WRM}


def problem_of(name: str) -> Any:
    """One of hvdist's if its name gives the objectives, and otherwise one of pymoo's."""
    if ":" not in name:
        return BY_CLASS[name]() if name in BY_CLASS else get_problem(name)
    own = hvdist.problem(name.lstrip("-").split(":")[0], int(name.split(":")[1]))
    if not name.startswith("-"):
        return own
    negated = lambda x: -own.evaluate(x)  # noqa: E731
    return hvdist.Problem(negated, own.lower, own.upper, own.objectives, vectorised=True)


class ForPymoo(Problem):
    def __init__(self, own: hvdist.Problem) -> None:
        super().__init__(n_var=own.variables, n_obj=own.objectives, xl=own.lower, xu=own.upper)
        self.own = own

    def _evaluate(self, x: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
        out["F"] = self.own.evaluate(x)


def peer_algorithm(peer: str, problem: Problem) -> Any:
    """With pymoo's defaults, and 100 members."""
    options = {"repair": RoundingRepair()} if problem.vtype is int else {}
    if peer == "NSGA-III":
        parts = {2: 99, 3: 12, 4: 6, 5: 4}[problem.n_obj]
        directions = get_reference_directions("das-dennis", problem.n_obj, n_partitions=parts)
        return NSGA3(directions, pop_size=100, **options)
    if peer == "SMS-EMOA" and problem.n_obj > 3:  # its own takes hours, and chooses the same
        options["survival"] = hvdist.pymoo_survival(threads=1)
    return (NSGA2 if peer == "NSGA-II" else SMSEMOA)(pop_size=100, **options)


def peer_fronts(name: str, peer: str, seed: int) -> list[np.ndarray]:
    """The feasible members after each budget."""
    file = STORE / f"{name.replace(':', '_')}-{peer}-{seed}-{'-'.join(map(str, BUDGETS))}.npz"
    if not file.exists():
        problem = problem_of(name)
        problem = ForPymoo(problem) if isinstance(problem, hvdist.Problem) else problem
        algorithm, fronts = peer_algorithm(peer, problem), []
        algorithm.setup(problem, seed=seed, termination=NoTermination())
        with warnings.catch_warnings(action="ignore"):
            for budget in BUDGETS:
                while algorithm.evaluator.n_eval < budget:
                    algorithm.next()
                fronts.append(algorithm.pop.get("F")[algorithm.pop.get("CV")[:, 0] <= 0])
        STORE.mkdir(parents=True, exist_ok=True)
        np.savez(file, *fronts)
    return list(np.load(file).values())


def our_fronts(name: str, seed: int) -> list[np.ndarray]:
    options: dict[str, Any] = {"seed": seed, "threads": 1, "progress": False}
    with warnings.catch_warnings(action="ignore"):
        results = [hvdist.run(problem_of(name), "auto", evaluations=n, **options) for n in BUDGETS]
    return [result.f[result.violation == 0] for result in results]


def shares(name: str, fronts: dict[str, list[list[np.ndarray]]]) -> dict[str, np.ndarray]:
    """For each algorithm, by seed and budget: the share of the cube up to 1.1 that it covers.

    The true front sets the scale, or else the best front that all the runs make together.
    """
    problem = problem_of(name)
    ideal, nadir = getattr(problem, "ideal", None), getattr(problem, "nadir", None)
    if ideal is None:
        every = np.vstack([run[-1] for runs in fronts.values() for run in runs])
        best = moocore.filter_dominated(every) if len(every) else np.eye(every.shape[1])
        ideal, nadir = best.min(axis=0), best.max(axis=0)
    side = 1.1 * np.where(nadir > ideal, nadir - ideal, 1.0)

    def share(f: np.ndarray) -> float:
        return moocore.hypervolume((f - ideal) / side, ref=1) if len(f) else 0.0

    return {who: np.array([list(map(share, run)) for run in runs]) for who, runs in fronts.items()}


def collapsed(objectives: int, seed: int) -> bool:
    """Whether some objective stays near 0 in the whole front of DTLZ4."""
    problem = hvdist.problem("dtlz4", objectives)
    result = hvdist.run(problem, "auto", evaluations=15_000, seed=seed, threads=1, progress=False)
    return bool(result.f.max(axis=0).min() < 0.5)


def comparisons(found: dict[str, dict[str, np.ndarray]]) -> list[Table]:
    summary = Table(
        f"Problems on which `auto` is ahead of the best of the three, within {LEVEL}, or behind",
        ["Problems", *(f"{budget:,} evaluations" for budget in BUDGETS)],
    )
    leads = {
        name: of["auto"].mean(axis=0) - np.max([of[peer].mean(axis=0) for peer in PEERS], axis=0)
        for name, of in found.items()
    }
    for group, names in (GROUPS | {"All": NAMES}).items():
        by_budget = np.array([leads[name] for name in names]).T
        counts = [
            ((d > LEVEL).sum(), (abs(d) <= LEVEL).sum(), (d < -LEVEL).sum()) for d in by_budget
        ]
        summary.add(group, *(" / ".join(map(str, three)) for three in counts))
    losses = Table(
        "Where it is behind: the normalised hypervolumes",
        ["Problem", "Evaluations", "`auto`", *PEERS],
    )
    for (column, budget), name in product(enumerate(BUDGETS), NAMES):
        runs = {who: values[:, column].tolist() for who, values in found[name].items()}
        summary.records.append({"problem": name, "evaluations": budget, **runs})
        if leads[name][column] < -LEVEL:
            means = (f"{np.mean(runs[who]):.4f}" for who in ("auto", *PEERS))
            losses.add(name.replace(":", ", "), f"{budget:,}", *means)
    return [summary, losses]


def few_objectives() -> list[Table]:
    found = {}
    with ProcessPoolExecutor() as pool:
        for name in NAMES:
            tasks = {"auto": [pool.submit(our_fronts, name, seed) for seed in SEEDS]}
            for peer in PEERS:
                tasks[peer] = [pool.submit(peer_fronts, name, peer, seed) for seed in SEEDS]
            fronts = {who: [task.result() for task in each] for who, each in tasks.items()}
            found[name] = shares(name, fronts)
        corners = Table("DTLZ4 after 15,000 evaluations", ["Objectives", "Runs of 25 collapsed"])
        for objectives in (2, 3, 5):
            count = sum(pool.map(collapsed, [objectives] * 25, range(1, 26)))
            corners.add(objectives, count, objectives=objectives, collapsed=count)
    return [*comparisons(found), corners]


MANY_SEEDS, EVALUATIONS, OBJECTIVES = (1, 2, 3), 10_000, (5, 10, 15)
MANY_PEERS = ("NSGA-III", "RVEA", "AGE-MOEA2")
LEAST_VOLUME, MOST_DISTANCE = 0.99, 1.1  # of the best peer's hypervolume and IGD+
MANY_GROUPS = {
    "MaF": [f"maf{n}" for n in (1, 3, 4, 5, 6, 7, 8)],
    "DTLZ1-4": [f"dtlz{n}" for n in range(1, 5)],
    "WFG1-9": [f"wfg{n}" for n in range(1, 10)],
    "Negated DTLZ1-4": [f"-dtlz{n}" for n in range(1, 5)],
}
MANY_NAMES = [f"{name}:{m}" for names in MANY_GROUPS.values() for name in names for m in OBJECTIVES]


class Score(NamedTuple):
    volume: float
    distance: float


def peer_front(name: str, peer: str, seed: int) -> np.ndarray:
    """With pymoo's defaults, and as many members as `auto` returns."""
    file = STORE / f"{name.replace(':', '_')}-{peer}-{seed}-{EVALUATIONS}.npy"
    if not file.exists():
        problem = problem_of(name)
        size = grown_population(problem, EVALUATIONS)
        if peer == "AGE-MOEA2":
            algorithm = AGEMOEA2(size)
        else:
            algorithm = (RVEA if peer == "RVEA" else NSGA3)(directions(problem.objectives, size))
        generations = ("n_gen", -(-EVALUATIONS // size))
        with warnings.catch_warnings(action="ignore"):
            result = minimize(ForPymoo(problem), algorithm, generations, seed=seed)
        STORE.mkdir(parents=True, exist_ok=True)
        np.save(file, result.pop.get("F"))
    return np.load(file)


def our_front(name: str, seed: int) -> np.ndarray:
    return hvdist.run(problem_of(name), "auto", evaluations=EVALUATIONS, seed=seed, **ALONE).f


@cache
def true_front(name: str) -> np.ndarray | None:
    """That of a negated problem is where the distance function is greatest."""
    own = problem_of(name.lstrip("-"))
    if not name.startswith("-"):
        return own.true_front(5000)
    x = np.repeat(np.linspace(0, 1, 100_001)[:, None], own.variables, axis=1)
    x[:, : own.objectives - 1] = 0
    return -own.true_front(5000) * own.evaluate(x).max() / own.nadir[0]


def score(front: np.ndarray, targets: np.ndarray) -> Score:
    """With the targets scaled to the unit cube: the share of the cube up to 1.1, and IGD+."""
    ideal, nadir = targets.min(axis=0), targets.max(axis=0)
    points, targets = ((f - ideal) / (nadir - ideal) for f in (front, targets))
    inside, volume = points[(points < 1.1).all(axis=1)] / 1.1, 0.0
    if len(inside) and len(ideal) <= 5:
        volume = moocore.hypervolume(inside, ref=1)
    elif len(inside):
        volume = hvdist.estimate_hypervolume(inside, 1, rtol=1e-3, seed=1, **ALONE).value
    return Score(volume, moocore.igd_plus(points, ref=targets))


def scores(name: str) -> dict[str, list[Score]]:
    fronts = {"auto": [our_front(name, seed) for seed in MANY_SEEDS]}
    fronts |= {peer: [peer_front(name, peer, seed) for seed in MANY_SEEDS] for peer in MANY_PEERS}
    if (targets := true_front(name)) is None:
        targets = moocore.filter_dominated(np.vstack([f for runs in fronts.values() for f in runs]))
    return {who: [score(front, targets) for front in runs] for who, runs in fronts.items()}


def many_objectives() -> list[Table]:
    with ProcessPoolExecutor() as pool:
        found = dict(zip(MANY_NAMES, pool.map(scores, MANY_NAMES), strict=True))
    summary = Table(
        "Problems on which `auto` holds its own: in hypervolume / in IGD+ / in both",
        ["Problems", *(f"{m} objectives" for m in OBJECTIVES), "All"],
    )
    header = ["Problem", "Hypervolume", "The best peer's", "IGD+", "The best peer's"]
    losses, holds = Table("Where it is behind", header), {}
    for name, runs in found.items():
        means = {who: Score(*np.mean(each, axis=0)) for who, each in runs.items()}
        ours = means.pop("auto")
        widest = max(means, key=lambda peer: means[peer].volume)
        nearest = min(means, key=lambda peer: means[peer].distance)
        volume, distance = means[widest].volume, means[nearest].distance
        tests = ours.volume >= LEAST_VOLUME * volume, ours.distance <= MOST_DISTANCE * distance
        holds[name] = (*tests, all(tests))
        summary.records.append({"problem": name, **runs})
        if not all(tests):
            cells = [f"{ours.volume:.3g}", f"{volume:.3g}" + f" ({widest})" * bool(volume)]
            cells += [f"{ours.distance:.3g}", f"{distance:.3g} ({nearest})"]
            losses.add(name.replace(":", ", "), *cells)
    every = [name for names in MANY_GROUPS.values() for name in names]
    for group, names in (MANY_GROUPS | {"All": every}).items():
        cells = []
        for sizes in [*([m] for m in OBJECTIVES), OBJECTIVES]:
            counts = np.sum([holds[f"{name}:{m}"] for name, m in product(names, sizes)], axis=0)
            cells.append(f"{' / '.join(map(str, counts))} of {len(names) * len(sizes)}")
        summary.add(group, *cells)
    return [summary, losses]


RTOL, LONG_RUN, EXACT_SECONDS = 0.05, 30_000, 60
SIZES = (10, 275), (15, 135), (20, 135)  # objectives and members
ALGORITHMS = "sms-emoa", "nsga3"


@cache
def final(name: str, objectives: int, size: int, algorithm: str) -> hvdist.Result:
    problem, own = hvdist.problem(name, objectives), {"rtol": RTOL} if algorithm != "nsga3" else {}
    options = {"population": size, "seed": 1, **own, **ALONE}
    hvdist.run(problem, algorithm, evaluations=2 * size, **options)
    if own:  # a long run also needs the kernels of long estimates, now and then
        hvdist.estimate_contributions(problem.true_front(40), 50, rtol=1e-4, **ALONE)
    return hvdist.run(problem, algorithm, evaluations=LONG_RUN, **options)


def share_of_cube(name: str, front: np.ndarray, rtol: float = 3e-5) -> float:
    points = front / hvdist.problem(name, front.shape[1]).nadir
    inside = points[(points < 1.1).all(axis=1)]
    return hvdist.estimate_hypervolume(inside, 1.1, rtol=rtol, seed=1).value / 1.1 ** front.shape[1]


def times() -> Table:
    header = ["Objectives × members", "SMS-EMOA", "NSGA-III", "Times as long"]
    title = f"The time of {LONG_RUN:,} evaluations of DTLZ2, with `rtol={RTOL}`"
    table = Table(title, [*header, f"Evaluations of an exact run in {EXACT_SECONDS} s"])
    for objectives, size in SIZES:
        ours, theirs = (final("dtlz2", objectives, size, name).seconds for name in ALGORITHMS)
        problem, options = hvdist.problem("dtlz2", objectives), {"seed": 1, **ALONE}
        exact = hvdist.run(
            problem, "sms-emoa", population=size, time_limit=EXACT_SECONDS, **options
        )
        cells = duration(ours), duration(theirs), figure(ours / theirs), f"{exact.evaluations:,}"
        table.add(f"{objectives} × {size}", *cells, objectives=objectives, seconds=[ours, theirs])
    return table


def final_shares() -> Table:
    header = ["Problem", "Objectives × members", "SMS-EMOA", "NSGA-III"]
    table = Table("The normalised hypervolume after such runs", header)
    cases = [("dtlz2", *size) for size in SIZES]
    cases += [(name, *size) for name in ("dtlz1", "dtlz3", "wfg4") for size in SIZES[:2]]
    for name, m, size in cases:
        volumes = [share_of_cube(name, final(name, m, size, a).f) for a in ALGORITHMS]
        cells = (f"{volume:.4f}" for volume in volumes)
        table.add(name, f"{m} × {size}", *cells, problem=name, objectives=m, volumes=volumes)
    return table


def against_exact() -> Table:
    header = ["Objectives", "Times quicker", "Normalised hypervolume, exact", f"With `rtol={RTOL}`"]
    table = Table("Estimates against exact selection: 100 members, 15,000 evaluations", header)
    for m in (7, 8, 9):
        run, seconds, cells = (
            partial(hvdist.run, hvdist.problem("dtlz2", m), "sms-emoa", **ALONE),
            [],
            [],
        )
        for rtol in (None, RTOL):
            run(evaluations=1000, seed=0, rtol=rtol)
            results = [run(evaluations=15_000, seed=seed, rtol=rtol) for seed in range(1, 6)]
            inside = [result.f[(result.f < 1.1).all(axis=1)] for result in results]
            volumes = [hvdist.hypervolume(points, 1.1) / 1.1**m for points in inside]
            seconds.append(np.mean([result.seconds for result in results]))
            cells.append(f"{np.mean(volumes):.4f} ± {np.std(volumes, ddof=1):.4f}")
        table.add(m, figure(seconds[0] / seconds[1]), *cells, objectives=m, seconds=seconds)
    return table


SUITES = {
    "auto": few_objectives,
    "awkward": many_objectives,
    "many": lambda: [times(), final_shares(), against_exact()],
}
