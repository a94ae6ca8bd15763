"""The three ways in which a run gets children: classic, adaptive, and a user's function."""

from bisect import bisect
from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.engine.foreign import as_floats
from hvdist.moea.operators import (
    CLASSIC,
    DE_NEAR,
    DRAWS_PER_CHILD,
    DRAWS_PER_VARIABLE,
    ONE_VARIABLE,
    SBX,
    offspring,
    parents,
)
from hvdist.moea.settings import ADAPTIVE, Settings, misfits
from hvdist.problems.definition import Problem

# The shares of SBX, DE_MOST, DE_FEW and DE_NEAR, however they fare. The last gets no more: its
# small steps survive so often that it would crowd out all exploring.
LEAST_SHARES = (0.1, 0.05, 0.05, 0.2)
ONE_VARIABLE_SHARE = 0.65
EARLY = 50  # evaluations for each variable
MEMORY = 50  # children of an operator, over which its survival rate is averaged


class Variation:
    """SBX and polynomial mutation (Deb and others). Children are numbered by tickets."""

    wants_tournaments = False

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem = problem
        self._bounds = np.array([problem.lower, problem.upper, problem.integer], float)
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
        self, x: Floats, merit: Floats, tickets: range, rng: np.random.Generator
    ) -> Floats:
        """The parents are among the first rows of `x`: those that have a row of `merit`."""
        return self._made(x, merit, self._operators(tickets, rng), rng)

    def children_of_few(
        self, x: Floats, few: int, tickets: range, rng: np.random.Generator
    ) -> Floats:
        """Of any among the first `few` rows."""
        return self.children(x, np.empty((few, 0)), tickets, rng)

    def trials(self, x: Floats, merit: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Children for a model to choose from, of which no account is kept."""
        return self.children(x, merit, range(count), rng)

    def judge(self, tickets: list[int], members: Ints) -> None:
        """These have met their first selection, or failed. `members` are the tickets now left."""

    def state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        pass

    def _operators(self, tickets: range, rng: np.random.Generator) -> Ints:
        return np.array([CLASSIC] * len(tickets))

    def _made(self, x: Floats, merit: Floats, operators: Ints, rng: np.random.Generator) -> Floats:
        draws = rng.random((len(operators), self._draws))
        return offspring(x, merit, self._bounds, self._rates, operators, draws)


class AdaptiveVariation(Variation):
    """Each operator makes children in proportion to the share of its recent ones that survived."""

    wants_tournaments = True

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self._survival = [0.5] * len(LEAST_SHARES)
        self._makers: dict[int, int] = {}  # the operator of each child that is not yet judged

    def children_of_few(
        self, x: Floats, few: int, tickets: range, rng: np.random.Generator
    ) -> Floats:
        """A few parents soon share one local optimum. A long step in a single variable can leave
        it, and keep what the others have reached. Early in a run it would only be slow."""
        is_early = tickets[0] < EARLY * self._problem.variables
        steps = 0 if is_early else rng.binomial(len(tickets), ONE_VARIABLE_SHARE)
        operators = np.array([*[ONE_VARIABLE] * steps, *self._operators(tickets[steps:], rng)])
        return self._made(x, np.empty((few, 0)), operators, rng)

    def trials(self, x: Floats, merit: Floats, count: int, rng: np.random.Generator) -> Floats:
        return self._made(x, merit, rng.integers(SBX, ONE_VARIABLE + 1, count), rng)

    def judge(self, tickets: list[int], members: Ints) -> None:
        left = set(members.tolist())
        for ticket in tickets:
            if (maker := self._makers.pop(ticket, None)) is not None:
                self._survival[maker] += ((ticket in left) - self._survival[maker]) / MEMORY

    def state(self) -> dict[str, Any]:
        return {"survival": list(self._survival), "makers": list(self._makers.items())}

    def restore(self, state: dict[str, Any]) -> None:
        self._survival, self._makers = list(state["survival"]), dict(state["makers"])

    def _operators(self, tickets: range, rng: np.random.Generator) -> Ints:
        weights = [rate + 1e-9 for rate in self._survival[:DE_NEAR]]
        spare = (1 - sum(LEAST_SHARES)) / sum(weights)
        ends = list(accumulate(LEAST_SHARES[k] + spare * weights[k] for k in range(DE_NEAR)))
        operators = [bisect(ends, rng.random()) for _ in tickets]
        self._makers.update(zip(tickets, operators, strict=True))
        return np.array(operators)


class UsersVariation(Variation):
    wants_tournaments = True

    def __init__(self, problem: Problem, settings: Settings, function: Callable[..., Any]) -> None:
        super().__init__(problem, settings)
        self._function = function

    def children(
        self, x: Floats, merit: Floats, tickets: range, rng: np.random.Generator
    ) -> Floats:
        children = np.empty((len(tickets), x.shape[1]))
        for child in children:
            one, other = parents(merit, rng.random(DRAWS_PER_CHILD))
            try:
                returned = self._function(x[one].copy(), x[other].copy(), rng)
            except Exception as error:
                error.__dict__["from_users_function"] = True
                raise
            child[:] = self._checked(returned)
        return children

    def _checked(self, returned: Any) -> Floats:
        if returned is None:
            raise ValueError("variation returned None, not a child")
        child, variables = as_floats("what variation returned", returned), self._problem.variables
        if child.shape != (variables,):
            raise ValueError(f"variation returned shape {child.shape}, not {variables} variables")
        for k in np.flatnonzero(misfits(child, self._problem)):
            raise ValueError(f"variation returned {child[k]}, which variable {k} cannot take")
        return child


def variation_for(problem: Problem, settings: Settings) -> Variation:
    if callable(settings.variation):
        return UsersVariation(problem, settings, settings.variation)
    return (AdaptiveVariation if settings.variation == ADAPTIVE else Variation)(problem, settings)
