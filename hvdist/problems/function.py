"""Calling a problem's function, and checking what it returns."""

import hashlib
import inspect
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.inputs.conversion import as_named_points
from hvdist.inputs.names import fold_name, names_of
from hvdist.problems.space import Space

NO_VALUES = np.empty(0)
_FLOATS = frozenset({float, np.float64})
Extra = dict[str, Any]  # what a function returned beside its objectives, as values that JSON has
Outputs = tuple[Floats, Floats | None, Sequence[Extra]]  # objectives, constraints, and any extras


class ShapeError(ValueError):
    """A problem's function returned something other than what the problem declares."""


class Evaluations(NamedTuple):
    """The outcome of evaluating some rows, in the user's signs."""

    f: Floats  # NaN where the function raised
    violation: Floats  # the sum of the constraints' excesses
    errors: dict[int, BaseException]
    constraints: Sequence[Floats] | Floats = ()  # each row's values, if there are any
    seconds: float = 0.0  # that all the rows took
    extras: Sequence[Extra] = ()  # of each row, if there are any

    def first(self, rows: int) -> "Evaluations":
        f, violation, g = self.f[:rows], self.violation[:rows], self.constraints[:rows]
        return Evaluations(f, violation, self.errors, g, 0.0, self.extras[:rows])


RowReport = Callable[[Evaluations], None]  # is given the rows that are done so far


def violation_of(constraints: Floats) -> Floats:
    return np.maximum(constraints, 0).sum(axis=1)


@dataclass(eq=False, repr=False)
class ProblemFunction:
    """The function of a `Problem`, with what is needed to call it and to recognise it."""

    name: str
    objectives: int
    function: Callable[[Any], Any]
    constraints: Callable[[Any], Any] | int | None
    vectorised: bool
    row_by_row: bool  # whether a batch costs as much as its rows one by one
    definition: str | None = None
    may_be_permutation: bool = False  # which a pymoo problem does not say
    # The names to which all that has names is matched: the problem's own, or else those that its
    # directions and its bounds came with.
    objective_order: list[Any] | None = None
    constraint_names: list[str] | None = None
    space: Space = field(default_factory=Space)

    def __repr__(self) -> str:
        return f"the function of {self.name}"

    def digest(self) -> str:
        """By default a hash of the functions' source, which tells only that they were edited."""
        return self.definition or source_digest(self.function, self.constraints)

    def compile(self) -> None:
        """Do what would make the first call slow, as far as that takes no evaluation."""

    def attempt(self, x: Floats, report: RowReport | None = None) -> Evaluations:
        """Evaluate rows, keeping whatever the function raises.

        Where it goes row by row, `report` hears of each, and so has them if it is interrupted.
        """
        started = time.perf_counter()
        f, violation, errors, constraints, _, extras = self._attempt(x, report)
        return Evaluations(f, violation, errors, constraints, time.perf_counter() - started, extras)

    def _attempt(self, x: Floats, report: RowReport | None) -> Evaluations:
        if len(x) == 1 or not self.row_by_row:
            try:
                f, g, extras = self.call(x)
            except Exception as error:  # row by row then, to learn which of them are at fault
                if len(x) == 1:
                    return Evaluations(
                        np.full((1, self.objectives), np.nan), np.zeros(1), {0: error}
                    )
            else:
                if g is None:
                    return Evaluations(f.copy(), np.zeros(len(x)), {}, (), 0.0, extras)
                return Evaluations(f.copy(), violation_of(g), {}, g.copy(), 0.0, extras)
        constraints, all_extras = [NO_VALUES] * len(x), list[Extra]([{}]) * len(x)
        f = np.full((len(x), self.objectives), np.nan)
        attempt = Evaluations(f, np.zeros(len(x)), {}, constraints, 0.0, all_extras)
        for row in range(len(x)):
            try:
                f[row : row + 1], g, extras = self.call(x[row : row + 1])
                if g is not None:
                    attempt.violation[row], constraints[row] = violation_of(g)[0], g[0].copy()
                if extras:
                    all_extras[row] = extras[0]
            except Exception as error:
                attempt.errors[row] = error
            if report is not None:
                report(attempt.first(row + 1))
        return attempt

    def _argument(self, x: Floats) -> Any:
        if self.vectorised:
            return self.space.batch(x)
        return self.space.designs(x)[0] if self.space.kinds else x[0].copy()

    def call(self, x: Floats) -> Outputs:
        """The outputs for these rows, from one call."""
        returned = self.function(self._argument(x))
        if not callable(self.constraints):
            return self.outputs_in(returned, len(x))
        g = self._shaped(self.constraints(self._argument(x)), len(x), None, "constraints")
        return self._objectives_in(returned, len(x)), g, self._extras(returned, len(x))

    def outputs_in(self, returned: Any, rows: int) -> Outputs:
        """Split what a function returned together with its constraints, if it has any."""
        count, names = self.constraints, self.constraint_names
        if not isinstance(count, int):
            return self._objectives_in(returned, rows), None, self._extras(returned, rows)
        if names and type(returned) not in (tuple, list) and names_of(returned):
            f = g = returned
        elif _is_pair(returned):
            f, g = returned
        elif names or (np.ndim(returned) == 0 and returned != returned):  # NaN is a failure
            both = self._shaped(
                returned, rows, self.objectives + count, "objectives and constraints"
            )
            return both[:, : self.objectives], both[:, self.objectives :], ()
        else:
            raise ShapeError(f"{self.name} must return the pair (objectives, constraints)")
        g = self._shaped(g, rows, count, "constraints", names)
        return self._objectives_in(f, rows), g, self._extras(f, rows)

    def _objectives_in(self, returned: Any, rows: int) -> Floats:
        return self._shaped(returned, rows, self.objectives, "objectives", self.objective_order)

    def _extras(self, returned: Any, rows: int) -> Sequence[Extra]:
        return self.extras_in(returned, rows if self.vectorised else None)

    def extras_in(self, returned: Any, rows: int | None) -> Sequence[Extra]:
        """Those of so many `rows`, or with None of a single design."""
        if (
            not self.objective_order
            or type(returned) in (tuple, list)
            or (own := names_of(returned)) is None
        ):
            return ()
        taken = [*self.objective_order, *(self.constraint_names or ()), *(self.space.names or ())]
        folded = set(map(fold_name, taken))
        named = returned._asdict() if hasattr(returned, "_asdict") else returned
        if not isinstance(named, Mapping) and not hasattr(named, "keys"):
            return ()
        further = {str(key): plain(named[key]) for key in own if fold_name(key) not in folded}
        if rows is None:
            return [further] if further else ()
        each = {
            n: v if isinstance(v, list) and len(v) == rows else [v] * rows
            for n, v in further.items()
        }
        return [dict(zip(each, row, strict=True)) for row in zip(*each.values(), strict=True)]

    def _shaped(
        self, values: Any, rows: int, columns: int | None, what: str, names: list[str] | None = None
    ) -> Floats:
        is_usual = type(values) in (tuple, list) and len(values) == columns and not self.vectorised
        if is_usual and _FLOATS.issuperset(map(type, values)):
            return np.array([values])  # which saves a tenth of a cheap step
        try:
            if values is None:
                raise ValueError("it returned None")
            if self.vectorised and self.space.kinds and type(values) in (tuple, list):
                values = np.column_stack(values)  # as it was given its variables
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


def _is_pair(returned: Any) -> bool:
    return isinstance(returned, tuple | list) and len(returned) == 2


def plain(value: Any) -> Any:
    """As a value that JSON has. Anything else becomes its text."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if value is None or isinstance(value, int | float):
        return value
    return str(value).encode(errors="backslashreplace").decode()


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
