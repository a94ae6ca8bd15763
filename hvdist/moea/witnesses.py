"""A few whole evaluations of a run, by which to tell later whether its problem has changed."""

from typing import Any, NamedTuple

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.io.stored import packed, unpacked

MOST_WITNESSES = 16  # at least half so many are kept, spread evenly over the run


class Witness(NamedTuple):
    x: Floats
    f: Floats  # in the user's signs
    violation: float
    constraints: Floats  # none for a point of the front, of which only the violation is stored


class Witnesses:
    def __init__(self, stored: dict[str, Any] | None = None) -> None:
        stored = stored or {"points": [], "step": 1, "wait": 0, "front_is_foreign": False}
        self.points = [
            Witness(unpacked(x, "<f8"), np.array(f), violation, np.array(constraints))
            for x, f, violation, constraints in stored["points"]
        ]
        self._step, self._wait = stored["step"], stored["wait"]
        # Whether the front may have values that this problem never gave: known results, or those
        # from before a change that was ignored.
        self.front_is_foreign: bool = stored["front_is_foreign"]

    def note(self, x: Floats, f: Floats, violation: float, constraints: Floats) -> None:
        self._wait -= 1
        if self._wait > 0:
            return
        self.points.append(Witness(x, f.copy(), violation, constraints.copy()))
        if len(self.points) > MOST_WITNESSES:
            self.points, self._step = self.points[::2], 2 * self._step
        self._wait = self._step

    def stored(self) -> dict[str, Any]:
        points = [[packed(x, "<f8"), f.tolist(), v, g.tolist()] for x, f, v, g in self.points]
        pace = {"step": self._step, "wait": self._wait}
        return {"points": points, **pace, "front_is_foreign": self.front_is_foreign}
