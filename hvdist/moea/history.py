"""Hypervolume against evaluations, in bounded memory."""

from typing import Any

import numpy as np

from hvdist.engine.method_choice import hypervolume_is_quick
from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Floats
from hvdist.inputs.reference import reference_beyond
from hvdist.io.stored import packed, unpacked
from hvdist.kernels.estimates.rounds import StoppingRule
from hvdist.moea.checking_settings import grown_population
from hvdist.moea.front_volumes import volume_of
from hvdist.moea.settings import AUTO, Settings
from hvdist.problems.definition import Problem

MOST_RECORDS = 64  # enough for a smooth curve, and few enough to cost a run little
# Sub-boxes in an estimate: a few milliseconds, for an error of 0.1% or less.
HISTORY_SAMPLES = 20_000
MOST_FRONTS = 24  # at least half so many are kept, which still make a smooth curve
HistoryRow = tuple[int, float, float]  # evaluations, hypervolume and its standard error


def shared_reference(
    problem: Problem, history_ref: list[float] | None, selection_ref: Any
) -> list[float] | None:
    """The history's reference, if it is known before the run and so is the same for every seed."""
    if history_ref is not None:
        return history_ref
    if isinstance(selection_ref, list):
        return selection_ref
    if problem.ideal is None or problem.nadir is None:
        return None
    signs = np.where(problem.maximise, -1.0, 1.0)
    return _beyond(signs * [problem.ideal, problem.nadir], signs)


def _beyond(minimised: Floats, signs: Floats) -> list[float]:
    return (signs * reference_beyond(minimised.min(0), minimised.max(0))).tolist()


def unpack_fronts(stored: Any, objectives: int) -> list[tuple[int, Floats]] | None:
    if stored is None:
        return None
    return [(told, unpacked(text, "<f8").reshape(-1, objectives)) for told, text in stored]


class History:
    """Records at even intervals. When it is full, every other one goes and the interval doubles.

    Where exact values would slow the run, they are estimated if it `may_estimate`. If it may not,
    such a history is kept only if it was given a reference.

    A grid that does not know its reference until all its runs have ended sets `fronts` to a list.
    That gets some of the feasible populations themselves, to be measured then.
    """

    def __init__(self, problem: Problem, settings: Settings, signs: Floats) -> None:
        self._signs = signs
        grown = grown_population(problem, None)
        largest = grown if settings.first_population else settings.population
        self._affordable = hypervolume_is_quick(largest, problem.objectives)
        self._asked_for, self._seed = settings.history_ref is not None, settings.seed
        self.may_estimate = settings.rtol is not None or settings.algorithm == AUTO
        self.interval = settings.starting_population
        self.records: list[HistoryRow] = []
        self.fronts: list[tuple[int, Floats]] | None = None  # by evaluations, in the user's signs
        # In the user's signs. If there is none yet, the first feasible members will set it.
        self.ref = shared_reference(problem, settings.history_ref, settings.selection_ref)
        self._is_derived = self.ref is None

    @property
    def _wanted(self) -> bool:
        return self._affordable or self._asked_for or self.may_estimate

    def is_due(self, told: int) -> bool:
        return self._wanted and told % self.interval == 0 and not self.has(told)

    def record(self, told: int, feasible: Floats, workers: Workers) -> None:
        if self.ref is None and len(feasible):
            self.ref = _beyond(feasible, self._signs)
        self.records = self.ending_at(told, feasible, workers)
        if len(self.records) > MOST_RECORDS:
            self.interval *= 2
            self.records = [record for record in self.records if record[0] % self.interval == 0]
        if self.fronts is not None:
            step = self.interval
            while told > MOST_FRONTS * step:
                step *= 2
            earlier = (front for front in self.fronts if front[0] < told)
            first, *later = [*earlier, (told, self._signs * feasible)]
            self.fronts = [first, *(front for front in later if front[0] % step == 0)]

    def discard(self, limits: Floats) -> None:
        """Start again if a value that reaches these limits has set the reference."""
        if self._is_derived and self.ref is not None and (self._signs * self.ref >= limits).any():
            self.ref, self.records = None, []

    def ending_at(self, told: int, feasible: Floats, workers: Workers) -> list[HistoryRow]:
        """The records, with that of these points as the last."""
        if not self._wanted:
            return self.records
        volume = stderr = 0.0
        if self.ref is not None:
            effort = None
            if self.may_estimate and not self._affordable:
                effort = StoppingRule((self._seed + told) % 2**63, 0.0, float(HISTORY_SAMPLES))
            volume, stderr = volume_of(feasible, self._signs * self.ref, effort, workers)
        return [*(r for r in self.records if r[0] < told), (told, volume, stderr)]

    def state(self) -> dict[str, Any]:
        fronts = None
        if self.fronts is not None:
            fronts = [(told, packed(front, "<f8")) for told, front in self.fronts]
        return {
            "interval": self.interval,
            "records": self.records,
            "ref": self.ref,
            "fronts": fronts,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.interval, self.ref = state["interval"], state["ref"]
        self.records = [tuple(record) for record in state["records"]]
        self.fronts = unpack_fronts(state["fronts"], len(self._signs))

    def has(self, told: int) -> bool:
        return bool(self.records) and self.records[-1][0] == told
