"""Problems with choices and log scales: the surrogate against Optuna's TPE and pymoo's mixed GA."""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from math import exp, log
from typing import Any

import numpy as np
import optuna

import hvdist
from benchmarks.measuring import Table
from benchmarks.mixed_problems import HELD_OUT, TUNED_ON, Mixed
from benchmarks.surrogate import BUDGETS, STORE, mean_share

SEEDS = range(1, 9)
PROBLEMS = TUNED_ON | HELD_OUT


class Recorder:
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


def ours(recorder: Recorder, seed: int, evaluations: int) -> float:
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


def through_optuna(recorder: Recorder, sampler: Any, evaluations: int) -> None:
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


def mixed_ga(recorder: Recorder, seed: int, evaluations: int) -> None:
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
        recorder = Recorder(PROBLEMS[name], seed)
        with warnings.catch_warnings(action="ignore"):
            if who == "TPE":
                through_optuna(recorder, optuna.samplers.TPESampler(seed=seed), BUDGETS[-1])
            else:
                mixed_ga(recorder, seed, BUDGETS[-1])
        STORE.mkdir(parents=True, exist_ok=True)
        np.save(file, recorder.rows)
    return np.load(file)


def scores_of(name: str, evaluations: int = BUDGETS[-1]) -> dict[str, float]:
    runs = {who: [peers_run(name, who, seed) for seed in SEEDS] for who in ("TPE", "GA")}
    every = np.vstack([f for each in runs.values() for f in each])
    best = every[np.isfinite(every[:, 0])]
    best = best[hvdist.nondominated(best)]
    box = (
        best.min(axis=0),
        1.1 * np.ptp(best, axis=0),
    )  # the peers' own, so that it favours nobody's
    recorders = {
        who: [Recorder(PROBLEMS[name], seed) for seed in SEEDS] for who in ("ours", "sampler")
    }
    seconds = [ours(each, s, evaluations) for s, each in zip(SEEDS, recorders["ours"], strict=True)]
    for seed, each in zip(SEEDS, recorders["sampler"], strict=True):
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


def run() -> list[Table]:
    with ProcessPoolExecutor() as pool:
        found = dict(zip(PROBLEMS, pool.map(scores_of, PROBLEMS), strict=True))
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
