"""Whether a stored run belongs to a problem as it is now: its points are evaluated again."""

from collections.abc import Callable
from itertools import count

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.moea.evaluation import Evaluator
from hvdist.moea.failures import headline_of
from hvdist.moea.result import Result, held_rows
from hvdist.moea.run_state import QueuedResult, row_of
from hvdist.moea.witnesses import Witness, Witnesses
from hvdist.problems.definition import DEFINITION, Problem, function_of
from hvdist.problems.function import NO_VALUES

CHECK_SECONDS, CHECK_SHARE = 1.0, 0.02  # it takes up to the first, or this share of the run's time
# A row alone may be rounded otherwise than in a batch: in double precision, and in single.
SAME_DOUBLE, SAME_SINGLE = 1e-9, 1e-5
# Standard deviations by which a noisy value may be off, since a front holds the luckiest of many.
NOISE_REACH = 5.0
# A spread that is taken from n pairs is too small by the factor ODDS ** (1 / n) once in so many.
NOISE_ODDS = 1000.0
FEWEST_PAIRS, MOST_PAIRS = 3, 6  # that are evaluated while a noisy function is in doubt
SPARE_FAILURES = 3  # of stored points, that a function which often failed is allowed


def refusal(place: object, problem: Problem, change: str) -> ValueError:
    return ValueError(
        f"{place} holds a run of {problem.name} with other data: a stored point {change}. It is "
        "left as it is, so choose another folder, or give ignore_changed_data=True "
        "(--ignore-changed-data) to go on regardless"
    )


def _points_of(result: Result, witnesses: Witnesses) -> tuple[list[Witness], int]:
    """The points in the order of trying, and how many of the first are best in an objective."""
    front = [
        Witness(*row, NO_VALUES)
        for row in zip(held_rows(result, result.x), result.f, result.violation, strict=True)
    ]
    points = witnesses.points if witnesses.front_is_foreign or not front else front
    if not points:
        return [], 0
    signs = np.where(result.settings["maximise"], -1.0, 1.0)
    best = dict.fromkeys((signs * [point.f for point in points]).argmin(axis=0).tolist())
    order = np.random.default_rng(0).permutation(len(points)).tolist()  # to cover all of it soon
    rest = [points[row] for row in order if row not in best]
    others = [] if points is witnesses.points else witnesses.points[::-1]
    return [points[row] for row in best] + others[:1] + rest + others[1:], len(best)


def _values_of(point: Witness | QueuedResult, constraints: bool) -> Floats:
    return np.array([*point.f, point.violation, *(point.constraints if constraints else ())])


class _Noise:
    """Stored values beside two new ones each."""

    def __init__(self, rounding: Floats) -> None:
        self._rounding = rounding
        self.triples: list[Floats] = []

    def excess(self) -> float:
        """How far the new values are from the stored ones, in spreads of the new."""
        old, one, other = np.transpose(self.triples, (1, 0, 2)) / 4  # so that nothing overflows
        shift = np.hypot.reduce(one + other - 2 * old, initial=0) / 2
        spread = np.hypot.reduce(one - other, initial=0) / np.sqrt(2)
        return float(np.max(shift / np.maximum(spread, self._rounding)))

    @property
    def is_in_doubt(self) -> bool:
        return 0 < len(self.triples) < MOST_PAIRS and self.excess() > NOISE_REACH

    @property
    def has_changed(self) -> bool:
        pairs = len(self.triples)
        return pairs >= FEWEST_PAIRS and self.excess() > NOISE_REACH * NOISE_ODDS ** (1 / pairs)


class ValueCheck:
    def __init__(self, problem: Problem, evaluator: Evaluator, most_seconds: float) -> None:
        self._function, self._evaluator = function_of(problem), evaluator
        self._most_seconds = most_seconds
        self._seconds = self._last_seconds = 0.0

    def _evaluate(self, x: Floats) -> QueuedResult:
        """A failure gets a second try."""
        for _ in range(2):
            self._evaluator.submit_first(0, x)
            attempt = self._evaluator.collect()[1]
            self._seconds, self._last_seconds = self._seconds + attempt.seconds, attempt.seconds
            if (found := row_of(attempt, 0)).fault is None:
                break
        return found

    def _equality_for(self, points: list[Witness]) -> tuple[Callable[..., bool], Floats]:
        stored = np.array([_values_of(point, False) for point in points])
        with np.errstate(over="ignore"):
            is_single = np.array_equal(stored[:, :-1], stored[:, :-1].astype(np.float32))
        share = SAME_SINGLE if is_single and self._function.vectorised else SAME_DOUBLE
        typical = np.median(np.abs(stored), axis=0)  # for values that are near 0 by cancelling

        def are_equal(one: Floats, other: Floats) -> bool:
            if len(one) != len(other):
                return False
            sizes = np.append(typical, np.zeros(len(one) - len(typical)))
            return bool(np.isclose(one, other, share, share * sizes).all())

        return are_equal, share * typical + 1e-300

    def change_since(self, result: Result, witnesses: Witnesses) -> str:
        """What a stored point does now, in words; empty if nothing has changed."""
        points, best = _points_of(result, witnesses)
        if not points:
            return ""
        needed = 1 if result.settings[DEFINITION] == self._function.digest() else best
        if self._function.constraints is not None and len(points) > best:
            points.insert(needed, points.pop(best))  # the front does not show a looser constraint
            needed += 1
        allowed = min(max(CHECK_SECONDS, CHECK_SHARE * result.seconds), self._most_seconds)
        deadline, (are_equal, rounding) = self._seconds + allowed, self._equality_for(points)
        noise, compared, change = _Noise(rounding), 0, ""
        for turn in count():
            has_time = self._seconds + self._last_seconds < deadline
            is_wanted = turn < len(points) and (has_time or compared < needed)
            if noise.has_changed or not (is_wanted or noise.is_in_doubt):
                break
            point = points[turn % len(points)]
            has_constraints = bool(len(point.constraints))
            tries = [self._evaluate(point.x)]
            old, new = _values_of(point, has_constraints), _values_of(tries[0], has_constraints)
            if tries[0].fault is None and (noise.triples or not are_equal(new, old)):
                tries.append(self._evaluate(point.x))
            if fault := tries[-1].fault:
                change = f"now fails ({headline_of(fault)})"
                if not result.failed or turn - 2 * compared >= SPARE_FAILURES:
                    return change
                continue
            compared += 1
            if len(tries) == 2:
                change = f"had the values {_shown(old, point)}, and now has {_shown(new, point)}"
                again = _values_of(tries[1], has_constraints)
                if not noise.triples and are_equal(new, again):
                    return change
                noise.triples.append(np.array([v[: len(rounding)] for v in (old, new, again)]))
        return change if noise.has_changed or not compared else ""


def _shown(values: Floats, point: Witness) -> str:
    objectives = len(point.f)
    f, violation, g = values[:objectives], values[objectives], values[objectives + 1 :]
    if len(g):
        return f"{f.tolist()} with constraints {g.tolist()}"
    return f"{f.tolist()} with violation {violation}" if violation else str(f.tolist())
