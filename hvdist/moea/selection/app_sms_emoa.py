"""appSMS-EMOA: SMS-EMOA with contributions counted on uniform samples of the population's box.

It is a baseline in Menchaca-Mendez and Coello Coello (2013). Here the samples are not drawn for
every step, but once a generation and whenever a member passes the reference. Between draws, the
samples that a member covers are kept as bits, so a step costs one pass over them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hvdist.inputs.arrays import Floats, Ints
from hvdist.moea.population import Population
from hvdist.moea.selection.sms_emoa import SmsEmoa

Bits = NDArray[np.uint64]


class AppSmsEmoa(SmsEmoa):
    # In ranges; a wide margin is covered many times over, and its samples tell nothing.
    margin = 0.1
    _drawn: tuple[int, list[float]] | None = None  # the step, and the box's lower corner
    _samples: Floats | None = None  # a row for each objective
    _covers: dict[bytes, Bits]

    def state(self) -> dict[str, Any]:
        return super().state() | {"drawn": self._drawn}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._drawn = state["drawn"]

    def place_reference(self, population: Population) -> None:
        """The reference moves only with the samples, or to let a newcomer in."""
        inside = (population.points < self.ref)[:, : self.objectives].all()
        if not inside and not self._fixed:
            self._drawn = None

    def _least_of_all(self, population: Population, step: int) -> int:
        return self._least_of_front(population, np.arange(population.size), step)

    def _least_of_front(self, population: Population, front: Ints, step: int) -> int:
        points = population.points[:, : self.objectives]
        if self._drawn is None or step >= self._drawn[0] + self.settings.population:
            super().place_reference(population)
            self._drawn, self._samples = (step, points.min(axis=0).tolist()), None
        if self._samples is None:
            low = np.array(self._drawn[1])[:, None]
            fractions = self.generator(self._drawn[0]).random(
                (self.objectives, self.settings.samples)
            )
            self._samples, self._covers = low + fractions * (self.ref[: len(low), None] - low), {}
        covers = np.array([self._covered_by(point) for point in points[front]])
        twice = np.bitwise_or.reduce(covers[1:] & np.bitwise_or.accumulate(covers[:-1]))
        alone, at_all = (np.bitwise_count(bits).sum(axis=1) for bits in (covers & ~twice, covers))
        return int(np.lexsort((at_all, alone))[0])

    def _covered_by(self, point: Floats) -> Bits:
        key = point.tobytes()
        if key not in self._covers:
            assert self._samples is not None
            self.workers.monitor.check()
            packed = np.packbits((self._samples >= point[:, None]).all(axis=0)).tobytes()
            self._covers[key] = np.frombuffer(packed + bytes(-len(packed) % 8), np.uint64)
        return self._covers[key]
