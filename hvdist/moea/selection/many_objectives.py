"""`auto`'s selection in many objectives, where points far from the front are often undominated."""

from hvdist.inputs.arrays import Ints
from hvdist.kernels.search.outliers import nearest_first, outlier_and_margin
from hvdist.kernels.search.reference_point import WORST
from hvdist.moea.population import Population
from hvdist.moea.selection.sms_emoa import SmsEmoa

MANY = 4  # objectives, from which dominance no longer removes the members far from the front


class ManyObjectives(SmsEmoa):
    def losers(self, population: Population, count: int, step: int) -> list[int]:
        row, margin = outlier_and_margin(population.points, self._seen[WORST])
        if row >= 0:
            return self._without_ranking(population, row)
        if self._margin:
            self._margin = margin
        return super().losers(population, count, step)

    def nearest_first(self, population: Population) -> tuple[Ints, float]:
        return nearest_first(population.points, self._seen[WORST])
