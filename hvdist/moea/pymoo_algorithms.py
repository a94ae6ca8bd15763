"""pymoo's algorithms: setting one up, running any of them, and storing the state of the baselines.

They are those of pymoo (Blank and Deb, 2020) with our settings for crossover and mutation. We
depart from its defaults where a seed would not fix a run, and to allow any number of directions.
"""

import math
from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from hvdist.errors import without_others_warnings
from hvdist.inputs.arrays import Floats, Ints
from hvdist.moea.population import Members
from hvdist.moea.sampling import first_candidates
from hvdist.moea.settings import Settings
from hvdist.problems.definition import Problem

# Pymoo knows no failures, so one gets this for its objectives and its violation.
FAILURE_VALUE = 1e30


def import_pymoo() -> None:
    """Import pymoo ahead of its use, so that the second which that takes is not part of a run."""
    for name in ("moead", "nsga2", "nsga3", "spea2", "rvea"):
        import_module(f"pymoo.algorithms.moo.{name}")
    import_module("pymoo.util.ref_dirs")


@cache
def directions(objectives: int, count: int) -> Floats:
    """`count` reference directions: the finest simplex lattice that fits, then the farthest
    points."""
    from pymoo.util.ref_dirs import get_reference_directions

    parts = 1
    while objectives > 1 and math.comb(parts + objectives, objectives - 1) <= count:
        parts += 1
    chosen = list(get_reference_directions("das-dennis", objectives, n_partitions=parts)[:count])
    spare = np.random.default_rng(0).dirichlet(np.ones(objectives), 20 * count)
    gaps = np.min([np.linalg.norm(spare - direction, axis=1) for direction in chosen], axis=0)
    while len(chosen) < count:
        chosen.append(spare[gaps.argmax()])
        gaps = np.minimum(gaps, np.linalg.norm(spare - chosen[-1], axis=1))
    return np.array(chosen)


def _by_violation_then_chance(members: Any, pairs: Ints, random_state: Any, **_: Any) -> Ints:
    """NSGA-III's tournament. pymoo's own breaks ties of violation with an unseeded generator."""
    winners = []
    for pair, (a, b) in zip(pairs, members.get("CV")[pairs, 0], strict=True):
        winners.append(random_state.choice(pair) if a == b else pair[0 if a < b else 1])
    return np.array(winners)[:, None]


def _algorithm(problem: Problem, settings: Settings, first: Floats) -> Any:
    from pymoo.algorithms.moo.moead import MOEAD
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.algorithms.moo.rvea import RVEA
    from pymoo.algorithms.moo.spea2 import SPEA2, SPEA2Survival
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.operators.selection.tournament import TournamentSelection

    size = settings.population
    shared = {
        "sampling": first,
        "crossover": SBX(prob=settings.crossover_probability, eta=settings.crossover_eta),
        "mutation": PM(prob=1.0, prob_var=settings.mutation_probability, eta=settings.mutation_eta),
    }
    if settings.algorithm == "nsga2":
        return NSGA2(pop_size=size, **shared)
    if settings.algorithm == "spea2":  # the default survival is shared, and remembers earlier runs
        return SPEA2(pop_size=size, survival=SPEA2Survival(normalize=True), **shared)
    if settings.algorithm == "age-moea2":
        from pymoo.algorithms.moo.age2 import AGEMOEA2  # which compiles

        return AGEMOEA2(pop_size=size, **shared)
    weights = directions(problem.objectives, size).copy()
    if settings.algorithm == "rvea":
        return RVEA(weights, **shared)
    if settings.algorithm == "moead":
        return MOEAD(weights, n_neighbors=min(20, size), **shared)
    return NSGA3(weights, selection=TournamentSelection(_by_violation_then_chance), **shared)


def set_up(problem: Problem, settings: Settings, first: Floats, seed: int) -> Any:
    """An algorithm whose first generation is `first`. The violation is its one constraint."""
    import pymoo.core.problem
    from pymoo.core.termination import NoTermination

    outline = pymoo.core.problem.Problem(
        n_var=problem.variables,
        n_obj=problem.objectives,
        n_ieq_constr=int(settings.algorithm != "moead"),
        xl=problem.lower,
        xu=problem.upper,
    )
    algorithm = _algorithm(problem, settings, first)
    return algorithm.setup(outline, seed=seed, termination=NoTermination())


def built_in(problem: Problem, settings: Settings) -> Any:
    rng = np.random.default_rng(settings.seed)
    return _algorithm(
        problem, settings, first_candidates(problem, settings, rng, 0, settings.population)
    )


def quietly(work: Callable[..., Any], *arguments: Any) -> Any:
    """Call pymoo. It divides by zero, and its NSGA-III turns off all warnings for good."""
    with np.errstate(all="ignore"), without_others_warnings():
        return work(*arguments)


def generations_of(
    algorithm: Any, counted: Any, settings: Settings
) -> Iterator[tuple[Floats, Floats]]:
    """Run any of pymoo's algorithms on a `CountedProblem`, as its `minimize` would."""
    import pymoo.core.problem

    def whole(x: Any) -> Floats:
        x = np.array(x, float).reshape(-1, counted.variables)
        return np.where(counted.integer, np.rint(x), x).clip(counted.lower, counted.upper)

    class Outline(pymoo.core.problem.Problem):
        def _evaluate(self, x: Floats, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = np.minimum(counted.evaluate(whole(x)), FAILURE_VALUE)
            if counted.has_constraints:
                out["G"] = np.minimum(counted.violation(whole(x)), FAILURE_VALUE)

        def __deepcopy__(self, _: Any) -> "Outline":
            return self

    sizes = {"n_var": counted.variables, "n_obj": counted.objectives}
    outline = Outline(
        **sizes, n_ieq_constr=int(counted.has_constraints), xl=counted.lower, xu=counted.upper
    )
    # A copy, since pymoo's default operators are shared, and some remember earlier runs.
    algorithm, budget = deepcopy(algorithm), settings.evaluations or 0
    algorithm.termination = None
    algorithm.setup(outline, seed=settings.seed, termination=("n_eval", budget), verbose=False)
    while (left := budget - counted.evaluations) and (asked := quietly(algorithm.ask)) is not None:
        asked = asked[:left] if isinstance(asked, np.ndarray) else asked
        algorithm.evaluator.eval(outline, asked, algorithm=algorithm)
        quietly(algorithm.tell, asked)
        f = algorithm.pop.get("F")
        worked = (f < FAILURE_VALUE).all(axis=1)
        yield whole(algorithm.pop.get("X"))[worked], f[worked]


def give_result(algorithm: Any, member: Any, x: Floats, f: Floats, violation: float) -> None:
    member.X, member.F = x, f
    if algorithm.problem.n_ieq_constr:
        member.G = np.array([violation])
    member.evaluated.update(("F", "G", "H"))


def members_of(algorithm: Any) -> Members:
    members = algorithm.pop
    return Members(
        np.array([member.X for member in members]),
        np.array([member.F for member in members]),
        np.array([member.G[0] if len(member.G) else 0.0 for member in members]),
    )


def is_between_generations(algorithm: Any) -> bool:
    """Whether a generation has just ended. MOEA/D takes one child at a time, in a generator."""
    return getattr(algorithm, "generator", None) is None


class PymooSnapshot(NamedTuple):
    """All that an algorithm carries from one generation to the next."""

    members: Members
    merits: list[dict[str, Any]]  # for each member: its rank, crowding or fitness
    random: dict[str, Any]
    normalisation: dict[str, Any] | None  # of SPEA2 and NSGA-III
    ideal: Any  # of MOEA/D

    @classmethod
    def of(cls, algorithm: Any) -> "PymooSnapshot":
        normalisation = getattr(algorithm.survival, "norm", None)
        return cls(
            members_of(algorithm),
            [member.data.copy() for member in algorithm.pop],
            algorithm.random_state.bit_generator.state,
            normalisation and deepcopy(vars(normalisation)),
            deepcopy(getattr(algorithm, "ideal", None)),
        )

    def algorithm(self, problem: Problem, settings: Settings) -> Any:
        """A new pymoo algorithm that goes on exactly as the one in this snapshot would have."""
        from pymoo.algorithms.moo.nsga3 import HyperplaneNormalization
        from pymoo.core.population import Population

        algorithm = set_up(problem, settings, self.members.x, 0)
        algorithm.is_initialized, algorithm.n_iter = True, 2
        algorithm.pop = Population.new(X=self.members.x)
        for member, merits, *result in zip(algorithm.pop, self.merits, *self.members, strict=True):
            give_result(algorithm, member, *result)
            member.data.update(merits)
        algorithm.random_state.bit_generator.state = self.random
        if self.normalisation is not None:
            algorithm.survival.norm = HyperplaneNormalization(problem.objectives)
            for name, value in self.normalisation.items():
                setattr(algorithm.survival.norm, name, None if value is None else np.array(value))
        if self.ideal is not None:
            algorithm.ideal = np.array(self.ideal)
        return algorithm

    def stored(self) -> dict[str, Any]:
        return {name: _plain(value) for name, value in self._asdict().items()}

    @classmethod
    def restored(cls, stored: dict[str, Any], *sizes: int) -> "PymooSnapshot":
        return cls(**stored | {"members": Members.restored(stored["members"], *sizes)})


def _plain(value: Any) -> Any:
    if isinstance(value, Members):
        return value.stored()
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
