"""The members of a population."""

from typing import Any, NamedTuple

import numpy as np

from hvdist.engine.pareto import ranks_of, undominated
from hvdist.inputs.arrays import Flags, Floats, Ints, padded
from hvdist.io.stored import packed, unpacked
from hvdist.kernels.dominance import count_dominators
from hvdist.problems.definition import Problem
from hvdist.runtime.monitor import Monitor

COMPARISONS_PER_TIME_CHECK = 10_000_000  # of two members: some tens of milliseconds


class Members(NamedTuple):
    """Some evaluated candidates, with a row for each."""

    x: Floats
    f: Floats  # to be minimised
    violation: Floats

    def stored(self) -> dict[str, str]:
        return {name: packed(array, "<f8") for name, array in self._asdict().items()}

    @classmethod
    def restored(cls, stored: dict[str, Any], variables: int, objectives: int) -> "Members":
        x, f, violation = (unpacked(stored[name], "<f8") for name in cls._fields)
        return cls(x.reshape(-1, variables), f.reshape(-1, objectives), violation)

    @classmethod
    def of(cls, rows: list[tuple[Floats, Floats, float]], problem: Problem) -> "Members":
        x, f, violation = (np.array([row[part] for row in rows], float) for part in range(3))
        return cls(x.reshape(-1, problem.variables), f.reshape(-1, problem.objectives), violation)

    def joined(self, other: "Members") -> "Members":
        return Members(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def only(self, rows: Ints | Flags) -> "Members":
        return Members(self.x[rows], self.f[rows], self.violation[rows])

    def once_each(self) -> "Members":
        """Without the repeats of any design."""
        return self.only(np.sort(np.unique(self.x, axis=0, return_index=True)[1]))

    def rows_within(self, limits: Floats) -> Flags:
        return np.asarray((self.f < limits[: self.f.shape[1]]).all(axis=1))

    @property
    def feasible(self) -> Floats:
        return self.f[self.violation == 0]

    def front(self, monitor: Monitor | None = None) -> "Members":
        """The members with the least violation that no other of those dominates."""
        best = np.flatnonzero(self.violation == self.violation.min(initial=np.inf))
        return self.only(best[undominated(self.f[best], monitor or Monitor(""))])


class Population:
    """The members, in the first `size` rows of its arrays. Objectives are padded and minimised.

    A newcomer takes the last row, and the last row takes the place of a member that leaves.
    `dominators` and `dominated` are valid only after `compare`.
    """

    def __init__(self, capacity: int, variables: int, objectives: int) -> None:
        self.objectives, self.dims = objectives, (0,) * objectives
        self.x = np.zeros((capacity, variables))
        self.f = np.zeros((capacity, padded(objectives)))
        self.violation = np.zeros(capacity)
        self.dominators, self.candidate_ids = np.zeros((2, capacity), np.int64)
        self.size = self.dominated = self.infeasible = self._compared = 0
        self._stride = max(1, COMPARISONS_PER_TIME_CHECK // capacity)

    @property
    def points(self) -> Floats:
        return self.f[: self.size]

    def members(self) -> Members:
        f = self.points[:, : self.objectives]
        return Members(self.x[: self.size].copy(), f.copy(), self.violation[: self.size].copy())

    def add(self, candidate_id: int, x: Floats, f: Floats, violation: float) -> None:
        row = self.size
        self.x[row], self.f[row, : self.objectives], self.violation[row] = x, f, violation
        self.candidate_ids[row] = candidate_id
        self.size += 1
        if violation > 0:
            self.infeasible += 1

    def compare(self, monitor: Monitor) -> None:
        """Count each member's dominators. If time runs out, the next call goes on from there."""
        for row in range(self._compared, self.size):
            self.dominated = count_dominators(self.f, self.dominators, row + 1, row, 1)
            self._compared = row + 1
            if self._compared % self._stride == 0:
                monitor.check()

    def ranks(self, monitor: Monitor) -> Ints:
        """Each member's non-dominated rank, from 0."""
        if not self.dominated:
            return np.zeros(self.size, np.int64)
        return ranks_of(self.points[:, : self.objectives], monitor)

    def remove(self, row: int) -> None:
        if self.dominated:
            self.dominated = count_dominators(self.f, self.dominators, self.size, row, -1)
        if self.infeasible and self.violation[row] > 0:
            self.infeasible -= 1
        self.size = self._compared = self.size - 1
        if row != self.size:
            for array in (self.x, self.f, self.violation, self.dominators, self.candidate_ids):
                array[row] = array[self.size]
