"""Adaptive IBEA (Zitzler and Künzli, 2004), with the hypervolume-difference indicator.

A member's pressure is minus the paper's fitness, so the member under most pressure leaves.
"""

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.kernels.search.ibea_fitness import pressures
from hvdist.kernels.search.reference_point import extent
from hvdist.moea.population import Population
from hvdist.moea.selection.base import Selection


class Ibea(Selection):
    steady = False

    def merit(self, population: Population) -> Floats:
        pressure = self._pressures(population).sum(axis=0)
        return np.column_stack([population.violation[: population.size], pressure])

    def losers(self, population: Population, count: int, step: int) -> list[int]:
        matrix = self._pressures(population)
        pressure, losers = matrix.sum(axis=0), []
        for _ in range(count):
            self.workers.monitor.check()
            worst = int(pressure.argmax())
            losers.append(worst)
            # Terms span many powers of ten, so where one dwarfs the rest they are added afresh.
            swamped = np.flatnonzero(matrix[worst] > pressure / 2)
            pressure -= matrix[worst]
            matrix[worst] = 0
            pressure[swamped] = matrix[:, swamped].sum(axis=0)
            pressure[losers] = -np.inf
        return losers

    def _pressures(self, population: Population) -> Floats:
        """The matrix of `pressures`, with the reference one span beyond the worst values."""
        f = population.points[:, : self.objectives]
        _, worst, span = extent(population.points, self._seen, self._stretch)
        sides = 1 + (worst - f) / np.where(span > 0, span, 1.0)
        return self.workers.monitor.run_interruptibly(
            len(f) ** 2 // 20, pressures, sides, self.settings.kappa
        )
