"""A problem: a function, the bounds of its variables, and what its results mean."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hvdist import checks
from hvdist.arrays import MAX_OBJECTIVES, Flags, Floats
from hvdist.engine.door import as_floats, signs_of


class ShapeError(ValueError):
    """A problem's function returned something other than what the problem declares."""


class Attempt(NamedTuple):
    """The outcome of evaluating some rows, in the user's signs."""

    f: Floats  # NaN where the function raised
    violation: Floats  # the sum of the constraints' excesses
    errors: dict[int, BaseException]


class Problem:
    """Objectives to minimise, or maximise, over a box of variables.

    `function(x)` returns `objectives` values for one vector of variables; with `vectorised`, a row
    of them for each row of `x`. `lower` and `upper` bound each variable, and one of them may be a
    single number. `integer` is True, a bool for each variable, or a list of their positions.

    A constraint holds where its value is at most 0. `constraints` is a function like `function`
    that returns these values, or their number if `function` returns the pair (objectives, values).

    >>> problem = Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [-5], [5], 2)
    >>> problem.evaluate([[1.0], [2.0]]).tolist()
    [[1.0, 1.0], [4.0, 0.0]]
    """

    def __init__(
        self,
        function: Callable[[Floats], Any],
        lower: ArrayLike,
        upper: ArrayLike,
        objectives: int,
        *,
        vectorised: bool = False,
        maximise: Any = False,
        integer: bool | Sequence[int] | Sequence[bool] = False,
        constraints: Callable[[Floats], Any] | int | None = None,
        name: str | None = None,
    ) -> None:
        if not callable(function):
            raise ValueError(f"function must be callable, not {function!r}")
        self.objectives = checks.whole("objectives", objectives, 1, MAX_OBJECTIVES)
        self.lower, self.upper = _bounds(lower, upper)
        self.variables = len(self.lower)
        self.maximise: Flags = signs_of(maximise, self.objectives) < 0
        self.integer = _integer_mask(integer, self.variables)
        self.lower[self.integer] = np.ceil(self.lower[self.integer])
        self.upper[self.integer] = np.floor(self.upper[self.integer])
        for k in np.flatnonzero(self.lower > self.upper):
            raise ValueError(f"no integer lies within the bounds of variable {k}")
        if constraints is not None and not callable(constraints):
            constraints = checks.whole("constraints", constraints, 0) or None
        self.name = name or getattr(function, "__name__", type(function).__name__)
        # The best and worst value of each objective on the true front, where they are known.
        self.ideal: Floats | None = None
        self.nadir: Floats | None = None
        self._function, self._constraints = function, constraints
        self._vectorised = checks.flag("vectorised", vectorised)
        self._row_by_row = not vectorised  # whether a batch costs as much as its rows one by one
        self._definition: str | None = None  # by default, a hash of the functions' source

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.variables} variables, {self.objectives} objectives>"

    def evaluate(self, x: ArrayLike) -> Floats:
        """The objective values of one vector of variables, or of each row of `x`."""
        rows = as_floats("x", x)
        if rows.ndim not in (1, 2) or rows.shape[-1] != self.variables:
            raise ValueError(f"x has shape {rows.shape}, but there are {self.variables} variables")
        attempt = self._attempt(np.atleast_2d(rows))
        for error in attempt.errors.values():
            raise error
        return attempt.f.reshape(*rows.shape[:-1], self.objectives)

    def true_front(self, points: int = 2000) -> Floats | None:
        """About so many points of the Pareto front, always the same ones, or None if unknown."""
        return None

    def _identity(self) -> dict[str, Any]:
        """All that a stored run must share with this problem to pass for a run of it."""
        return {
            "problem": self.name,
            "objectives": self.objectives,
            "lower": self.lower.tolist(),
            "upper": self.upper.tolist(),
            "maximise": self.maximise.tolist(),
            "integer": np.flatnonzero(self.integer).tolist(),
            "problem definition": self._definition
            or source_digest(self._function, self._constraints),
        }

    def _attempt(self, x: Floats) -> Attempt:
        """Evaluate rows, keeping whatever the function raises."""
        attempt = Attempt(np.full((len(x), self.objectives), np.nan), np.zeros(len(x)), {})
        if not self._row_by_row and len(x) > 1:
            with suppress(Exception):  # row by row then, to learn which of them are at fault
                attempt.f[:], attempt.violation[:] = self._call(x)
                return attempt
        for row in range(len(x)):
            try:
                attempt.f[row : row + 1], attempt.violation[row : row + 1] = self._call(
                    x[row : row + 1]
                )
            except Exception as error:
                attempt.errors[row] = error
        return attempt

    def _call(self, x: Floats) -> tuple[Floats, Any]:
        argument = x if self._vectorised else x[0]
        f, g, count = self._function(argument.copy()), None, None
        if callable(self._constraints):
            g = self._constraints(argument.copy())
        elif self._constraints:
            if not isinstance(f, tuple | list) or len(f) != 2:
                raise ShapeError(f"{self.name} must return the pair (objectives, constraints)")
            (f, g), count = f, self._constraints
        f = self._shaped(f, len(x), self.objectives, "objectives")
        if self._constraints is None:
            return f, 0.0
        return f, np.maximum(self._shaped(g, len(x), count, "constraints"), 0).sum(axis=1)

    def _shaped(self, values: Any, rows: int, columns: int | None, what: str) -> Floats:
        try:
            if values is None:
                raise ValueError("it returned None")
            array = as_floats(f"its {what}", values)
        except ValueError as error:
            raise ShapeError(f"{self.name}: {error}") from None
        if not self._vectorised and array.ndim < 2:
            if array.ndim == 0 and np.isnan(array):
                return np.full((1, columns or 1), np.nan)
            table = array.reshape(1, -1)
        else:
            table = array[:, None] if array.ndim == 1 and columns in (None, 1) else array
        if table.ndim != 2 or len(table) != rows or columns not in (None, table.shape[1]):
            wanted = (rows, columns or "any") if self._vectorised else (columns or "any",)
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


def _bounds(lower: ArrayLike, upper: ArrayLike) -> tuple[Floats, Floats]:
    low, high = as_floats("lower", lower), as_floats("upper", upper)
    if max(low.ndim, high.ndim) != 1 or not low.size or not high.size:
        raise ValueError("lower or upper must be a list with a bound for each variable")
    if low.ndim == high.ndim and len(low) != len(high):
        raise ValueError(f"lower has {len(low)} values but upper has {len(high)}")
    low, high = (bound.copy() for bound in np.broadcast_arrays(low, high))
    with np.errstate(all="ignore"):
        for k in np.flatnonzero(~np.isfinite(high - low) | (low > high)):
            raise ValueError(
                f"variable {k} has bounds {low[k]} and {high[k]}; they must be finite, lower first"
            )
    return low, high


def _integer_mask(integer: Any, variables: int) -> Flags:
    given, mask = np.asarray(integer), np.zeros(variables, bool)
    if given.dtype == bool and given.shape in ((), (variables,)):
        mask[:] = given
    elif (
        given.ndim == 1 and given.dtype.kind in "iu" and ((given >= 0) & (given < variables)).all()
    ):
        mask[given] = True
    elif given.size:
        raise ValueError(
            f"integer must be a bool, one for each variable, or positions below {variables}, "
            f"not {integer!r}"
        )
    return mask
