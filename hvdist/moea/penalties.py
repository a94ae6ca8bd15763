"""Telling the values that a simulator returns for a failure, such as 1e12, from real ones.

A penalty lies far beyond all other values of its column, and either repeats exactly at another
design or is near overflow. Real outliers are all different.
"""

import math
import sys
from dataclasses import asdict, dataclass, field
from operator import le
from typing import Any

from hvdist.inputs.arrays import Floats

LEAST_PENALTY = 99_999.0  # the least that people choose
PENALTY_GAP = 1000.0  # times the size of the greatest ordinary value
OVERFLOWING = 1e150  # so that its square nearly does
FEWEST_ORDINARY = 3  # distinct values, before a column's size is known
# More distinct far values than the first are real outliers, and not codes for kinds of failure.
# A value that comes more often than the second, with nothing to compare it to, is a real one too.
MOST_SUSPECTS, MOST_UNJUDGED = 4, 1000

Suspect = tuple[int, list[float]]  # an evaluation's id and variables


@dataclass
class _Values:
    """What has been seen of one objective, minimised, or one constraint."""

    size: float = 0.0
    ordinary: list[float] = field(default_factory=list)  # the first few
    suspects: list[tuple[float, list[Suspect]]] = field(default_factory=list)  # the least first
    limit: float | None = None  # the least penalty

    def note(self, value: float, suspect: Suspect) -> None:
        if value < max(LEAST_PENALTY, PENALTY_GAP * self.size):
            self._admit(value)
            return
        rows = dict(self.suspects)
        rows.setdefault(value, []).append(suspect)
        self.suspects = sorted(rows.items())
        if len(rows) > MOST_SUSPECTS or len(rows[value]) > MOST_UNJUDGED:
            self._admit(self.suspects.pop(0)[0])

    def _admit(self, value: float) -> None:
        self.size = max(self.size, abs(value))
        if len(self.ordinary) < FEWEST_ORDINARY and value not in self.ordinary:
            self.ordinary.append(value)
        if self.limit is not None and self.limit < PENALTY_GAP * self.size:
            self.limit = None
        if self.suspects and self.suspects[0][0] < PENALTY_GAP * self.size:
            self._admit(self.suspects.pop(0)[0])

    def convict(self) -> list[tuple[float, list[Suspect]]]:
        """The suspects that have proved to be penalties."""
        for place, (value, rows) in enumerate(self.suspects):
            is_repeated = any(x != rows[0][1] for _, x in rows)
            if len(self.ordinary) == FEWEST_ORDINARY and (is_repeated or value >= OVERFLOWING):
                convicted, self.suspects = self.suspects[place:], self.suspects[:place]
                self.limit = value
                return convicted
        return []


def _fault_of(value: float) -> str:
    return f"returned the penalty {abs(value):g}"


class Penalties:
    def __init__(self, stored: list[dict[str, Any]] | None = None) -> None:
        self._columns = [_Values(**column) for column in stored or ()]
        self._usual = [-1.0]  # sizes up to which a row changes nothing

    def limits(self, count: int) -> list[float]:
        """For so many columns, the values from which on all are penalties."""
        limits = [column.limit or math.inf for column in self._columns]
        return (limits + [math.inf] * count)[:count]

    def fault_in(self, values: list[float]) -> str | None:
        """Its fault, if the row has a value that is known for a penalty."""
        for value, limit in zip(values, self.limits(len(values)), strict=True):
            if math.isfinite(value) and (value >= limit or abs(value) == sys.float_info.max):
                return _fault_of(value)
        return None

    def suspects(self, candidate_id: int) -> bool:
        """Whether this latest row would be a penalty, should its value come again."""
        judged = (column for column in self._columns if len(column.ordinary) == FEWEST_ORDINARY)
        return any(rows[-1][0] == candidate_id for c in judged for _, rows in c.suspects)

    def is_usual(self, values: list[float]) -> bool:
        """A quick test that most rows pass, and then need no other."""
        return all(map(le, map(abs, values), self._usual))

    def note(self, candidate_id: int, x: Floats, values: list[float]) -> dict[int, Any]:
        """Returns, by id, the variables and fault of each row that has now proved to fail."""
        self._columns += [_Values() for _ in values[len(self._columns) :]]
        suspect = candidate_id, x.tolist()
        failed: dict[int, Any] = {}
        for column, value in zip(self._columns, values, strict=False):
            if math.isfinite(value):
                column.note(value, suspect)
            for penalty, rows in column.convict():
                failed |= {number: (point, _fault_of(penalty)) for number, point in rows}
        for column in self._columns if failed else ():
            others = ((v, [r for r in rows if r[0] not in failed]) for v, rows in column.suspects)
            column.suspects = [(value, rows) for value, rows in others if rows]
        self._usual = [
            c.size if len(c.ordinary) == FEWEST_ORDINARY else -1.0 for c in self._columns
        ]
        return failed

    def stored(self) -> list[dict[str, Any]]:
        return [asdict(column) for column in self._columns]
