"""Calling a problem's function, and checking what it returns."""

import hashlib
import inspect
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import Floats
from hvdist.engine.conversion import as_named_points

NO_VALUES = np.empty(0)


class ShapeError(ValueError):
    """A problem's function returned something other than what the problem declares."""


class Attempt(NamedTuple):
    """The outcome of evaluating some rows, in the user's signs."""

    f: Floats  # NaN where the function raised
    violation: Floats  # the sum of the constraints' excesses
    errors: dict[int, BaseException]
    constraints: Sequence[Floats] | Floats = ()  # each row's values, if there are any
    seconds: float = 0.0  # that all the rows took

    def first(self, rows: int) -> "Attempt":
        return Attempt(self.f[:rows], self.violation[:rows], self.errors, self.constraints[:rows])


RowReport = Callable[[Attempt], None]  # is given the rows that are done so far


def violation_of(constraints: Floats) -> Floats:
    return np.maximum(constraints, 0).sum(axis=1)


@dataclass(eq=False, repr=False)
class ProblemFunction:
    """The function of a `Problem`, with what is needed to call it and to recognise it."""

    name: str
    objectives: int
    function: Callable[[Floats], Any]
    constraints: Callable[[Floats], Any] | int | None
    vectorised: bool
    row_by_row: bool  # whether a batch costs as much as its rows one by one
    definition: str | None = None
    may_be_permutation: bool = False  # which a pymoo problem does not say
    # The names to which all that has names is matched: the problem's own, or else those that its
    # directions and its bounds came with.
    objective_order: list[Any] | None = None
    variable_order: list[Any] | None = None

    def __repr__(self) -> str:
        return f"the function of {self.name}"

    def digest(self) -> str:
        """By default a hash of the functions' source, which tells only that they were edited."""
        return self.definition or source_digest(self.function, self.constraints)

    def compile(self) -> None:
        """Do what would make the first call slow, as far as that takes no evaluation."""

    def attempt(self, x: Floats, report: RowReport | None = None) -> Attempt:
        """Evaluate rows, keeping whatever the function raises.

        Where it goes row by row, `report` hears of each, and so has them if it is interrupted.
        """
        started = time.perf_counter()
        f, violation, errors, constraints, _ = self._attempt(x, report)
        return Attempt(f, violation, errors, constraints, time.perf_counter() - started)

    def _attempt(self, x: Floats, report: RowReport | None) -> Attempt:
        if not self.row_by_row and len(x) > 1:
            with suppress(Exception):  # row by row then, to learn which of them are at fault
                f, g = self.call(x)
                if g is None:
                    return Attempt(f.copy(), np.zeros(len(x)), {})
                return Attempt(f.copy(), violation_of(g), {}, g.copy())
        constraints = [NO_VALUES] * len(x)
        attempt = Attempt(
            np.full((len(x), self.objectives), np.nan), np.zeros(len(x)), {}, constraints
        )
        for row in range(len(x)):
            try:
                attempt.f[row : row + 1], g = self.call(x[row : row + 1])
                if g is not None:
                    attempt.violation[row], constraints[row] = violation_of(g)[0], g[0].copy()
            except Exception as error:
                attempt.errors[row] = error
            if report is not None:
                report(attempt.first(row + 1))
        return attempt

    def call(self, x: Floats) -> tuple[Floats, Floats | None]:
        """The objectives of each row and its constraints' values, from one call."""
        argument = x if self.vectorised else x[0]
        f, g, count = self.function(argument.copy()), None, None
        if callable(self.constraints):
            g = self.constraints(argument.copy())
        elif self.constraints:
            if not isinstance(f, tuple | list) or len(f) != 2:
                raise ShapeError(f"{self.name} must return the pair (objectives, constraints)")
            (f, g), count = f, self.constraints
        f = self._shaped(f, len(x), self.objectives, "objectives", self.objective_order)
        if self.constraints is None:
            return f, None
        return f, self._shaped(g, len(x), count, "constraints")

    def _shaped(
        self, values: Any, rows: int, columns: int | None, what: str, names: list[str] | None = None
    ) -> Floats:
        try:
            if values is None:
                raise ValueError("it returned None")
            array = as_named_points(f"its {what}", values, names)
        except ValueError as error:
            raise ShapeError(f"{self.name}: {error}") from None
        if not self.vectorised and array.ndim < 2:
            if array.ndim == 0 and np.isnan(array):
                return np.full((1, columns or 1), np.nan)
            table = array.reshape(1, -1)
        else:
            table = array[:, None] if array.ndim == 1 and columns in (None, 1) else array
        if table.ndim != 2 or len(table) != rows or columns not in (None, table.shape[1]):
            wanted = (rows, columns or "any") if self.vectorised else (columns or "any",)
            raise ShapeError(f"{self.name} returned {what} of shape {array.shape}, not {wanted}")
        return table


def source_digest(*things: Any) -> str:
    """A hash of the source of some functions or objects, as far as it can be found."""
    sources = []
    for thing in things:
        thing = getattr(thing, "func", thing)  # a partial
        for candidate in (thing, type(thing)):
            with suppress(OSError, TypeError, SyntaxError):
                sources.append(inspect.getsource(candidate))
                break
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:16]
