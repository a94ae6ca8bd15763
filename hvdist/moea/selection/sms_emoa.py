"""SMS-EMOA (Beume, Naujoks and Emmerich): the least contributor of the last front leaves."""

import numpy as np

from hvdist.arrays import Ints
from hvdist.engine.ledger import Ledger
from hvdist.moea.population import Population
from hvdist.moea.selection.base import Selection

FEW_DOMINATED = 4  # with more, it will be long before there is one front and the ledger is needed


class SmsEmoa(Selection):
    _ledger: Ledger | None = None  # of the population without its newcomer

    def forget(self) -> None:
        self._ledger = None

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
        ranks = population.ranks(self.workers.watch)
        front = np.flatnonzero(ranks == ranks.max())
        if self.settings.dominance_count or len(front) == 1:
            return int(front[dominators[front].argmax()])
        self.place_reference(population)
        row = self.outsider(population.f[front])
        return int(front[row if row >= 0 else self._least_of_front(population, front, step)])

    def _least_of_front(self, population: Population, front: Ints, step: int) -> int:
        return int(self.ledger(population.f[front], step).least()[0])

    def _least_of_all(self, population: Population, step: int) -> int:
        if self.is_raced(population.size):
            return self.raced_out(population.points, 1, step)[0]
        ledger, self._ledger = self._ledger, None  # not kept half updated, if time runs out
        if ledger is None:
            ledger = self.exact_ledger(population.points)
        else:
            ledger.append(population.f[population.size - 1])
        row = int(ledger.least()[0])
        ledger.remove(row)
        self._ledger = ledger
        return row

    def _without_ranking(self, population: Population, row: int) -> list[int]:
        """A loser that the ledger did not choose, and must be told of."""
        if row == population.size - 1:
            return [row]
        ledger, self._ledger = self._ledger, None
        newcomer = population.f[population.size - 1]
        inside = (newcomer < self.ref)[: self.objectives].all()
        if ledger is not None and inside and population.dominated <= FEW_DOMINATED:
            ledger.append(newcomer)
            ledger.remove(row)
            self._ledger = ledger
        return [row]
