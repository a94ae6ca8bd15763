"""`auto` against pymoo's NSGA-III, RVEA and AGE-MOEA2, in 5 to 15 objectives."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product
from typing import NamedTuple

import moocore
import numpy as np
from pymoo.algorithms.moo.age2 import AGEMOEA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.rvea import RVEA
from pymoo.optimize import minimize

import hvdist
from benchmarks.auto import STORE, ForPymoo, problem_of
from benchmarks.measuring import ALONE, Table
from hvdist.moea.checking_settings import grown_population
from hvdist.moea.pymoo_algorithms import directions

SEEDS, EVALUATIONS, OBJECTIVES = (1, 2, 3), 10_000, (5, 10, 15)
PEERS = ("NSGA-III", "RVEA", "AGE-MOEA2")
LEAST_VOLUME, MOST_DISTANCE = 0.99, 1.1  # of the best peer's hypervolume and IGD+
GROUPS = {
    "MaF": [f"maf{n}" for n in (1, 3, 4, 5, 6, 7, 8)],
    "DTLZ1-4": [f"dtlz{n}" for n in range(1, 5)],
    "WFG1-9": [f"wfg{n}" for n in range(1, 10)],
    "Negated DTLZ1-4": [f"-dtlz{n}" for n in range(1, 5)],
}
NAMES = [f"{name}:{m}" for names in GROUPS.values() for name in names for m in OBJECTIVES]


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
    fronts = {"auto": [our_front(name, seed) for seed in SEEDS]}
    fronts |= {peer: [peer_front(name, peer, seed) for seed in SEEDS] for peer in PEERS}
    if (targets := true_front(name)) is None:
        targets = moocore.filter_dominated(np.vstack([f for runs in fronts.values() for f in runs]))
    return {who: [score(front, targets) for front in runs] for who, runs in fronts.items()}


def run() -> list[Table]:
    with ProcessPoolExecutor() as pool:
        found = dict(zip(NAMES, pool.map(scores, NAMES), strict=True))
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
    every = [name for names in GROUPS.values() for name in names]
    for group, names in (GROUPS | {"All": every}).items():
        cells = []
        for sizes in [*([m] for m in OBJECTIVES), OBJECTIVES]:
            counts = np.sum([holds[f"{name}:{m}"] for name, m in product(names, sizes)], axis=0)
            cells.append(f"{' / '.join(map(str, counts))} of {len(names) * len(sizes)}")
        summary.add(group, *cells)
    return [summary, losses]
