"""A pymoo problem as one of ours."""

import re
from typing import Any

import numpy as np

from hvdist.problems.definition import Problem, function_of
from hvdist.problems.function import source_digest
from hvdist.problems.variables import Choice, Integer, Real

EQUALITY_TOLERANCE = 1e-4  # within which an equality constraint holds; pymoo's own value
_PERMUTING = re.compile(r"(?i:permutation|salesman|(?:flow|job).?shop)|TSP|QAP")


def is_from_pymoo(given: Any) -> bool:
    return hasattr(given, "n_obj") and hasattr(given, "xl")


class _PymooFunction:
    def __init__(self, wrapped: Any, dtype: np.dtype[Any]) -> None:
        self.wrapped, self._dtype = wrapped, dtype

    def __call__(self, x: Any) -> Any:
        """`x` is rows, or the dict of one design with mixed variables."""
        wrapped, is_mixed = self.wrapped, isinstance(x, dict)
        rows = np.array([x]) if is_mixed else x.astype(self._dtype)
        counts = {"F": 1, "G": wrapped.n_ieq_constr, "H": wrapped.n_eq_constr}
        names = [name for name, count in counts.items() if count]
        out = wrapped.evaluate(rows, return_values_of=names, return_as_dictionary=True)
        if "H" in names:
            out["H"] = np.abs(out["H"]) - EQUALITY_TOLERANCE
        out = {name: out[name][0] for name in names} if is_mixed else out
        return (
            (out["F"], np.hstack([out[name] for name in names[1:]])) if len(names) > 1 else out["F"]
        )


def _variable_of(name: str, theirs: Any) -> Real | Integer | Choice:
    from pymoo.core import variable

    if isinstance(theirs, variable.Binary):
        return Choice([False, True])
    if isinstance(theirs, variable.Choice):
        return Choice(theirs.options)
    if not isinstance(theirs, variable.Real | variable.Integer) or None in theirs.bounds:
        raise ValueError(f"{name} must be a Binary, a Choice, or a Real or Integer with bounds")
    return (Real if isinstance(theirs, variable.Real) else Integer)(*theirs.bounds)


def _with_mixed_variables(given: Any, name: str) -> Problem:
    variables = {key: _variable_of(f"{name}'s {key}", each) for key, each in given.vars.items()}
    problem = Problem(
        _PymooFunction(given, np.dtype(object)),
        variables=variables,
        objectives=given.n_obj,
        constraints=given.n_ieq_constr + given.n_eq_constr,
        name=name,
    )
    function_of(problem).definition = source_digest(given)
    return problem


def from_pymoo(given: Any) -> Problem:
    name = type(given).__name__
    if getattr(given, "vars", None):
        return _with_mixed_variables(given, name)
    if given.vtype in (object, str, bytes, complex):
        raise ValueError(f"{name} has vtype {given.vtype.__name__}, not float, int or bool")
    if given.n_var < 1:
        raise ValueError(f"{name} does not say how many variables it has (n_var)")
    dtype = np.dtype(given.vtype)
    lower, upper = given.xl, given.xu
    if dtype.kind == "b":
        lower = np.zeros(given.n_var) if lower is None else np.clip(lower, 0, 1)
        upper = np.ones(given.n_var) if upper is None else np.clip(upper, 0, 1)
    if lower is None or upper is None:
        raise ValueError(f"{name} needs bounds (xl and xu)")
    integer = dtype.kind in "iub"
    wrapped = Problem(
        _PymooFunction(given, dtype if integer else np.dtype(float)),
        lower,
        upper,
        given.n_obj,
        vectorised=True,
        integer=integer,
        constraints=given.n_ieq_constr + given.n_eq_constr,
        name=name,
    )
    function = function_of(wrapped)
    function.definition, function.row_by_row = source_digest(given), bool(given.elementwise)
    function.may_be_permutation = _may_be_permutation(given, wrapped)
    return wrapped


def _may_be_permutation(given: Any, wrapped: Problem) -> bool:
    """pymoo leaves that to the operators, so only its bounds and its words can hint at it."""
    ranges = set(zip(wrapped.lower.tolist(), wrapped.upper.tolist(), strict=True))
    if given.n_var < 3 or len(ranges) > 1 or (least_and_most := ranges.pop())[1] <= 1:
        return False
    spans_indices = least_and_most in ((0, given.n_var - 1), (0, given.n_var), (1, given.n_var))
    words = " ".join(f"{kind.__name__} {kind.__doc__}" for kind in type(given).__mro__)
    is_named = given.vtype is not float and _PERMUTING.search(words)
    return bool(is_named or (spans_indices and wrapped.integer.all()))
