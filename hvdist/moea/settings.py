"""The settings that decide a run's result, and their checks."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from hvdist import checks
from hvdist.engine.goal_limits import checked_goals
from hvdist.engine.method_choice import racing_pays
from hvdist.engine.named_arguments import in_order
from hvdist.engine.validation import checked_point
from hvdist.errors import unknown
from hvdist.moea.known import Known, read_known
from hvdist.moea.own_algorithm import OwnAlgorithm, is_own
from hvdist.problems.catalogue import users_object
from hvdist.problems.definition import Problem, function_of, misfits, space_of
from hvdist.problems.function import source_digest

BASELINES = ("nsga2", "spea2", "moead", "nsga3")
PYMOOS_OWN_LOOPS = ("rvea", "age-moea2")  # which run as any other of pymoo's algorithms would
OF_ANY_ALGORITHM = ("population", "evaluations", "seed", "history_ref", "stall")
OWN_VARIATION = "function "  # how a stored variation begins that was the user's own
AUTO, ADAPTIVE = "auto", "adaptive"
# The settings that only some algorithms have.
_NATIVE = ("batch", "variation", "known", "goals")
OWN_SETTINGS: dict[str, tuple[str, ...]] = {
    AUTO: (*_NATIVE, "selection_ref", "rtol", "dominance_count", "surrogate"),
    "sms-emoa": (*_NATIVE, "selection_ref", "rtol", "dominance_count"),
    "isms-emoa": (*_NATIVE, "selection_ref", "rtol", "random_members"),
    "fv-moea": (*_NATIVE, "selection_ref", "rtol"),
    "app-sms-emoa": (*_NATIVE, "selection_ref", "dominance_count", "samples"),
    "ibea": (*_NATIVE, "kappa"),
    **dict.fromkeys(BASELINES + PYMOOS_OWN_LOOPS, ()),
}
SPECIAL = frozenset(name for names in OWN_SETTINGS.values() for name in names)
WORST_PLUS_ONE = "worst+1"
# Left out of stored settings while None, because stored runs are named after a hash of those.
_STORED_ONLY_IF_SET = (
    "rtol",
    "variation",
    "first_population",
    "stall",
    "surrogate",
    "known",
    "goals",
)
AUTO_RTOL = 0.05  # the tolerance at which `auto` selects on estimates; finer gains a run nothing
EVALUATIONS_PER_MEMBER = 10  # `auto` adds a member to its population for every so many evaluations


@dataclass(frozen=True)
class Settings:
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
    initial: list[list[Any]] | None = None  # in the user's values
    history_ref: list[float] | None = None
    rtol: float | None = None
    variation: str | Callable[..., Any] | None = None  # None for the classic operators
    first_population: int | None = None  # of a population that `auto` lets grow
    stall: int | None = None
    surrogate: bool | None = None  # never False
    known: Known | None = None
    goals: list[float | None] | None = None
    own: OwnAlgorithm | None = None

    def as_dict(self) -> dict[str, Any]:
        """Plain values, which compare equal after a trip through JSON."""
        values = {k: v for k, v in vars(self).items() if takes(self.algorithm, k) and k != "own"}
        if self.own is not None:
            values = {k: values[k] for k in ("algorithm", *OF_ANY_ALGORITHM)} | self.own.described()
        if callable(self.variation):
            name = getattr(self.variation, "__name__", type(self.variation).__name__)
            values["variation"] = f"{OWN_VARIATION}{name} ({source_digest(self.variation)})"
        if self.known is not None:
            values["known"] = self.known.summary
        return {k: v for k, v in values.items() if v is not None or k not in _STORED_ONLY_IF_SET}

    @property
    def starting_population(self) -> int:
        return self.first_population or self.population

    @property
    def evaluates_itself(self) -> bool:
        return self.own is not None or self.algorithm in PYMOOS_OWN_LOOPS

    @property
    def known_results(self) -> int:
        return self.known.summary["results"] if self.known else 0

    @property
    def is_exact_by_choice(self) -> bool:
        return self.rtol is None and takes(self.algorithm, "rtol")


SETTING_NAMES = tuple(
    f.name for f in fields(Settings) if f.name not in ("algorithm", "first_population", "own")
)


def grown_population(problem: Problem, evaluations: int | None) -> int:
    """The size of `auto`'s population after so many evaluations, or with None its largest.

    Few members converge sooner, and many cover a front better. The size follows the evaluations
    made, and not the budget, so it suits a run whenever that ends or is extended. Under constraints
    it starts larger, since the first feasible members would soon fill a small population with their
    descendants.
    """
    least = max(30 if function_of(problem).constraints is None else 60, 4 * problem.objectives)
    most = min(200, max(100, 10 * problem.objectives))
    if evaluations is None:
        return most
    return min(most, max(least, evaluations // EVALUATIONS_PER_MEMBER))


def takes(algorithm: str, setting: str) -> bool:
    return setting not in SPECIAL or setting in OWN_SETTINGS.get(algorithm, ())


def known_algorithm(algorithm: Any) -> str:
    if not isinstance(algorithm, str) or algorithm.lower() not in OWN_SETTINGS:
        own = "one of your own is given as file.py:name or module:name"
        raise ValueError(f"{unknown('algorithm', algorithm, OWN_SETTINGS)} ({own})")
    return algorithm.lower()


def checked_settings(problem: Problem, algorithm: Any, given: dict[str, Any]) -> Settings:
    """Check what was given, and fill in the rest. None stands for a default."""
    if isinstance(algorithm, OwnAlgorithm) or is_own(algorithm):
        own = algorithm if isinstance(algorithm, OwnAlgorithm) else OwnAlgorithm.find(algorithm)
        keywords = {k: v for k, v in given.items() if k not in OF_ANY_ALGORITHM and v is not None}
        usual = {name: given.get(name) for name in OF_ANY_ALGORITHM} | {"variation": "classic"}
        settings = _checked_settings(problem, own.name, usual)
        settings = replace(settings, own=own.with_keywords(keywords))
    else:
        settings = _checked_settings(problem, known_algorithm(algorithm), given)
    if settings.evaluates_itself and settings.evaluations is None:
        raise ValueError(f"{settings.algorithm} needs a budget: give evaluations")
    return settings


def _checked_settings(problem: Problem, algorithm: str, given: dict[str, Any]) -> Settings:
    if function_of(problem).may_be_permutation and given.get("variation") is None:
        raise ValueError(
            f"{problem.name} may be over permutations, which the usual variation does not keep. If "
            "so, give initial and a function as variation; if not, give variation='classic'"
        )
    given = given | {"variation": _checked_variation(algorithm, given.get("variation"))}
    if given.get("surrogate") is not None:
        given["surrogate"] = checks.flag("surrogate", given["surrogate"]) or None
    for name, value in given.items():
        if name not in SETTING_NAMES:
            raise unknown("setting", name, SETTING_NAMES)
        if value is not None and not takes(algorithm, name):
            hint = f"; it is for the algorithm {AUTO!r}" if name == "surrogate" else ""
            raise ValueError(f"{algorithm} has no setting {name!r}{hint}")
    given = {name: value for name, value in given.items() if value is not None}
    population = checks.whole("population", given.get("population", Settings.population), 2, 10**6)
    usual_batch = {"fv-moea": max(1, round(population / 5)), "ibea": population}.get(algorithm, 1)
    defaults = {"batch": usual_batch, "mutation_probability": 1 / problem.variables}
    values = vars(Settings(algorithm)) | defaults | given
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
    growing = algorithm == AUTO and "population" not in given
    if "evaluations" in given:
        values["evaluations"] = checks.whole("evaluations", given["evaluations"], 1)
        if values["evaluations"] < population and not growing and "known" not in given:
            raise ValueError(
                f"evaluations ({given['evaluations']}) is below population ({population})"
            )
    if "stall" in given:
        values["stall"] = checks.whole("stall", given["stall"], 1)
    if isinstance(rule := given.get("selection_ref"), str):
        if rule.replace(" ", "") not in (WORST_PLUS_ONE, "auto"):
            raise ValueError(
                f"selection_ref must be numbers, 'auto' or {WORST_PLUS_ONE!r}, not {rule!r}"
            )
        values["selection_ref"] = None if rule == "auto" else WORST_PLUS_ONE
    for name in ("selection_ref", "history_ref"):
        if name in given and (name == "history_ref" or not isinstance(rule, str)):
            point = in_order(name, given[name], function_of(problem).objective_order)
            values[name] = checked_point(name, point, problem.objectives)
    if "initial" in given:
        values["initial"] = _checked_initial(given["initial"], problem)
    values["known"] = read_known(given.get("known"), problem)
    order = function_of(problem).objective_order
    values["goals"] = checked_goals(given.get("goals"), order, problem.objectives)
    if algorithm in BASELINES + PYMOOS_OWN_LOOPS and (
        unusual := [*space_of(problem).labels, *space_of(problem).logs]
    ):
        name = (problem.variable_names or [])[min(unusual)]
        raise ValueError(f"pymoo's {algorithm} cannot vary {name}, a Choice or on a log scale")
    if algorithm == "moead" and function_of(problem).constraints is not None:
        raise ValueError("pymoo's moead cannot handle constraints")
    if algorithm == AUTO:
        values |= _auto_choices(problem, values, growing)
    return Settings(**values)


def _auto_choices(problem: Problem, values: dict[str, Any], growing: bool) -> dict[str, Any]:
    chosen: dict[str, Any] = {}
    largest = grown_population(problem, None) if growing else values["population"]
    if growing:
        # The population has room for what is known, or the result could be worse than that.
        known = values["known"].summary["results"] if values["known"] else 0
        first = max(grown_population(problem, 0), min(known, largest))
        budget = None if values["surrogate"] else values["evaluations"]
        chosen["first_population"] = first
        chosen["population"] = max(first, grown_population(problem, budget))
    if values["rtol"] is None and racing_pays(largest + 1, problem.objectives):
        chosen["rtol"] = AUTO_RTOL
    if values["initial"]:
        chosen["initial"] = [list(row) for row in dict.fromkeys(map(tuple, values["initial"]))]
    return chosen


def _checked_variation(algorithm: str, given: Any) -> str | Callable[..., Any] | None:
    if isinstance(given, str) and ":" in given:
        given = users_object(given)[0]
    if callable(given):
        try:
            inspect.signature(given).bind("one", "other", "rng")
        except TypeError as error:
            raise ValueError(f"variation is called with (one, other, rng): {error}") from None
        except ValueError:
            pass  # a compiled function need not tell its signature
        return given
    if given is not None and not (isinstance(given, str) and given in ("classic", ADAPTIVE)):
        raise ValueError(
            f"variation must be 'classic', 'adaptive' or a function, not {given!r}; "
            f"a function in a file is given as file.py:name"
        )
    if algorithm == AUTO:
        return given or ADAPTIVE
    return None if given == "classic" else given


def _checked_initial(given: Any, problem: Problem) -> list[list[Any]]:
    x = space_of(problem).rows("initial", given)
    if x.ndim != 2 or x.shape[1] != problem.variables:
        raise ValueError(f"initial has shape {x.shape}, not rows of {problem.variables} variables")
    if len(cells := np.argwhere(misfits(x, problem))):
        row, k = cells[0]
        name = problem.variable_names[k] if problem.variable_names else k
        raise ValueError(f"initial has {x[row, k]} at row {row}, which variable {name} cannot take")
    return space_of(problem).values(x).tolist()


def apart_from_budget(settings: dict[str, Any]) -> dict[str, Any]:
    """Of stored settings, those that a run must keep when it goes on."""
    varying = ["evaluations", "stall", "goals", "earlier_goals"]
    if "first_population" in settings:  # the population of `auto` follows its budget
        varying.append("population")
    return {name: value for name, value in settings.items() if name not in varying}
