"""NSGA-II, SPEA2, MOEA/D and NSGA-III, as pymoo implements them."""

import importlib.util
import math
from typing import Any

import numpy as np

from hvdist.arrays import Floats
from hvdist.moea.settings import Settings
from hvdist.moea.strategy import Members, first_candidates
from hvdist.problems.definition import Problem

FAILED = 1e30  # pymoo has no failures, so one gets this for its objectives and its violation


def require_pymoo(what: str) -> None:
    if importlib.util.find_spec("pymoo") is None:
        raise ValueError(f"{what} needs pymoo: install hvdist with its extra [pymoo]")


def directions(objectives: int, count: int) -> Floats:
    """The finest simplex lattice of at most `count` directions, then the farthest from those."""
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


def _algorithm(problem: Problem, settings: Settings) -> Any:
    from pymoo.algorithms.moo.moead import MOEAD
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.algorithms.moo.spea2 import SPEA2, SPEA2Survival
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM

    size, rng = settings.population, np.random.default_rng(settings.seed)
    if len(settings.initial or ()) > size:
        raise ValueError(f"{settings.algorithm} takes at most {size} starting members")
    shared = {
        "sampling": first_candidates(problem, settings, rng, 0, size),
        "crossover": SBX(prob=settings.crossover_probability, eta=settings.crossover_eta),
        "mutation": PM(prob=1.0, prob_var=settings.mutation_probability, eta=settings.mutation_eta),
    }
    if settings.algorithm == "nsga2":
        return NSGA2(pop_size=size, **shared)
    if settings.algorithm == "spea2":  # the default survival is shared, and remembers earlier runs
        return SPEA2(pop_size=size, survival=SPEA2Survival(normalize=True), **shared)
    weights = directions(problem.objectives, size)
    if settings.algorithm == "moead":
        return MOEAD(weights, n_neighbors=min(20, size), **shared)
    return NSGA3(weights, **shared)


class PymooStrategy:
    """A generation is proposed, and the next only once all of its results are in."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        require_pymoo(settings.algorithm)
        import pymoo.core.problem
        from pymoo.core.termination import NoTermination

        self._problem, self._settings = problem, settings
        self._outline = pymoo.core.problem.Problem(
            n_var=problem.variables,
            n_obj=problem.objectives,
            n_ieq_constr=int(settings.algorithm != "moead"),
            xl=problem.lower,
            xu=problem.upper,
        )
        self._algorithm = _algorithm(problem, settings)
        self._algorithm.setup(self._outline, seed=settings.seed, termination=NoTermination())
        self._asked: Any = None  # what pymoo proposed: a population, or one individual
        self._brood: list[Any] = []
        self._start = self._received = 0

    def usual_count(self, proposed: int) -> int:
        if self._asked is None:
            self._asked = self._algorithm.ask()
            self._brood = (
                list(self._asked) if isinstance(self._asked, np.ndarray) else [self._asked]
            )
            if self._asked is None:
                raise RuntimeError(f"{self._settings.algorithm} could make no new candidates")
            self._start, self._received = proposed, 0
        return self._start + len(self._brood) - proposed

    def propose(self, proposed: int, count: int) -> Floats:
        count = min(count, self.usual_count(proposed))
        x = np.array([member.X for member in self._brood[proposed - self._start :][:count]], float)
        x = x.reshape(-1, self._problem.variables)
        return np.where(self._problem.integer, np.rint(x), x)

    def accept(self, ticket: int, x: Floats, f: Floats | None, violation: float) -> None:
        member = self._brood[ticket - self._start]
        member.X, member.F = x, np.full(self._problem.objectives, FAILED) if f is None else f
        if self._outline.n_ieq_constr:
            member.G = np.array([FAILED if f is None else violation])
        member.evaluated.update(("F", "G", "H"))
        self._received += 1

    def select(self, told: int) -> None:
        if self._asked is None:
            return
        if self._received < len(self._brood):
            if told != self._settings.evaluations:
                return
            self._asked = self._asked[: self._received]  # the budget ends within a generation
        asked, self._asked = self._asked, None
        with np.errstate(all="ignore"):
            self._algorithm.tell(infills=asked)

    def members(self, told: int | None) -> Members:
        members = self._brood if self._algorithm.pop is None else self._algorithm.pop
        members = [m for m in members if len(m.F) and m.F[0] < FAILED]
        return Members(
            np.array([m.X for m in members]).reshape(-1, self._problem.variables),
            np.array([m.F for m in members]).reshape(-1, self._problem.objectives),
            np.array([m.G[0] if len(m.G) else 0.0 for m in members]),
        )
