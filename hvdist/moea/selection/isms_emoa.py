"""iSMS-EMOA (Menchaca-Mendez and Coello Coello, 2013, Algorithm 1).

Only the newcomer, its nearest neighbour and some random members compete to stay. The paper never
uses dominance. We use it only to break the tie among dominated rivals, which all contribute
nothing.
"""

import numpy as np

from hvdist.moea.population import Population
from hvdist.moea.selection.base import Selection


class IsmsEmoa(Selection):
    def losers(self, population: Population, count: int, step: int) -> list[int]:
        points, newcomer = population.points, population.size - 1
        gaps = points[:newcomer] - points[newcomer]
        gaps /= np.abs(gaps).max() or 1.0
        nearest = int((gaps * gaps).sum(axis=1).argmin())
        drawn = self.generator(step).permutation(newcomer)[: self.settings.random_members + 1]
        rivals = np.array(
            [newcomer, nearest, *drawn[drawn != nearest][: self.settings.random_members]]
        )

        self.place_reference(population)
        if (row := self.outsider(points[rivals])) >= 0:
            return [int(rivals[row])]
        dominators = population.dominators[rivals]
        if dominators.any():  # these all contribute nothing, and the most dominated is the worst
            return [int(rivals[dominators.argmax()])]
        if self.outsider(points) < 0:
            return [int(self.incremental(points, step).least_among(rivals)[0])]
        inside = np.flatnonzero((points < self.ref)[:, : self.objectives].all(axis=1))
        least = self.incremental(points[inside], step).least_among(np.searchsorted(inside, rivals))
        return [int(inside[least[0]])]
