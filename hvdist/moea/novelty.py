"""Remembering every candidate of a run, in eight bytes each, and finding one that is new."""

import hashlib
import math

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.io.stored import packed, unpacked
from hvdist.problems.definition import Problem

RECENT = 4096  # hashes that wait in a set, since sorting them in copies the whole array


def _key_of(x: Floats) -> int:
    digest = hashlib.blake2b((x + 0.0).tobytes(), digest_size=8).digest()  # -0.0 is 0.0
    return int.from_bytes(digest, signed=True)


class SeenCandidates:
    """The candidates so far, by a hash of each. Should two collide, one of them is never tried."""

    def __init__(self, problem: Problem, stored: str = "") -> None:
        self._sorted = unpacked(stored, "<i8")
        self._recent: set[int] = set()
        self._lower, self._place = problem.lower, 0
        spans = problem.upper - problem.lower
        is_finite = not spans[~problem.integer].any()
        self._values = [int(span) + 1 for span in spans] if is_finite else []
        self.possible = math.prod(self._values) if is_finite else math.inf

    @property
    def is_complete(self) -> bool:
        return len(self._sorted) + len(self._recent) >= self.possible

    def __contains__(self, x: Floats) -> bool:
        return self._has(_key_of(x))

    def admit(self, x: Floats) -> bool:
        """Remember a candidate, and say whether it is new."""
        if self._has(key := _key_of(x)):
            return False
        self._recent.add(key)
        if len(self._recent) == RECENT:
            self._sort_in()
        return True

    def admit_first_new(self) -> Floats | None:
        """The first unseen one of finitely many candidates. None if none is left, or they are
        endless."""
        while self._values and self._place < self.possible:
            x, rest = self._lower.copy(), self._place
            for k, values in enumerate(self._values):
                rest, digit = divmod(rest, values)
                x[k] += digit
            self._place += 1
            if self.admit(x):
                return x
        return None

    def stored(self) -> str:
        self._sort_in()
        return packed(self._sorted, "<i8")

    def _has(self, key: int) -> bool:
        place = self._sorted.searchsorted(key)
        is_sorted_in = place < len(self._sorted) and self._sorted.item(place) == key
        return key in self._recent or bool(is_sorted_in)

    def _sort_in(self) -> None:
        recent = np.array(sorted(self._recent), np.int64)
        self._sorted = np.insert(self._sorted, self._sorted.searchsorted(recent), recent)
        self._recent.clear()
