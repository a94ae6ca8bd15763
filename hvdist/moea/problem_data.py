"""Whether a stored run was made with the data that its problem has now.

A run's settings hold a hash of the problem's source only. `partial(f, load=1)` and
`partial(f, load=1000)` share that, so a run also stores fingerprints of the data, and one of its
evaluations. Where the fingerprints differ, that evaluation is made again, and decides.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import Floats
from hvdist.errors import cause_of, warn
from hvdist.moea.timed_function import calling
from hvdist.monitor import Monitor
from hvdist.problems.definition import Problem, function_of
from hvdist.problems.fingerprint import fingerprint
from hvdist.problems.function import Attempt

# The first and the latest; a function that counts its calls has a new one each time.
FINGERPRINTS_KEPT = 8
SAME_VALUES_RTOL = 1e-9  # a row alone may be rounded differently from one in a batch
WAY_OUT = "or give ignore_changed_data=True (--ignore-changed-data) to go on regardless"


class Fingerprints(NamedTuple):
    """The hashes of a run's data. Each is None if that data cannot be looked into."""

    problem: str | None
    variation: str | None


def fingerprints_of(problem: Problem, variation: Any) -> Fingerprints:
    return Fingerprints(function_of(problem).fingerprint(), variation_fingerprint(variation))


def variation_fingerprint(variation: Any) -> str | None:
    return fingerprint(variation) if callable(variation) else ""


@dataclass
class DataRecord:
    """What a run stores about its data: fingerprints, and one evaluation.

    Fingerprints are taken as a call begins and as it ends. A counter in the function then matches
    the first in a new process, and the second in the same process.
    """

    problem: list[str] = field(default_factory=list)
    variation: list[str] = field(default_factory=list)
    evaluation: dict[str, list[float]] | None = None

    def note(self, current: Fingerprints) -> None:
        for known, new in zip((self.problem, self.variation), current, strict=True):
            if new is not None:
                others = [old for old in known if old != new]
                known[:] = [*others[:1], *others[1:][2 - FINGERPRINTS_KEPT :], new]

    def keep_one_of(self, x: list[Floats], attempt: Attempt) -> None:
        """Keep the last row that did not fail, if there is one."""
        worked = np.isfinite(attempt.f).all(axis=1) & np.isfinite(attempt.violation)
        if worked.any():
            row = np.flatnonzero(worked)[-1]
            self.evaluation = {"x": x[row].tolist(), "values": _values(attempt, row)}


def _values(attempt: Attempt, row: int) -> list[float]:
    """A row's objectives and each constraint's own value. The violation is 0 under many a limit."""
    constraints = attempt.constraints[row].tolist() if len(attempt.constraints) else []
    return [*attempt.f[row].tolist(), *constraints]


def warn_if_changed(what: str, known: list[str], current: str | None, place: object) -> None:
    if known and current is not None and current not in known:
        warn(f"the data or code behind {what} has changed since {place} was stored; going on")


class DataCheck:
    """Checks stored runs of one problem, with one evaluation for all that had the same data."""

    def __init__(
        self, problem: Problem, timeout: float | None, say: Callable[[str], None], ignored: bool
    ) -> None:
        self._problem, self._timeout, self._say, self._ignored = problem, timeout, say, ignored
        self.fingerprint = function_of(problem).fingerprint()
        self._passed: set[tuple[str, ...]] = set()

    def require_same(
        self, variation: str | None, stored: dict[str, Any] | None, place: str
    ) -> None:
        """Raise if the data differs. Before checkpoint 4 and result 3 none was stored, which
        passes."""
        if stored is None or self._ignored:
            return
        record = DataRecord(**stored)
        if (seen := (*record.problem, "", *record.variation, str(variation))) in self._passed:
            return
        warn_if_changed("the variation", record.variation, variation, place)
        if record.evaluation is None:
            warn_if_changed(self._problem.name, record.problem, self.fingerprint, place)
        elif self.fingerprint not in record.problem and tuple(record.problem) not in self._passed:
            self._evaluate_again(record.evaluation, place)
            self._passed.add(tuple(record.problem))
        self._passed.add(seen)

    def _evaluate_again(self, evaluation: dict[str, list[float]], place: str) -> None:
        name, was = self._problem.name, evaluation["values"]
        with calling(self._problem, self._timeout, Monitor("")) as function:
            attempt = function.attempt(np.array([evaluation["x"]]))
        if attempt.errors:
            found = f"now fails ({cause_of(attempt.errors[0])})"
        elif len(now := _values(attempt, 0)) == len(was) and np.allclose(
            now, was, SAME_VALUES_RTOL, 0
        ):
            self._say(
                f"the data behind {name} may have changed since {place} was stored, but one stored "
                f"point still has the same values: going on"
            )
            return
        else:
            found = f"had the values {was}, and now has {now}"
        raise ValueError(
            f"{place} holds a run of {name} with other data: a stored point {found}. "
            f"It is left as it is, so choose another folder, {WAY_OUT}"
        )
