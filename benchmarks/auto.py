"""`auto` against pymoo's NSGA-II, NSGA-III and SMS-EMOA, at equal evaluations."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import moocore
import numpy as np
import pymoo
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.problems import get_problem
from pymoo.problems.multi.clutch import Clutch
from pymoo.problems.multi.csi import CSI
from pymoo.problems.multi.srn import SRN
from pymoo.problems.multi.wrm import WRM
from pymoo.util.ref_dirs import get_reference_directions

import hvdist
from benchmarks.measuring import Table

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


def run() -> list[Table]:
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
