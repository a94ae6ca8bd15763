"""The training set of the models: a bounded part of a run's evaluations."""

from typing import Any

import numpy as np

from hvdist.inputs.arrays import Floats, Ints
from hvdist.io.stored import packed, unpacked
from hvdist.problems.definition import Problem

# Evaluations that the models learn from, at a cubic cost, and points kept of the front. They bound
# a choice to some tens of milliseconds.
MOST_ROWS, MOST_ON_THE_FRONT = 140, 500
FEW_OUTPUTS = 10  # with more outputs than this there are fewer rows, for about the same work
CONSTRAINTS = 16  # columns; further constraints share them, and the greater value counts
# By their keys in a checkpoint.
_STORED_ARRAYS = {
    "tickets": "candidate_ids",
    **{name: name for name in ("x", "outputs", "front", "least_violation")},
}


class TrainingSet:
    """The variables and outputs of some evaluations. NaN is a missing output.

    A row of `outputs` has the minimised objectives, then the constraints, and last 1 if the
    evaluation failed or else -1. That last value is modelled like any other constraint.
    """

    def __init__(self, problem: Problem) -> None:
        self.objectives = problem.objectives
        self.candidate_ids: Floats = np.empty(0)
        self.x: Floats = np.empty((0, problem.variables))
        self.outputs: Floats = np.empty((0, problem.objectives + CONSTRAINTS + 1))
        self.front = np.empty((0, problem.objectives))  # the latest feasible, undominated points
        self.least_violation = np.full(1, np.inf)

    @property
    def worked(self) -> int:
        return int((self.outputs[:, -1] < 0).sum())

    def add(
        self, candidate_id: int, x: Floats, f: Floats | None, violation: float, constraints: Floats
    ) -> bool:
        """Add an evaluation, and say if it is progress: on the front, or the least infeasible
        yet."""
        row = np.append(np.full(self.outputs.shape[1] - 1, np.nan), 1.0 if f is None else -1.0)
        if f is not None:
            row[: self.objectives] = f
            columns = self.objectives + np.arange(len(constraints)) % CONSTRAINTS
            np.fmax.at(row, columns, np.where(np.isfinite(constraints), constraints, np.nan))
        self.candidate_ids, self.x = (
            np.append(self.candidate_ids, candidate_id),
            np.vstack([self.x, x]),
        )
        self.outputs = np.vstack([self.outputs, row])
        if f is None:
            return False
        is_nearer = bool(violation < self.least_violation[0])
        self.least_violation = np.minimum(self.least_violation, violation)
        if violation or (self.front <= f).all(axis=1).any():
            return is_nearer
        self.front = np.vstack([self.front[(self.front < f).any(axis=1)], f])[-MOST_ON_THE_FRONT:]
        return True

    def discard(self, limits: Floats) -> None:
        """Turn the rows that reach these limits into failures."""
        limits = limits[: self.objectives + CONSTRAINTS]
        failed = (self.outputs[:, : len(limits)] >= limits).any(axis=1)
        self.outputs[failed, :-1], self.outputs[failed, -1] = np.nan, 1.0
        self.front = self.front[(self.front < limits[: self.objectives]).all(axis=1)]

    def trim(self, members: Ints) -> None:
        """Drop the oldest rows. Those of the ids `members` stay longer.

        They never displace the latest rows, which show where the models were wrong.
        """
        modelled = self.objectives + (self.outputs[:, self.objectives :] > 0).any(axis=0).sum()
        most = int(MOST_ROWS * min(1.0, np.sqrt(FEW_OUTPUTS / modelled)))
        while len(self.x) > most:
            oldest = np.isin(self.candidate_ids[: most * 3 // 4], members).argmin()
            self.candidate_ids, self.x, self.outputs = (
                np.delete(array, oldest, axis=0)
                for array in (self.candidate_ids, self.x, self.outputs)
            )

    def state(self) -> dict[str, Any]:
        return {key: packed(getattr(self, name), "<f8") for key, name in _STORED_ARRAYS.items()}

    def restore(self, state: dict[str, Any]) -> None:
        for key, name in _STORED_ARRAYS.items():
            columns = getattr(self, name).shape[1:]
            setattr(self, name, unpacked(state[key], "<f8").reshape(-1, *columns))
