"""NSGA-II, SPEA2, MOEA/D and NSGA-III, as pymoo implements them."""

import importlib.util
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.engine.workers import Workers
from hvdist.moea.population import Members
from hvdist.moea.settings import Settings
from hvdist.moea.strategy import first_candidates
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


def _by_violation_then_chance(members: Any, pairs: Ints, random_state: Any, **_: Any) -> Ints:
    """NSGA-III's tournament. pymoo's own breaks ties of violation with an unseeded generator."""
    winners = []
    for pair, (a, b) in zip(pairs, members.get("CV")[pairs, 0], strict=True):
        winners.append(random_state.choice(pair) if a == b else pair[int(b < a)])
    return np.array(winners)[:, None]


def _algorithm(problem: Problem, settings: Settings, first: Floats) -> Any:
    from pymoo.algorithms.moo.moead import MOEAD
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.nsga3 import NSGA3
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
    weights = directions(problem.objectives, size)
    if settings.algorithm == "moead":
        return MOEAD(weights, n_neighbors=min(20, size), **shared)
    return NSGA3(weights, selection=TournamentSelection(_by_violation_then_chance), **shared)


class PymooStrategy:
    """A generation is proposed, and the next only once all of its results are in."""

    def __init__(self, problem: Problem, settings: Settings, workers: Workers) -> None:
        require_pymoo(settings.algorithm)
        import pymoo.core.problem

        size = settings.population
        if len(settings.initial or ()) > size:
            raise ValueError(f"{settings.algorithm} takes at most {size} starting members")
        self._problem, self._settings, self._workers = problem, settings, workers
        self._outline = pymoo.core.problem.Problem(
            n_var=problem.variables,
            n_obj=problem.objectives,
            n_ieq_constr=int(settings.algorithm != "moead"),
            xl=problem.lower,
            xu=problem.upper,
        )
        self._algorithm: Any = None
        self._asked: Any = None  # what pymoo proposed: a population, or one individual
        self._brood: list[Any] = []
        self._start = self._received = 0

    def usual_count(self, proposed: int) -> int:
        if self._algorithm is None:
            settings, rng = self._settings, np.random.default_rng(self._settings.seed)
            first = first_candidates(self._problem, settings, rng, 0, settings.population)
            self._algorithm = self._watched(self._set_up, first, settings.seed)
        if self._asked is None:
            self._asked = self._watched(self._algorithm.ask)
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
        self._watched(np.errstate(all="ignore")(self._algorithm.tell), asked)

    def members(self, told: int | None) -> Members:
        members = self._with_failures()
        return members.only(np.flatnonzero(members.f[:, 0] < FAILED))

    def front(self, members: Members, told: int | None) -> Members:
        return members.front()

    def state(self) -> dict[str, Any]:
        return self._with_failures().stored()

    def restore(self, state: dict[str, Any], told: int) -> None:
        """pymoo starts anew from these members, which it takes as evaluated."""
        x, f, violation = Members.restored(state, self._problem)
        if told < self._settings.population:
            raise ValueError(f"this run of {self._settings.algorithm} is too short to go on from")
        results = {row.tobytes(): k for k, row in enumerate(x)}
        self._algorithm = self._set_up(x.copy(), self._settings.seed + (told << 64))
        for ticket in range(self.usual_count(0)):
            k = results[self._brood[ticket].X.tobytes()]
            self.accept(ticket, x[k], f[k], violation[k])
        self.select(0)

    def _set_up(self, first: Floats, seed: int) -> Any:
        from pymoo.core.termination import NoTermination

        algorithm = _algorithm(self._problem, self._settings, first)
        return algorithm.setup(self._outline, seed=seed, termination=NoTermination())

    def _watched(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """pymoo compares all pairs of members, and never looks at the clock."""
        return self._workers.watch.attending(self._settings.population**2 // 10, work, *arguments)

    def _with_failures(self) -> Members:
        population = getattr(self._algorithm, "pop", None)
        members = [m for m in (self._brood if population is None else population) if len(m.F)]
        return Members(
            np.array([m.X for m in members]).reshape(-1, self._problem.variables),
            np.array([m.F for m in members]).reshape(-1, self._problem.objectives),
            np.array([m.G[0] if len(m.G) else 0.0 for m in members]),
        )
