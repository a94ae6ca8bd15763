"""The three ways in which a run gets children: classic, adaptive, and a user's function."""

from bisect import bisect
from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np

from hvdist.errors import mark_as_users
from hvdist.inputs.arrays import Floats, Ints
from hvdist.kernels.search.operators import (
    BOUNDED_SBX,
    DE_NEAR,
    DRAWS_PER_CHILD,
    DRAWS_PER_VARIABLE,
    INTEGER,
    ONE_VARIABLE,
    SBX,
    UNORDERED,
    offspring,
    parents,
)
from hvdist.moea.settings import ADAPTIVE, Settings
from hvdist.problems.definition import Problem, misfits, space_of

# The least shares of the children for SBX, DE_MOST, DE_FEW and DE_NEAR. The last never gets more:
# its small steps survive so often that it would crowd out all exploring.
LEAST_SHARES = (0.1, 0.05, 0.05, 0.2)
ONE_VARIABLE_SHARE = 0.65  # of the children of a few parents: see `children_of_few`
EARLY = 50  # evaluations for each variable, before which a run is still converging anyway
SURVIVAL_MEMORY = 50  # recent children of an operator, over which its survival rate is averaged


class Variation:
    """SBX and polynomial mutation. Each child has the id of its candidate."""

    wants_tournaments = False

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._space = problem, space_of(problem)
        self._bounds = np.zeros((UNORDERED + 1, problem.variables))
        self._bounds[:INTEGER] = self._space.searched(np.array([problem.lower, problem.upper]))
        self._bounds[INTEGER] = problem.integer
        self._bounds[INTEGER, self._space.logs] = False  # those are rounded afterwards
        self._bounds[UNORDERED, list(self._space.labels)] = True
        self._rates = np.array(
            [
                settings.crossover_probability,
                settings.crossover_eta,
                settings.mutation_probability,
                settings.mutation_eta,
            ]
        )
        self._draws = DRAWS_PER_CHILD + DRAWS_PER_VARIABLE * problem.variables

    def children(
        self, x: Floats, merit: Floats, candidate_ids: range, rng: np.random.Generator
    ) -> Floats:
        """A child for each id. The parents are the first rows of `x`, which have a row of
        `merit`."""
        return self._made(x, merit, self._operators(candidate_ids, rng), rng)

    def children_of_few(
        self, x: Floats, few: int, candidate_ids: range, rng: np.random.Generator
    ) -> Floats:
        """Children of parents that are drawn uniformly from the first `few` rows."""
        return self.children(x, np.empty((few, 0)), candidate_ids, rng)

    def trials(self, x: Floats, merit: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Children for a model to choose from. Their survival is not counted."""
        return self.children(x, merit, range(count), rng)

    def note_survivors(self, candidate_ids: list[int], members: Ints) -> None:
        """These candidates have met their first selection, or failed. `members` are the ids
        left."""

    def state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        pass

    def _operators(self, candidate_ids: range, rng: np.random.Generator) -> Ints:
        return np.array([BOUNDED_SBX] * len(candidate_ids))

    def _made(self, x: Floats, merit: Floats, operators: Ints, rng: np.random.Generator) -> Floats:
        draws = rng.random((len(operators), self._draws))
        if not self._space.logs:
            return offspring(x, merit, self._bounds, self._rates, operators, draws)
        made = offspring(
            self._space.searched(x), merit, self._bounds, self._rates, operators, draws
        )
        return self._space.from_searched(made, self._problem.lower, self._problem.upper)


class AdaptiveVariation(Variation):
    """Each operator makes children in proportion to the share of its recent ones that survived."""

    wants_tournaments = True

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self._survival = [0.5] * len(LEAST_SHARES)
        self._operators_used: dict[int, int] = {}  # for each child that awaits selection

    def children_of_few(
        self, x: Floats, few: int, candidate_ids: range, rng: np.random.Generator
    ) -> Floats:
        """Many of these children take a long step in a single variable.

        A few parents soon share one local optimum. Such a step can leave it, and keep what the
        other variables have reached. Early in a run it would only be slow.
        """
        is_early = candidate_ids[0] < EARLY * self._problem.variables
        steps = 0 if is_early else rng.binomial(len(candidate_ids), ONE_VARIABLE_SHARE)
        operators = np.array(
            [*[ONE_VARIABLE] * steps, *self._operators(candidate_ids[steps:], rng)]
        )
        return self._made(x, np.empty((few, 0)), operators, rng)

    def trials(self, x: Floats, merit: Floats, count: int, rng: np.random.Generator) -> Floats:
        return self._made(x, merit, rng.integers(SBX, ONE_VARIABLE + 1, count), rng)

    def note_survivors(self, candidate_ids: list[int], members: Ints) -> None:
        left = set(members.tolist())
        for candidate_id in candidate_ids:
            if (operator := self._operators_used.pop(candidate_id, None)) is not None:
                self._survival[operator] += (
                    (candidate_id in left) - self._survival[operator]
                ) / SURVIVAL_MEMORY

    def state(self) -> dict[str, Any]:
        return {"survival": list(self._survival), "makers": list(self._operators_used.items())}

    def restore(self, state: dict[str, Any]) -> None:
        self._survival, self._operators_used = list(state["survival"]), dict(state["makers"])

    def _operators(self, candidate_ids: range, rng: np.random.Generator) -> Ints:
        weights = [rate + 1e-9 for rate in self._survival[:DE_NEAR]]
        spare = (1 - sum(LEAST_SHARES)) / sum(weights)
        ends = list(accumulate(LEAST_SHARES[k] + spare * weights[k] for k in range(DE_NEAR)))
        operators = [bisect(ends, rng.random()) for _ in candidate_ids]
        self._operators_used.update(zip(candidate_ids, operators, strict=True))
        return np.array(operators)


class UsersVariation(Variation):
    wants_tournaments = True

    def __init__(self, problem: Problem, settings: Settings, function: Callable[..., Any]) -> None:
        super().__init__(problem, settings)
        self._function = function

    def children(
        self, x: Floats, merit: Floats, candidate_ids: range, rng: np.random.Generator
    ) -> Floats:
        children = np.empty((len(candidate_ids), x.shape[1]))
        for child in children:
            one, other = parents(merit, rng.random(DRAWS_PER_CHILD))
            try:
                returned = self._function(*self._space.designs(x[[one, other]]), rng)
            except Exception as error:
                mark_as_users(error, "the variation raised this")
                raise
            child[:] = self._checked(returned)
        return children

    def _checked(self, returned: Any) -> Floats:
        if returned is None:
            raise ValueError("variation returned None, not a child")
        child = self._space.rows("what variation returned", returned)
        variables = self._problem.variables
        if child.shape != (variables,):
            raise ValueError(f"variation returned shape {child.shape}, not {variables} variables")
        if len(wrong := np.flatnonzero(misfits(child, self._problem))):
            k = wrong[0]
            raise ValueError(f"variation returned {child[k]}, which variable {k} cannot take")
        return child


def variation_for(problem: Problem, settings: Settings) -> Variation:
    if callable(settings.variation):
        return UsersVariation(problem, settings, settings.variation)
    return (AdaptiveVariation if settings.variation == ADAPTIVE else Variation)(problem, settings)
