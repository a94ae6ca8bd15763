"""FV-MOEA (Jiang, Zhang, Ong, Zhang and Tan, 2015, Algorithms 1 and 2).

A batch of offspring joins, and whole fronts leave. From the last front, least contributors then
leave one by one, and each gives the others the volume that it shared with them. Those updates are
in incremental_contributions.py. Unlike the paper's, they keep bounds, so rounding never builds up.
"""

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.moea.population import Population
from hvdist.moea.selection.base import Selection


class FvMoea(Selection):
    steady = False

    def merit(self, population: Population) -> Floats:
        ranks = population.ranks(self.workers.monitor)
        return np.column_stack([population.violation[: population.size], ranks])

    def losers(self, population: Population, count: int, step: int) -> list[int]:
        ranks = population.ranks(self.workers.monitor)
        cut = np.sort(ranks)[-count]
        losers: list[int] = np.flatnonzero(ranks > cut).tolist()
        front = np.flatnonzero(ranks == cut)
        if len(losers) + len(front) == count:
            return losers + front.tolist()
        self.place_reference(population)
        while len(losers) < count and (row := self.outsider(population.f[front])) >= 0:
            self.workers.monitor.check()
            losers.append(int(front[row]))
            front = np.delete(front, row)
        points, count = population.f[front], count - len(losers)
        if self.is_raced(len(front)):
            return losers + front[self.raced_out(points, count, step)].tolist()
        return losers + front[self.exact_contributions(points).remove_least(count)].tolist()
