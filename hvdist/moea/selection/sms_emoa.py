"""SMS-EMOA (Beume, Naujoks and Emmerich, 2007): the least contributor of the last front leaves.

With `dominance_count`, a dominated member is chosen by its number of dominators instead, which is
the paper's variant. The paper's reference, the worst values plus 1, is `selection_ref="worst+1"`.
Our default scales with the population's ranges, so that units do not matter.
"""

import numpy as np

from hvdist.engine.incremental_contributions import IncrementalContributions
from hvdist.inputs.arrays import Ints
from hvdist.moea.population import Population
from hvdist.moea.selection.base import Selection

# Members. With more, it will be long before there is one front, so contributions are not kept up.
FEW_DOMINATED = 4


class SmsEmoa(Selection):
    _incremental: IncrementalContributions | None = None  # of the population without its newcomer

    def forget(self) -> None:
        self._incremental = None

    def losers(self, population: Population, count: int, step: int) -> list[int]:
        if population.dominated:
            return self._without_ranking(population, self._worst_of_last_front(population, step))
        self.place_reference(population)
        row = self.outsider(population.points)
        if row < 0:
            row = self._least_of_all(population, step)
        elif row != population.size - 1:
            self.forget()
        return [row]

    def _worst_of_last_front(self, population: Population, step: int) -> int:
        dominators = population.dominators[: population.size]
        if population.dominated == 1:
            return int(dominators.argmax())
        ranks = population.ranks(self.workers.monitor)
        front = np.flatnonzero(ranks == ranks.max())
        if self.settings.dominance_count or len(front) == 1:
            return int(front[dominators[front].argmax()])
        self.place_reference(population)
        row = self.outsider(population.f[front])
        return int(front[row if row >= 0 else self._least_of_front(population, front, step)])

    def _least_of_front(self, population: Population, front: Ints, step: int) -> int:
        return int(self.incremental(population.f[front], step).least()[0])

    def _least_of_all(self, population: Population, step: int) -> int:
        if self.is_raced(population.size):
            return self.raced_out(population.points, 1, step)[0]
        # It is taken out meanwhile, so that it is not kept half updated if time runs out.
        incremental, self._incremental = self._incremental, None
        if incremental is None:
            incremental = self.exact_contributions(population.points)
        else:
            incremental.append(population.f[population.size - 1])
        row = int(incremental.least()[0])
        incremental.remove(row)
        self._incremental = incremental
        return row

    def _without_ranking(self, population: Population, row: int) -> list[int]:
        """Remove a row that was not chosen by its contribution, and update the contributions."""
        if row == population.size - 1:
            return [row]
        incremental, self._incremental = self._incremental, None
        newcomer = population.f[population.size - 1]
        inside = (newcomer < self.ref)[: self.objectives].all()
        if incremental is not None and inside and population.dominated <= FEW_DOMINATED:
            incremental.append(newcomer)
            incremental.remove(row)
            self._incremental = incremental
        return [row]
