"""The members of a population."""

import numpy as np

from hvdist.arrays import Floats, Ints, padded
from hvdist.kernels.dominance import count_dominators, ranks_of


class Population:
    """The first `size` rows of its arrays. Objectives are padded, and turned to be minimised.

    A newcomer takes the last row, and the last row takes the place of a member that leaves.
    """

    def __init__(self, capacity: int, variables: int, objectives: int) -> None:
        self.objectives, self.shape = objectives, (0,) * objectives
        self.x = np.zeros((capacity, variables))
        self.f = np.zeros((capacity, padded(objectives)))
        self.violation = np.zeros(capacity)
        self.dominators = np.zeros(capacity, np.int64)
        self.size = self.dominated = self.infeasible = 0

    @property
    def points(self) -> Floats:
        return self.f[: self.size]

    def ranks(self) -> Ints:
        return ranks_of(self.f, self.dominators[: self.size])

    def add(self, x: Floats, f: Floats, violation: float) -> None:
        row = self.size
        self.x[row], self.f[row, : self.objectives], self.violation[row] = x, f, violation
        self.size += 1
        self.infeasible += violation > 0
        self.dominated = count_dominators(self.f, self.dominators, self.size, row, 1)

    def remove(self, row: int) -> None:
        if self.dominated:
            self.dominated = count_dominators(self.f, self.dominators, self.size, row, -1)
        if self.infeasible:
            self.infeasible -= bool(self.violation[row] > 0)
        self.size -= 1
        if row != self.size:
            for array in (self.x, self.f, self.violation, self.dominators):
                array[row] = array[self.size]
