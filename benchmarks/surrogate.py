"""`auto` with a surrogate, against plain `auto` and Optuna, at 100 and 300 evaluations."""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import moocore
import numpy as np
import optuna

import hvdist
from benchmarks.auto import problem_of
from benchmarks.measuring import Table
from hvdist.problems.catalogue import as_problem
from hvdist.problems.definition import function_of

SEEDS, BUDGETS, LONGEST = range(1, 6), (100, 300), 3000
LEVEL, LEAST_SHARE = 0.99, 0.1
STORE = Path("out/benchmarks", f"optuna-{optuna.__version__}")  # seeded, so they are run only once
SMOOTH = {
    "Engineering": ["truss2d", "clutch", "csi", "wrm"],
    "Constrained, smooth": ["bnh", "srn", "ctp1", "c3dtlz4"],
    "Suites, smooth": [
        *("zdt2:2", "zdt3:2", "dtlz2:2", "dtlz5:3", "-dtlz2:3"),
        *("dtlz2:4", "dtlz7:5", "maf1:5", "maf8:8", "maf1:10"),
    ],
}
RUGGED = {
    "Constrained, rugged": ["ctp3", "ctp6", "ctp8", "mw2", "mw3", "mw7", "mw14", "c1dtlz1"],
    "Suites, rugged or biased": [
        *("wfg2:2", "dtlz3:3", "dtlz4:3", "dtlz6:3"),
        *("wfg5:3", "wfg6:5", "wfg8:4", "wfg9:10"),
    ],
}


class Recorder:
    """A problem that keeps the objectives of each call; those of an infeasible one are infinite."""

    def __init__(self, name: str) -> None:
        self.problem, self.rows = as_problem(problem_of(name)), []
        self.function = function_of(self.problem)

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):  # truss2d divides by zero on its bounds
            attempt = self.function.attempt(x[None])
        works = not attempt.violation[0] and np.isfinite(attempt.f).all()
        self.rows.append(attempt.f[0] if works else np.full(self.problem.objectives, np.inf))
        return attempt.f[0], np.ravel(attempt.constraints)


def ours(name: str, seed: int, evaluations: int, **options: Any) -> np.ndarray:
    recorder = Recorder(name)
    problem, constraints = recorder.problem, recorder.function.constraints
    settings = {"seed": seed, "evaluations": evaluations, "threads": 1}
    optimiser = hvdist.Optimiser(problem, "auto", **settings, **options)
    while not optimiser.finished:
        ids, x = optimiser.ask()
        f, g = zip(*map(recorder, x), strict=True)
        optimiser.tell(ids, f, None if constraints is None else g)
    return np.array(recorder.rows)


def optunas(name: str, seed: int, sampler: str, evaluations: int) -> np.ndarray:
    file = STORE / f"{name.replace(':', '_')}-{sampler}-{seed}-{evaluations}.npy"
    if file.exists():
        return np.load(file)
    recorder = Recorder(name)
    problem, options = recorder.problem, {}
    if recorder.function.constraints is not None:
        options["constraints_func"] = lambda trial: trial.user_attrs["constraints"]

    def objective(trial: optuna.Trial) -> list[float]:
        ranges = zip(problem.lower, problem.upper, problem.integer, strict=True)
        x = [
            trial.suggest_int(f"x{k}", int(low), int(high))
            if is_integer
            else trial.suggest_float(f"x{k}", low, high)
            for k, (low, high, is_integer) in enumerate(ranges)
        ]
        f, g = recorder(np.array(x, float))
        trial.set_user_attr("constraints", np.nan_to_num(g, nan=1e9).tolist())
        return f.tolist()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        made = getattr(optuna.samplers, sampler)(seed=seed, **options)
        study = optuna.create_study(directions=["minimize"] * problem.objectives, sampler=made)
        study.optimize(objective, evaluations)
    STORE.mkdir(parents=True, exist_ok=True)
    np.save(file, recorder.rows)
    return np.array(recorder.rows)


RUNNERS = {
    "Surrogate": partial(ours, evaluations=BUDGETS[-1], surrogate=True),
    "In batches of 8": partial(ours, evaluations=BUDGETS[-1], surrogate=True, batch=8),
    "`auto`": partial(ours, evaluations=LONGEST),
    "TPE": partial(optunas, sampler="TPESampler", evaluations=BUDGETS[-1]),
}


def mean_share(runs: list[np.ndarray], budget: int, ideal: np.ndarray, side: np.ndarray) -> float:
    def share(f: np.ndarray) -> float:
        if not len(f := f[(f < 1).all(axis=1)]):
            return 0.0
        f, ref = moocore.filter_dominated(f), np.ones(f.shape[1])
        if len(ref) <= 5:
            return moocore.hypervolume(f, ref=ref)
        return moocore.hv_approx(f, ref=ref, nsamples=20_000)

    return float(np.mean([share((f[:budget] - ideal) / side) for f in runs]))


def scores(name: str, runs: dict[str, list[np.ndarray]], budget: int) -> dict[str, float]:
    """The mean shares, and the "saving"; nothing if no run has found a feasible point."""
    if not any(np.isfinite(f[:budget]).any() for each in runs.values() for f in each):
        return {}
    problem = problem_of(name)
    ideal, nadir = getattr(problem, "ideal", None), getattr(problem, "nadir", None)
    if ideal is None:
        every = np.vstack([f for each in runs.values() for f in each])
        best = moocore.filter_dominated(every[np.isfinite(every[:, 0])])
        ideal, nadir = best.min(axis=0), best.max(axis=0)
    side = 1.1 * np.where(nadir > ideal, nadir - ideal, 1.0)
    for _ in range(30):  # where nobody comes near the front, all would have 0
        shares = {who: mean_share(each, budget, ideal, side) for who, each in runs.items()}
        if max(shares.values()) >= LEAST_SHARE:
            break
        side = 1.5 * side
    low, high = 1, LONGEST
    while high > 1.02 * low + 1:
        middle = int(np.sqrt(low * high)) + 1
        is_enough = mean_share(runs["`auto`"], middle, ideal, side) >= shares["Surrogate"]
        low, high = (low, middle) if is_enough else (middle, high)
    return shares | {"saving": high / budget}


def scores_of(name: str) -> list[dict[str, float]]:
    runs = {who: [runner(name, seed) for seed in SEEDS] for who, runner in RUNNERS.items()}
    return [scores(name, runs, budget) for budget in BUDGETS]


def holds(found: dict[str, float], who: str = "Surrogate") -> bool:
    return found[who] >= LEVEL * max(found["`auto`"], found["TPE"])


def comparisons(found: dict[str, list[dict[str, float]]]) -> list[Table]:
    columns = [f"{what} at {n}" for what in ("Holds", "In batches", "Saving") for n in BUDGETS]
    summary = Table("Problems on which it holds its own, and the median saving", ["", *columns])
    totals = {"All smooth ones": [n for names in SMOOTH.values() for n in names], "All": [*found]}
    for group, names in (SMOOTH | RUGGED | totals).items():
        cells = [[found[n][b] for n in names if found[n][b]] for b in range(len(BUDGETS))]
        counts = [
            f"{sum(holds(one, who) for one in each)} of {len(each)}"
            for who in ("Surrogate", "In batches of 8")
            for each in cells
        ]
        savings = [f"{np.median([one['saving'] for one in each]):.1f}" for each in cells]
        summary.add(group, *counts, *savings)
    losses = Table("Where it is behind: mean shares", ["Problem", "Evaluations", *RUNNERS])
    for name, both in found.items():
        for budget, one in zip(BUDGETS, both, strict=True):
            summary.records.append({"problem": name, "evaluations": budget, **one})
            if one and not holds(one):
                losses.add(name.replace(":", ", "), budget, *(f"{one[w]:.3f}" for w in RUNNERS))
    return [summary, losses] if losses.rows else [summary]


def choosing(objectives: int, variables: int, constraints: int, made: int) -> str:
    """The evaluations before the last 100 are random ones, given as `initial`."""
    suite, rng = hvdist.problem("dtlz2", objectives, variables), np.random.default_rng(1)
    normals = rng.standard_normal((variables, constraints)) / np.sqrt(variables)
    problem = hvdist.Problem(
        suite.evaluate, suite.lower, suite.upper, objectives, constraints=constraints or None
    )
    initial, seconds = rng.random((made - 100, variables)), []
    optimiser = hvdist.Optimiser(
        problem, "auto", surrogate=True, initial=initial, seed=1, threads=1
    )
    while optimiser.evaluations < made:
        started = time.perf_counter()
        ids, x = optimiser.ask()
        seconds.append(time.perf_counter() - started)
        optimiser.tell(ids, suite.evaluate(x), (x - 0.5) @ normals - 0.4 if constraints else None)
    median, high = 1000 * np.percentile(seconds[-50:], [50, 95])
    return f"{median:.0f} ms / {high:.0f} ms"


def run() -> list[Table]:
    names = [name for group in (SMOOTH | RUGGED).values() for name in group]
    with ProcessPoolExecutor() as pool:
        found = dict(zip(names, pool.map(scores_of, names), strict=True))
    header = ["Objectives", "Variables", "Constraints", "After 500 evaluations", "After 10,000"]
    times = Table("The time to choose a candidate: median / 95th percentile", header)
    for sizes in (2, 5, 0), (5, 30, 5), (15, 100, 0), (15, 100, 50):
        times.add(*sizes, *(choosing(*sizes, made) for made in (500, 10_000)))
    return [*comparisons(found), times]
