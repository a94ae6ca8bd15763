"""The settings that decide a run's result: each with its check, its help and its algorithms.

`hvdist run --help` reads this, so it imports nothing heavy.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from hvdist.inputs import checks

if TYPE_CHECKING:
    from hvdist.moea.known import Known
    from hvdist.moea.own_algorithm import OwnAlgorithm

AUTO = "auto"
NATIVE = (AUTO, "sms-emoa", "isms-emoa", "fv-moea", "app-sms-emoa", "ibea")
BASELINES = ("nsga2", "spea2", "moead", "nsga3")
PYMOOS_OWN_LOOPS = ("rvea", "age-moea2")  # which run as any other of pymoo's algorithms would
ALGORITHMS = NATIVE + BASELINES + PYMOOS_OWN_LOOPS
OF_ANY_ALGORITHM = ("population", "evaluations", "seed", "history_ref", "stall")
ADAPTIVE = "adaptive"
OWN_VARIATION = "function "  # how a stored variation begins that was the user's own
WORST_PLUS_ONE = "worst+1"


class Rule(NamedTuple):
    kind: str  # of its flag's value; see `FLAG_KINDS` in cli/commands.py
    help: str
    check: Callable[[str, Any], Any] | None = None  # None if it depends on the problem
    algorithms: tuple[str, ...] | None = None  # None for all
    # Runs are named after a hash of their stored settings, which a newer setting must not change.
    is_stored_unset: bool = True


def _setting(default: Any, *rule: Any, **more: Any) -> Any:
    return field(default=default, metadata={"rule": Rule(*rule, **more)})


def _whole(least: int, most: int | None = None) -> Callable[[str, Any], int]:
    return partial(checks.whole, least=least, most=most)


_index = partial(checks.number, least=0, most=10**6)
_chance = partial(checks.number, least=0, most=1)
_optional = partial(_setting, None, is_stored_unset=False)


@dataclass(frozen=True)
class Settings:
    algorithm: str
    population: int = _setting(
        100, "whole", "the members, unless auto chooses them", _whole(2, 10**6)
    )
    evaluations: int | None = _setting(
        None, "whole", "default: 15000, unless there is a time limit or a stall", _whole(1)
    )
    seed: int = _setting(0, "whole", "default: drawn, and recorded")
    batch: int = _setting(0, "whole", "candidates evaluated together", _whole(1, 10**7), NATIVE)
    selection_ref: list[float] | str | None = _setting(
        None,
        "rule or point",
        "a point, worst+1, or auto (default) to follow the population",
        algorithms=(AUTO, "sms-emoa", "isms-emoa", "fv-moea", "app-sms-emoa"),
    )
    crossover_eta: float = _setting(20.0, "number", "the crossover's distribution index", _index)
    mutation_eta: float = _setting(20.0, "number", "the mutation's distribution index", _index)
    crossover_probability: float = _setting(0.9, "number", "for two parents", _chance)
    mutation_probability: float = _setting(0.0, "number", "default: 1 / variables", _chance)
    dominance_count: bool = _setting(
        False,
        "switch",
        "sms-emoa: in a dominated last front, remove the most dominated",
        checks.flag,
        (AUTO, "sms-emoa", "app-sms-emoa"),
    )
    random_members: int = _setting(1, "whole", "of isms-emoa", _whole(0, 10**7), ("isms-emoa",))
    samples: int = _setting(10_000, "whole", "of app-sms-emoa", _whole(1, 10**7), ("app-sms-emoa",))
    kappa: float = _setting(0.05, "number", "of ibea", checks.positive, ("ibea",))
    initial: list[list[Any]] | None = _setting(  # in the user's values
        None, "text", "a file with the variables of a starting population"
    )
    history_ref: list[float] | None = _setting(
        None, "point", "the reference of the history's hypervolumes"
    )
    rtol: float | None = _optional(
        "number",
        "decide on estimates of this accuracy, such as 0.05: for many objectives",
        checks.tolerance,
        (AUTO, "sms-emoa", "isms-emoa", "fv-moea"),
    )
    variation: str | Callable[..., Any] | None = _optional(  # None for the classic operators
        "text", "classic, adaptive, or a function as module:name or file.py:name", algorithms=NATIVE
    )
    first_population: int | None = None  # of a population that `auto` lets grow
    stall: int | None = _optional(
        "whole", "end once so many evaluations have gained nothing real", _whole(1)
    )
    surrogate: bool | None = _optional(  # never False
        "switch", "auto: choose candidates by models, for costly evaluations", algorithms=(AUTO,)
    )
    known: "Known | None" = _optional(
        "files",
        "a file or a run's folder with results that exist already; may be repeated",
        algorithms=NATIVE,
    )
    goals: list[float | None] | None = _optional(
        "goals",
        "steer towards designs that reach these values: mass=0.4,range=300",
        algorithms=NATIVE,
    )
    own: "OwnAlgorithm | None" = None

    @property
    def starting_population(self) -> int:
        return self.first_population or self.population

    @property
    def evaluates_itself(self) -> bool:
        return self.own is not None or self.algorithm in PYMOOS_OWN_LOOPS

    @property
    def known_results(self) -> int:
        return self.known.summary["results"] if self.known else 0


RULES: dict[str, Rule] = {f.name: f.metadata["rule"] for f in fields(Settings) if f.metadata}


def takes(algorithm: str, setting: str) -> bool:
    algorithms = RULES[setting].algorithms if setting in RULES else None
    return algorithms is None or algorithm in algorithms


def apart_from_budget(settings: dict[str, Any]) -> dict[str, Any]:
    """Of stored settings, those that a run must keep when it goes on."""
    varying = ["evaluations", "stall", "goals", "earlier_goals"]
    if "first_population" in settings:  # the population of `auto` follows its budget
        varying.append("population")
    return {name: value for name, value in settings.items() if name not in varying}
