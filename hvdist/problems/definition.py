"""A problem: a function, its variables, and what its results mean."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hvdist.inputs import checks
from hvdist.inputs.arrays import MAX_OBJECTIVES, Flags, Floats
from hvdist.inputs.conversion import as_floats
from hvdist.inputs.directions import as_flags, either_spelling, signs_of
from hvdist.inputs.names import has_names, in_order, names_of
from hvdist.io.column_names import ColumnNames
from hvdist.problems.function import Evaluations, ProblemFunction
from hvdist.problems.space import Space, kind_of
from hvdist.problems.variables import Choice, Integer, Real
from hvdist.runtime.notes import printable

DEFINITION = "problem definition"  # a key of stored settings


class Problem:
    """Objectives to minimise, or maximise, over some variables.

    - `function`: takes a dict of the `variables`, or without those a vector. It returns the
      objectives' values, in order or by name. Further keys of a mapping are kept with the design.
    - `lower`: in place of `variables`, the least value of each entry of a vector. Either this or
      `upper` may be a single number.
    - `upper`: the greatest value of each.
    - `objectives`: their names, or how many there are.
    - `variables`: a `Real`, an `Integer` or a `Choice` for each name.
    - `vectorised`: whether `function` takes many candidates at once: a dict of arrays, for which it
      returns an array for each objective, or else rows, for which it returns rows.
    - `maximise`: which objectives are maximised, as for `hypervolume`. It may list their names.
    - `maximize`: another spelling of `maximise`.
    - `integer`: which entries of a vector take whole numbers. It is True, a bool for each, or a
      list of their positions.
    - `constraints`: the names of further values that `function` returns, each of which must be at
      most 0. Or their number, if it returns the pair (objectives, values). Or a function like
      `function` that returns those values.
    - `name`: the problem's name in messages and files; by default that of `function`.
    - `objective_names`: names to use in place of f1, f2, ..., if `objectives` is a number.
    - `variable_names`: names for the entries of a vector, in place of x1, x2, ...

    >>> from hvdist import Choice, Real
    >>> def rod(design):
    ...     return {"mass": {"oak": 0.7, "steel": 7.8}[design["stuff"]] * design["side"] ** 2}
    >>> sizes = {"side": Real(0.1, 10, log=True), "stuff": Choice(["oak", "steel"])}
    >>> Problem(rod, variables=sizes, objectives=["mass"]).evaluate({"side": 2, "stuff": "oak"})
    array([2.8])
    >>> problem = Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [-5], [5], 2)
    >>> problem.evaluate([[1.0], [2.0]]).tolist()
    [[1.0, 1.0], [4.0, 0.0]]
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        objectives: int | Sequence[str] | None = None,
        *,
        variables: Mapping[str, Real | Integer | Choice] | None = None,
        vectorised: bool = False,
        maximise: Any = False,
        maximize: Any = None,
        integer: bool | Sequence[int] | Sequence[bool] = False,
        constraints: Callable[[Any], Any] | int | Sequence[str] | None = None,
        name: str | None = None,
        objective_names: Sequence[str] | None = None,
        variable_names: Sequence[str] | None = None,
    ) -> None:
        if not callable(function):
            raise ValueError(f"function must be callable, not {function!r}")
        if isinstance(objectives, list | tuple):
            if objective_names is not None:
                raise ValueError("objectives has names already, so leave out objective_names")
            objective_names = objectives
            objectives = len(objective_names)
        self.objectives = checks.whole("objectives", objectives, 1, MAX_OBJECTIVES)
        self.objective_names = _names("objective", objective_names)
        _check_count("objective", self.objective_names, self.objectives)
        if variables is None:
            space = self._set_vector(lower, upper, integer, variable_names)
        elif integer is False and all(given is None for given in (lower, upper, variable_names)):
            space = self._set_variables(variables)
        else:
            raise ValueError("with variables, leave out lower, upper, integer and variable_names")
        self.variables = len(self.lower)
        self.constraint_names = None
        if isinstance(constraints, list | tuple):
            self.constraint_names = _names("constraint", constraints) or None
            constraints = len(constraints)
        if constraints is not None and not callable(constraints):
            constraints = checks.whole("constraints", constraints, 0) or None
        if self.objective_names or self.variable_names or self.constraint_names:
            names = ColumnNames.of(self, self.variables, self.objectives)
            _refuse_shared_names(names.variables + names.objectives + (self.constraint_names or []))
        maximise = either_spelling(maximise, maximize)
        directions = as_flags(maximise, self.objective_names)
        self.maximise: Flags = signs_of(directions, self.objectives) < 0
        self.name = name or str(getattr(function, "__name__", type(function).__name__))
        # The best and worst value of each objective on the true front, where they are known.
        self.ideal: Floats | None = None
        self.nadir: Floats | None = None
        vectorised = checks.flag("vectorised", vectorised)
        self._function = ProblemFunction(
            self.name,
            self.objectives,
            function,
            constraints,
            vectorised,
            not vectorised,
            objective_order=self.objective_names or _first_names(maximise),
            constraint_names=self.constraint_names,
            space=space,
        )

    def _set_vector(self, lower: Any, upper: Any, integer: Any, names: Any) -> Space:
        if lower is None or upper is None:
            raise ValueError("a problem needs variables, or lower and upper")
        self.variable_names = _names("variable", names)
        order = self.variable_names or _first_names(lower, upper)
        self.lower, self.upper = _bounds(
            in_order("lower", lower, order), in_order("upper", upper, order)
        )
        _check_count("variable", self.variable_names, len(self.lower))
        integer = in_order("integer", integer, order, absent=False)
        self.integer = _integer_mask(integer, len(self.lower))
        self.lower[self.integer] = np.ceil(self.lower[self.integer])
        self.upper[self.integer] = np.floor(self.upper[self.integer])
        if len(empty := np.flatnonzero(self.lower > self.upper)):
            raise ValueError(f"no integer lies within the bounds of variable {empty[0]}")
        return Space(names=order)

    def _set_variables(self, variables: Any) -> Space:
        if not isinstance(variables, Mapping) or not variables:
            raise ValueError(
                "variables must be a dict with a Real, Integer or Choice for each name"
            )
        self.variable_names = _names("variable", list(variables))
        kinds = [kind_of(*pair) for pair in variables.items()]
        given = list(variables.values())
        ends = [
            (0, len(v.options) - 1) if isinstance(v, Choice) else (v.lower, v.upper) for v in given
        ]
        self.lower, self.upper = _bounds(*np.transpose(ends))
        self.integer = np.array([not isinstance(variable, Real) for variable in given])
        options = {k: v.options for k, v in enumerate(given) if isinstance(v, Choice)}
        return Space(kinds, self.variable_names, options)

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.variables} variables, {self.objectives} objectives>"

    def evaluate(self, x: Any) -> Floats:
        """The objective values of one design, or of each of several."""
        rows = self._function.space.rows("x", x)
        if rows.ndim not in (1, 2) or rows.shape[-1] != self.variables:
            raise ValueError(f"x has shape {rows.shape}, but there are {self.variables} variables")
        attempt = self._attempt(np.atleast_2d(rows))
        for error in attempt.errors.values():
            raise error
        return attempt.f.reshape(*rows.shape[:-1], self.objectives)

    def true_front(self, points: int = 2000) -> Floats | None:
        """About so many points of the Pareto front, always the same ones, or None if unknown."""
        return None

    def _attempt(self, x: Floats) -> Evaluations:
        return self._function.attempt(x)


def function_of(problem: Problem) -> ProblemFunction:
    return problem._function  # noqa: SLF001


def space_of(problem: Problem) -> Space:
    return function_of(problem).space


def relabel_problem(problem: Problem, name: str, definition: str | None) -> Problem:
    """A copy under another name, and with another hash of its source."""
    twin, function = copy(problem), copy(function_of(problem))
    twin.name = function.name = name
    function.definition = definition or function.definition
    twin._function = function  # noqa: SLF001
    return twin


def is_built_in(definition: str) -> bool:
    """Whether it is that of a test problem, which its name and its sizes fix."""
    return definition.endswith("position variables")


def misfits(x: Floats, problem: Problem) -> Flags:
    """Which values their variables cannot take."""
    return ~((x >= problem.lower) & (x <= problem.upper) & (~problem.integer | (x == np.rint(x))))


def identity_of(problem: Problem) -> dict[str, Any]:
    """The problem, among the settings of a run."""
    kinds = space_of(problem).kinds
    return ({"kinds": kinds} if kinds else {}) | {
        "problem": problem.name,
        "objectives": problem.objectives,
        "lower": problem.lower.tolist(),
        "upper": problem.upper.tolist(),
        "maximise": problem.maximise.tolist(),
        "integer": np.flatnonzero(problem.integer).tolist(),
        DEFINITION: function_of(problem).digest(),
    }


def _first_names(*arguments: Any) -> list[Any] | None:
    return next(filter(has_names, map(names_of, arguments)), None)


def _bounds(lower: ArrayLike, upper: ArrayLike) -> tuple[Floats, Floats]:
    low, high = as_floats("lower", lower), as_floats("upper", upper)
    if max(low.ndim, high.ndim) != 1 or not low.size or not high.size:
        raise ValueError("lower or upper must be a list with a bound for each variable")
    if low.ndim == high.ndim and len(low) != len(high):
        raise ValueError(f"lower has {len(low)} values but upper has {len(high)}")
    low, high = (bound.copy() for bound in np.broadcast_arrays(low, high))
    with np.errstate(all="ignore"):
        wrong = np.flatnonzero(~np.isfinite(high - low) | (low > high))
    if len(wrong):
        k = wrong[0]
        raise ValueError(
            f"variable {k} has bounds {low[k]} and {high[k]}; they must be finite, lower first"
        )
    return low, high


def _names(kind: str, given: Any) -> list[str] | None:
    if given is None:
        return None
    if isinstance(given, str | set | frozenset) or not np.iterable(given):
        raise ValueError(f"{kind}_names must be a list with a name for each {kind}, not {given!r}")
    names = list(given)
    for name in names:
        if not isinstance(name, str) or not name.strip() or printable(name) != name:
            raise ValueError(f"{kind}_names has {name!r}; a name is some text on one line")
    return [str(name) for name in names]


def _check_count(kind: str, names: list[str] | None, count: int) -> None:
    if names is not None and len(names) != count:
        raise ValueError(f"{kind}_names has {len(names)} names but there are {count} {kind}s")


def _refuse_shared_names(names: list[str]) -> None:
    ((name, count),) = Counter(names).most_common(1)
    if count > 1:
        raise ValueError(f"{name!r} is there twice among the problem's names")


def _integer_mask(integer: Any, variables: int) -> Flags:
    given, mask = np.asarray(integer), np.zeros(variables, bool)
    if given.dtype == bool and given.shape in ((), (variables,)):
        mask[:] = given
    elif (
        given.ndim == 1 and given.dtype.kind in "iu" and ((given >= 0) & (given < variables)).all()
    ):
        mask[given] = True
        if len(given) == variables and given.max() <= 1 and not mask.all():
            raise ValueError(
                f"integer takes bools or positions, and {integer!r} may be meant as either"
            )
    elif given.size:
        raise ValueError(
            f"integer must be a bool, one for each variable, or positions below {variables}, "
            f"not {integer!r}"
        )
    return mask
