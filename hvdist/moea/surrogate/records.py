"""What the models learn from: a bounded part of a run's evaluations."""

from typing import Any

import numpy as np

from hvdist.arrays import Floats, Ints
from hvdist.io.stored import packed, unpacked
from hvdist.problems.definition import Problem
from hvdist.problems.function import violation_of

MOST_ROWS, MOST_ON_THE_FRONT = 140, 500
FEW_OUTPUTS = 10  # with more to be modelled there are fewer rows, for about the same work
CONSTRAINTS = 16  # columns; further constraints share them, and the greater value counts
_STORED = ("tickets", "x", "outputs", "front", "least_violation")


class Records:
    """A row of `outputs` has the objectives, to be minimised; the constraints; and last 1 if the
    evaluation failed, or else -1, which is a constraint like the others. NaN is a missing value.
    """

    def __init__(self, problem: Problem) -> None:
        self.objectives = problem.objectives
        self.tickets: Floats = np.empty(0)
        self.x: Floats = np.empty((0, problem.variables))
        self.outputs: Floats = np.empty((0, problem.objectives + CONSTRAINTS + 1))
        self.front = np.empty((0, problem.objectives))  # the latest feasible, undominated points
        self.least_violation = np.full(1, np.inf)

    @property
    def worked(self) -> int:
        return int((self.outputs[:, -1] < 0).sum())

    def add(self, ticket: int, x: Floats, f: Floats | None, constraints: Floats) -> bool:
        """Returns whether it is progress: on the front, or less infeasible than any before."""
        row = np.append(np.full(self.outputs.shape[1] - 1, np.nan), 1.0 if f is None else -1.0)
        if f is not None:
            row[: self.objectives] = f
            columns = self.objectives + np.arange(len(constraints)) % CONSTRAINTS
            np.fmax.at(row, columns, np.where(np.isfinite(constraints), constraints, np.nan))
        self.tickets, self.x = np.append(self.tickets, ticket), np.vstack([self.x, x])
        self.outputs = np.vstack([self.outputs, row])
        if f is None:
            return False
        violation = violation_of(constraints[None])[0]
        is_nearer = bool(violation < self.least_violation[0])
        self.least_violation = np.minimum(self.least_violation, violation)
        if violation or (self.front <= f).all(axis=1).any():
            return is_nearer
        self.front = np.vstack([self.front[(self.front < f).any(axis=1)], f])[-MOST_ON_THE_FRONT:]
        return True

    def trim(self, members: Ints) -> None:
        """The oldest rows go. The tickets of `members` stay longer, but not at the cost of the
        latest rows, which show where the models were wrong."""
        modelled = self.objectives + (self.outputs[:, self.objectives :] > 0).any(axis=0).sum()
        most = int(MOST_ROWS * min(1.0, np.sqrt(FEW_OUTPUTS / modelled)))
        while len(self.x) > most:
            oldest = np.isin(self.tickets[: most * 3 // 4], members).argmin()
            self.tickets, self.x, self.outputs = (
                np.delete(array, oldest, axis=0) for array in (self.tickets, self.x, self.outputs)
            )

    def state(self) -> dict[str, Any]:
        return {name: packed(getattr(self, name), "<f8") for name in _STORED}

    def restore(self, state: dict[str, Any]) -> None:
        for name in _STORED:
            columns = getattr(self, name).shape[1:]
            setattr(self, name, unpacked(state[name], "<f8").reshape(-1, *columns))
