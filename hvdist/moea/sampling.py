"""The candidates that have no parents: the user's own, and uniform draws."""

from typing import Any

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.moea.settings import Settings
from hvdist.problems.definition import Problem, space_of


def initial_rows(problem: Problem, rows: list[list[Any]]) -> Floats:
    return space_of(problem).rows("initial", rows) if rows else np.empty((0, problem.variables))


def first_candidates(
    problem: Problem, settings: Settings, rng: np.random.Generator, start: int, count: int
) -> Floats:
    """`count` rows of the user's starting population from `start`, continued with uniform draws."""
    given = initial_rows(problem, (settings.initial or [])[start : start + count])
    return np.vstack([given, uniform_candidates(problem, rng, count - len(given))])


def uniform_candidates(problem: Problem, rng: np.random.Generator, count: int) -> Floats:
    return candidates_at(problem, rng.random((count, problem.variables)))


def candidates_at(problem: Problem, fractions: Floats) -> Floats:
    """The candidates at these fractions of each variable's range."""
    drawn = problem.lower + fractions * (problem.upper - problem.lower + problem.integer)
    for k in space_of(problem).logs:
        least, most = np.log([problem.lower[k], problem.upper[k] + problem.integer[k]])
        drawn[:, k] = np.exp(least + fractions[:, k] * (most - least))
    return np.where(problem.integer, np.floor(drawn), drawn).clip(problem.lower, problem.upper)
