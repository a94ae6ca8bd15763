"""Making a run's `Settings` from what its caller gave, with the choices that `auto` makes."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hvdist.engine.method_choice import advise_rtol, racing_pays
from hvdist.errors import unknown
from hvdist.inputs import checks
from hvdist.inputs.goals import checked_goals
from hvdist.inputs.names import in_order
from hvdist.inputs.reference import checked_point
from hvdist.moea.known import read_known
from hvdist.moea.own_algorithm import OwnAlgorithm, is_own
from hvdist.moea.settings import (
    ADAPTIVE,
    ALGORITHMS,
    AUTO,
    BASELINES,
    OF_ANY_ALGORITHM,
    OWN_VARIATION,
    PYMOOS_OWN_LOOPS,
    RULES,
    WORST_PLUS_ONE,
    Settings,
    takes,
)
from hvdist.problems.catalogue import users_object
from hvdist.problems.definition import Problem, function_of, misfits, space_of
from hvdist.problems.function import source_digest

AUTO_RTOL = 0.05  # the tolerance at which `auto` selects on estimates; finer gains a run nothing
EVALUATIONS_PER_MEMBER = 10  # `auto` adds a member to its population for every so many evaluations
USUAL_EVALUATIONS = 30_000  # assumed of a run that has no budget


def known_algorithm(algorithm: Any) -> str:
    if not isinstance(algorithm, str) or algorithm.lower() not in ALGORITHMS:
        own = "one of your own is given as file.py:name or module:name"
        raise ValueError(f"{unknown('algorithm', algorithm, ALGORITHMS)} ({own})")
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
    _refuse_unsuited(problem, algorithm, given.get("variation"))
    given = _checked_by_rules(algorithm, given)
    population = given.get("population", Settings.population)
    is_growing = algorithm == AUTO and "population" not in given
    if given.get("evaluations", population) < population and not (is_growing or "known" in given):
        raise ValueError(f"evaluations ({given['evaluations']}) is below population ({population})")
    values = vars(Settings(algorithm))
    values["batch"] = {"fv-moea": max(1, round(population / 5)), "ibea": population}.get(
        algorithm, 1
    )
    values["mutation_probability"] = 1 / problem.variables
    values |= given
    values["seed"] = checks.seed_or_drawn(given.get("seed"))
    values["selection_ref"] = _checked_selection_ref(given.get("selection_ref"), problem)
    if "history_ref" in given:
        values["history_ref"] = _checked_ref("history_ref", given["history_ref"], problem)
    if "initial" in given:
        values["initial"] = _checked_initial(given["initial"], problem)
    values["known"] = read_known(given.get("known"), problem)
    order = function_of(problem).objective_order
    values["goals"] = checked_goals(given.get("goals"), order, problem.objectives)
    if algorithm == AUTO:
        values |= _auto_choices(problem, values, is_growing)
    return Settings(**values)


def _refuse_unsuited(problem: Problem, algorithm: str, variation: Any) -> None:
    if function_of(problem).may_be_permutation and variation is None:
        raise ValueError(
            f"{problem.name} may be over permutations, which the usual variation does not keep. If "
            "so, give initial and a function as variation; if not, give variation='classic'"
        )
    unusual = [*space_of(problem).labels, *space_of(problem).logs]
    if unusual and algorithm in BASELINES + PYMOOS_OWN_LOOPS:
        name = (problem.variable_names or [])[min(unusual)]
        raise ValueError(f"pymoo's {algorithm} cannot vary {name}, a Choice or on a log scale")
    if algorithm == "moead" and function_of(problem).constraints is not None:
        raise ValueError("pymoo's moead cannot handle constraints")


def _checked_by_rules(algorithm: str, given: dict[str, Any]) -> dict[str, Any]:
    """The settings that are set, after the checks that need no problem."""
    given = given | {"variation": _checked_variation(algorithm, given.get("variation"))}
    if given.get("surrogate") is not None:
        given["surrogate"] = checks.flag("surrogate", given["surrogate"]) or None
    checked = {}
    for name, value in given.items():
        if name not in RULES:
            raise unknown("setting", name, RULES)
        if value is None:
            continue
        rule = RULES[name]
        if not takes(algorithm, name):
            takers = ", ".join(map(repr, rule.algorithms or ()))
            raise ValueError(f"{algorithm} has no setting {name!r}; it is for {takers}")
        checked[name] = rule.check(name, value) if rule.check else value
    return checked


def _checked_ref(name: str, given: Any, problem: Problem) -> list[float]:
    point = in_order(name, given, function_of(problem).objective_order)
    return checked_point(name, point, problem.objectives)


def _checked_selection_ref(given: Any, problem: Problem) -> list[float] | str | None:
    if given is None:
        return None
    if not isinstance(given, str):
        return _checked_ref("selection_ref", given, problem)
    rule = given.replace(" ", "")
    if rule not in (WORST_PLUS_ONE, "auto"):
        raise ValueError(
            f"selection_ref must be numbers, 'auto' or {WORST_PLUS_ONE!r}, not {given!r}"
        )
    return None if rule == "auto" else rule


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


def stored_settings(settings: Settings) -> dict[str, Any]:
    """Plain values, which compare equal after a trip through JSON."""
    values: dict[str, Any] = {"algorithm": settings.algorithm}
    for name, rule in RULES.items():
        value = getattr(settings, name)
        is_taken = name in OF_ANY_ALGORITHM if settings.own else takes(settings.algorithm, name)
        if is_taken and (value is not None or rule.is_stored_unset):
            values[name] = value
    if settings.first_population is not None:
        values["first_population"] = settings.first_population
    if settings.own is not None:
        values |= settings.own.described()
    if callable(settings.variation):
        name = getattr(settings.variation, "__name__", type(settings.variation).__name__)
        values["variation"] = f"{OWN_VARIATION}{name} ({source_digest(settings.variation)})"
    if settings.known is not None:
        values["known"] = settings.known.summary
    return values


def advise_on_run(settings: Settings, objectives: int) -> bool:
    """Advise `rtol` if the run is exact and long. Returns whether it did."""
    if settings.rtol is not None or not takes(settings.algorithm, "rtol"):
        return False
    return advise_rtol(settings.population, objectives, settings.evaluations or USUAL_EVALUATIONS)
