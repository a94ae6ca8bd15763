"""How many evaluations does the surrogate save, against `auto`, Optuna and pymoo's mixed GA?"""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from math import exp, log
from pathlib import Path
from typing import Any

import moocore
import numpy as np
import optuna

import hvdist
from benchmarks.measuring import Table
from benchmarks.mixed_problems import HELD_OUT, TUNED_ON, Mixed
from benchmarks.quality import problem_of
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


def optunas(name: str, seed: int, evaluations: int) -> np.ndarray:
    file = STORE / f"{name.replace(':', '_')}-TPESampler-{seed}-{evaluations}.npy"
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
        made = optuna.samplers.TPESampler(seed=seed, **options)
        study = optuna.create_study(directions=["minimize"] * problem.objectives, sampler=made)
        study.optimize(objective, evaluations)
    STORE.mkdir(parents=True, exist_ok=True)
    np.save(file, recorder.rows)
    return np.array(recorder.rows)


RUNNERS = {
    "Surrogate": partial(ours, evaluations=BUDGETS[-1], surrogate=True),
    "In batches of 8": partial(ours, evaluations=BUDGETS[-1], surrogate=True, batch=8),
    "`auto`": partial(ours, evaluations=LONGEST),
    "TPE": partial(optunas, evaluations=BUDGETS[-1]),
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


def continuous() -> list[Table]:
    names = [name for group in (SMOOTH | RUGGED).values() for name in group]
    with ProcessPoolExecutor() as pool:
        found = dict(zip(names, pool.map(scores_of, names), strict=True))
    return comparisons(found)


def choosing_times() -> list[Table]:
    header = ["Objectives", "Variables", "Constraints", "After 500 evaluations", "After 10,000"]
    times = Table("The time to choose a candidate: median / 95th percentile", header)
    for sizes in (2, 5, 0), (15, 100, 50):
        times.add(*sizes, *(choosing(*sizes, made) for made in (500, 10_000)))
    return [times]


MIXED_SEEDS = range(1, 9)
PROBLEMS = TUNED_ON | HELD_OUT


class MixedRecorder:
    """A problem with its options in a seed's own order. Infeasible results are kept as inf."""

    def __init__(self, problem: Mixed, seed: int) -> None:
        rng, self.problem, self.rows = np.random.default_rng(seed), problem, []
        self.variables = {
            name: hvdist.Choice(rng.permutation(v.options).tolist()) if hasattr(v, "options") else v
            for name, v in problem.variables.items()
        }
        some = {
            n: v.options[0] if hasattr(v, "options") else v.lower for n, v in self.variables.items()
        }
        self.objectives = [n for n in problem.function(some) if n not in problem.constraints]

    def __call__(self, design: dict[str, Any]) -> tuple[list[float], list[float]]:
        outputs = self.problem.function(design)
        f, g = (
            [float(outputs[n]) for n in names]
            for names in (self.objectives, self.problem.constraints)
        )
        self.rows.append(f if max(g, default=0) <= 0 else [np.inf] * len(f))
        return f, g


def ours_on_mixed(recorder: MixedRecorder, seed: int, evaluations: int) -> float:
    """Returns the 95th percentile of the seconds of the last 100 choices."""
    constraints = list(recorder.problem.constraints)
    problem = hvdist.Problem(
        print, variables=recorder.variables, objectives=recorder.objectives, constraints=constraints
    )
    optimiser, seconds = hvdist.Optimiser(problem, surrogate=True, seed=seed, threads=1), []
    for _ in range(evaluations):
        started = time.perf_counter()
        ids, (design,) = optimiser.ask(1)
        seconds.append(time.perf_counter() - started)
        f, g = recorder(design)
        optimiser.tell(ids, f, g or None)
    return float(np.percentile(seconds[-100:], 95))


def through_optuna(recorder: MixedRecorder, sampler: Any, evaluations: int) -> None:
    def suggested(trial: optuna.Trial, name: str, variable: Any) -> Any:
        if isinstance(variable, hvdist.Choice):
            return trial.suggest_categorical(name, variable.options)
        suggest = trial.suggest_int if isinstance(variable, hvdist.Integer) else trial.suggest_float
        return suggest(name, variable.lower, variable.upper, log=variable.log)

    def objective(trial: optuna.Trial) -> list[float]:
        f, g = recorder({name: suggested(trial, name, v) for name, v in recorder.variables.items()})
        for name, value in zip(recorder.problem.constraints, g, strict=True):
            trial.set_constraint(name, value)
        return f

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    directions = ["minimize"] * len(recorder.objectives)
    optuna.create_study(directions=directions, sampler=sampler).optimize(objective, evaluations)


def mixed_ga(recorder: MixedRecorder, seed: int, evaluations: int) -> None:
    """As pymoo's manual sets it up for several objectives. It gets the log scales by hand."""
    from pymoo.core import variable
    from pymoo.core.mixed import MixedVariableGA
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.operators.survival.rank_and_crowding import RankAndCrowding
    from pymoo.optimize import minimize

    def theirs(v: Any) -> Any:
        if isinstance(v, hvdist.Choice):
            return variable.Choice(options=list(v.options))
        if v.log:
            return variable.Real(bounds=(log(v.lower), log(v.upper)))
        return getattr(variable, type(v).__name__)(bounds=(v.lower, v.upper))

    def value_of(v: Any, value: Any) -> Any:
        value = exp(value) if getattr(v, "log", False) else value
        return round(value) if isinstance(v, hvdist.Integer) else value

    class Wrapped(ElementwiseProblem):
        def _evaluate(self, x: dict[str, Any], out: dict[str, Any], *_: Any, **__: Any) -> None:
            f, g = recorder({name: value_of(v, x[name]) for name, v in recorder.variables.items()})
            out |= {"F": f, "G": g} if g else {"F": f}

    sizes = {"n_obj": len(recorder.objectives), "n_ieq_constr": len(recorder.problem.constraints)}
    problem = Wrapped(vars={name: theirs(v) for name, v in recorder.variables.items()}, **sizes)
    algorithm = MixedVariableGA(pop_size=20, survival=RankAndCrowding())
    minimize(problem, algorithm, ("n_eval", evaluations), seed=seed)


def peers_run(name: str, who: str, seed: int) -> np.ndarray:
    file = STORE / f"mixed-{name}-{who}-{seed}.npy"
    if not file.exists():
        recorder = MixedRecorder(PROBLEMS[name], seed)
        with warnings.catch_warnings(action="ignore"):
            if who == "TPE":
                through_optuna(recorder, optuna.samplers.TPESampler(seed=seed), BUDGETS[-1])
            else:
                mixed_ga(recorder, seed, BUDGETS[-1])
        STORE.mkdir(parents=True, exist_ok=True)
        np.save(file, recorder.rows)
    return np.load(file)


def mixed_scores(name: str, evaluations: int = BUDGETS[-1]) -> dict[str, float]:
    runs = {who: [peers_run(name, who, seed) for seed in MIXED_SEEDS] for who in ("TPE", "GA")}
    every = np.vstack([f for each in runs.values() for f in each])
    best = every[np.isfinite(every[:, 0])]
    best = best[hvdist.nondominated(best)]
    box = (
        best.min(axis=0),
        1.1 * np.ptp(best, axis=0),
    )  # the peers' own, so that it favours nobody's
    recorders = {
        who: [MixedRecorder(PROBLEMS[name], seed) for seed in MIXED_SEEDS]
        for who in ("ours", "sampler")
    }
    seconds = [
        ours_on_mixed(each, s, evaluations)
        for s, each in zip(MIXED_SEEDS, recorders["ours"], strict=True)
    ]
    for seed, each in zip(MIXED_SEEDS, recorders["sampler"], strict=True):
        through_optuna(each, hvdist.OptunaSampler(seed), evaluations // 3)
    runs |= {who: [np.array(r.rows) for r in each] for who, each in recorders.items()}
    found = {"objectives": best.shape[1], "seconds": float(np.median(seconds))}
    for budget in BUDGETS:
        found |= {
            f"{who} {budget}": mean_share(runs[who], budget, *box) for who in ("ours", "TPE", "GA")
        }
        for who in ("ours", "sampler"):
            found[f"{who} {budget} third"] = mean_share(runs[who], budget // 3, *box)
    return found


def mixed() -> list[Table]:
    with ProcessPoolExecutor() as pool:
        found = dict(zip(PROBLEMS, pool.map(mixed_scores, PROBLEMS), strict=True))
    columns = [
        c for n in BUDGETS for c in (f"hvdist, {n // 3}", f"hvdist, {n}", f"TPE, {n}", f"GA, {n}")
    ]
    title = "Held-out problems: the mean share after so many evaluations; losses to TPE in bold"
    table = Table(title, ["Problem", "Objectives", *columns, "A choice"])
    for name in HELD_OUT:
        one, cells = found[name], []
        for n in BUDGETS:
            own = one[f"ours {n} third"], one[f"ours {n}"]
            cells += [f"**{v:.3f}**" if v < one[f"TPE {n}"] else f"{v:.3f}" for v in own]
            cells += [f"{one[f'{who} {n}']:.3f}" for who in ("TPE", "GA")]
        table.add(name, one["objectives"], *cells, f"{1000 * one['seconds']:.0f} ms", **one)
    header = [f"{who}, at {n}" for who in ("`Optimiser`", "`OptunaSampler`") for n in BUDGETS]
    summary = Table(
        "Problems on which a third of the evaluations reach TPE's result", ["", *header]
    )
    for group, names in {"Tuned on": TUNED_ON, "Held out": HELD_OUT}.items():
        wins = [
            sum(found[name][f"{who} {n} third"] >= found[name][f"TPE {n}"] for name in names)
            for who in ("ours", "sampler")
            for n in BUDGETS
        ]
        summary.add(group, *(f"{count} of {len(names)}" for count in wins))
    return [table, summary]


SUITES = {
    "surrogate": continuous,
    "choosing": choosing_times,
    "mixed": mixed,
}
