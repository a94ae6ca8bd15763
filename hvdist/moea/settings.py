"""The settings that decide a run's result, and their checks."""

from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from hvdist import checks
from hvdist.engine.door import as_floats
from hvdist.errors import unknown
from hvdist.problems.definition import Problem, function_of

BASELINES = ("nsga2", "spea2", "moead", "nsga3")
# The settings that only some algorithms have.
OWN_SETTINGS: dict[str, tuple[str, ...]] = {
    "sms-emoa": ("selection_ref", "batch", "rtol", "dominance_count"),
    "isms-emoa": ("selection_ref", "batch", "rtol", "random_members"),
    "fv-moea": ("selection_ref", "batch", "rtol"),
    "app-sms-emoa": ("selection_ref", "batch", "dominance_count", "samples"),
    "ibea": ("batch", "kappa"),
    **dict.fromkeys(BASELINES, ()),
}
SPECIAL = frozenset(name for names in OWN_SETTINGS.values() for name in names)
CLASSIC = "worst+1"


@dataclass(frozen=True)
class Settings:
    """All values are plain, so that they compare equal after a trip through JSON."""

    algorithm: str
    population: int = 100
    evaluations: int | None = None
    seed: int = 0
    batch: int = 1
    selection_ref: list[float] | str | None = None
    crossover_eta: float = 20.0
    mutation_eta: float = 20.0
    crossover_probability: float = 0.9
    mutation_probability: float = 0.0
    dominance_count: bool = False
    random_members: int = 1
    samples: int = 10_000
    kappa: float = 0.05
    initial: list[list[float]] | None = None
    history_ref: list[float] | None = None
    rtol: float | None = None

    def as_dict(self) -> dict[str, Any]:
        """An exact run has no `rtol` here, because stored runs are named after a hash of this."""
        values = {k: v for k, v in asdict(self).items() if takes(self.algorithm, k)}
        return {k: v for k, v in values.items() if k != "rtol" or v is not None}


NAMES = tuple(field.name for field in fields(Settings))[1:]


def takes(algorithm: str, setting: str) -> bool:
    return setting not in SPECIAL or setting in OWN_SETTINGS[algorithm]


def known_algorithm(algorithm: Any) -> str:
    if not isinstance(algorithm, str) or algorithm.lower() not in OWN_SETTINGS:
        raise unknown("algorithm", algorithm, OWN_SETTINGS)
    return algorithm.lower()


def checked_settings(problem: Problem, algorithm: str, given: dict[str, Any]) -> Settings:
    """Check what was given, and fill in the rest. None stands for a default."""
    algorithm = known_algorithm(algorithm)
    for name, value in given.items():
        if name not in NAMES:
            raise unknown("setting", name, NAMES)
        if value is not None and not takes(algorithm, name):
            raise ValueError(f"{algorithm} has no setting {name!r}")
    given = {name: value for name, value in given.items() if value is not None}
    population = checks.whole("population", given.get("population", Settings.population), 2, 10**6)
    usual_batch = {"fv-moea": max(1, round(population / 5)), "ibea": population}.get(algorithm, 1)
    defaults = {"batch": usual_batch, "mutation_probability": 1 / problem.variables}
    values = asdict(Settings(algorithm)) | defaults | given
    values |= {"population": population, "seed": checks.seed_or_drawn(given.get("seed"))}
    for name, least in {"batch": 1, "random_members": 0, "samples": 1}.items():
        values[name] = checks.whole(name, values[name], least, 10**7)
    for name in ("crossover_eta", "mutation_eta"):
        values[name] = checks.number(name, values[name], 0, 10**6)
    for name in ("crossover_probability", "mutation_probability"):
        values[name] = checks.number(name, values[name], 0, 1)
    values["kappa"] = checks.positive("kappa", values["kappa"])
    values["rtol"] = checks.tolerance("rtol", values["rtol"])
    checks.flag("dominance_count", values["dominance_count"])
    if "evaluations" in given:
        values["evaluations"] = checks.whole("evaluations", given["evaluations"], 1)
        if values["evaluations"] < population:
            raise ValueError(
                f"evaluations ({given['evaluations']}) is below population ({population})"
            )
    if isinstance(rule := given.get("selection_ref"), str):
        if rule.replace(" ", "") not in (CLASSIC, "auto"):
            raise ValueError(f"selection_ref must be numbers, 'auto' or {CLASSIC!r}, not {rule!r}")
        values["selection_ref"] = None if rule == "auto" else CLASSIC
    for name in ("selection_ref", "history_ref"):
        if name in given and (name == "history_ref" or not isinstance(rule, str)):
            values[name] = checked_ref(name, given[name], problem.objectives)
    if "initial" in given:
        values["initial"] = _checked_initial(given["initial"], problem)
    if algorithm == "moead" and function_of(problem).constraints is not None:
        raise ValueError("pymoo's moead cannot handle constraints")
    return Settings(**values)


def checked_ref(name: str, given: Any, objectives: int) -> list[float]:
    ref = as_floats(name, given)
    if ref.shape not in ((), (objectives,)):
        raise ValueError(f"{name} has {ref.size} values but there are {objectives} objectives")
    if not np.isfinite(ref).all():
        raise ValueError(f"{name} must be finite, not {given!r}")
    return np.broadcast_to(ref, objectives).tolist()


def _checked_initial(given: Any, problem: Problem) -> list[list[float]]:
    x = as_floats("initial", given)
    if x.ndim != 2 or x.shape[1] != problem.variables:
        raise ValueError(f"initial has shape {x.shape}, not rows of {problem.variables} variables")
    fits = (x >= problem.lower) & (x <= problem.upper) & (~problem.integer | (x == np.rint(x)))
    for row, k in np.argwhere(~fits):
        raise ValueError(f"initial has {x[row, k]} at row {row}, which variable {k} cannot take")
    return x.tolist()


def differences(stored: dict[str, Any], asked: dict[str, Any]) -> str:
    """The settings that differ, in words; empty if none does."""

    def short(value: Any) -> str:
        return text if len(text := repr(value)) <= 40 else f"{text[:37]}..."

    changed = [name for name in asked | stored if stored.get(name) != asked.get(name)]
    return "; ".join(
        f"{n} was {short(stored.get(n))}, is now {short(asked.get(n))}" for n in changed
    )
