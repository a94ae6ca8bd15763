"""The one entrance for a caller's points, their reference and their directions.

`check_points` takes them as the public functions do. It matches what has names (`names.py`),
converts the containers (`conversion.py`), and reads the directions (`directions.py`). The other
functions here are the same for a call without a reference, and for one with two sets of points.
"""

from typing import Any, NamedTuple

import numpy as np

from hvdist.errors import OutsidersWarning, warn
from hvdist.inputs.arrays import MAX_OBJECTIVES, MAX_POINTS, Floats, Ints
from hvdist.inputs.conversion import as_floats, as_points
from hvdist.inputs.directions import as_flags, either_spelling, same_signs, signs_of
from hvdist.inputs.names import in_order, match_names, names_of

_PLAIN_TYPES = (float, int, np.ndarray, list, tuple)


def check_points(
    points: Any, ref: Any, maximise: Any, maximize: Any = None
) -> tuple[Floats, Floats, Floats]:
    """The points as a matrix, the reference, and the signs that make smaller better.

    The matrix may be the caller's own. Its values are left to be checked as they are copied.
    """
    if maximize is not None:
        maximise = either_spelling(maximise, maximize)
    if type(points) is not np.ndarray or points.dtype.names or type(ref) not in _PLAIN_TYPES:
        ref, maximise = _in_column_order(points, ref, maximise)
    raw, top = as_table(points, ref)
    return raw, top, signs_of(maximise, raw.shape[1])


def _in_column_order(points: Any, ref: Any, maximise: Any) -> tuple[Any, Any]:
    """The reference and the directions in the order of the points' columns, if they have names."""
    names = names_of(points)
    if type(maximise) is not bool:
        maximise = as_flags(maximise, names or names_of(ref))
    if type(ref) not in _PLAIN_TYPES:
        ref = in_order("ref", ref, names)
    return ref, maximise


def as_table(points: Any, ref: Any) -> tuple[Floats, Floats]:
    """The points as a matrix, and the reference as a vector that fits them."""
    raw = as_points("points", points)
    top = np.array((ref,)) if type(ref) is float else as_floats("ref", ref)
    top = top[0] if top.ndim == 2 and len(top) == 1 else top
    if top.ndim != 1:
        if top.ndim:
            raise ValueError(
                f"ref must be a number or one for each objective, not shape {top.shape}"
            )
        top = top.reshape(1)
    elif (
        type(ref) is not float
        and raw.ndim == 2
        and len(top) != raw.shape[1]
        and raw.shape != (0, 0)
    ):
        raise ValueError(f"ref has {len(top)} values but points has {raw.shape[1]} columns")
    return _as_matrix("points", raw, len(top)), top


def _as_matrix(name: str, raw: Floats, objectives: int | None) -> Floats:
    """Check the shape of some points. A flat list is one point only if `objectives` says so."""
    if raw.shape in ((0,), (0, 0)):
        raw = raw.reshape(0, 1 if objectives is None else objectives)
    elif raw.ndim == 1 and len(raw) == objectives:
        raw = raw.reshape(1, -1)
    if raw.ndim != 2 or not raw.shape[1]:
        raise ValueError(
            f"{name} must have a row for each point and a column for each objective, "
            f"not shape {raw.shape}"
        )
    if raw.shape[1] > MAX_OBJECTIVES:
        raise ValueError(f"{raw.shape[1]} objectives are over the limit of {MAX_OBJECTIVES}")
    if len(raw) > MAX_POINTS:
        raise ValueError(f"{len(raw):,} points are over the limit of {MAX_POINTS:,}")
    return raw


def refuse_bad_values(raw: Floats, ref: Floats, signs: Floats, name: str = "points") -> None:
    """Raise if `ref` is not finite, or if a point has NaN or an infinitely good value."""
    if len(columns := np.flatnonzero(~np.isfinite(ref))):
        raise ValueError(f"ref is {ref[columns[0]]} in column {columns[0]}; it must be finite")
    if len(cells := np.argwhere(~(raw * signs > -np.inf))):
        row, column = cells[0]
        value = raw[row, column]
        cause = "NaN" if np.isnan(value) else f"an infinitely good value ({value})"
        raise ValueError(f"{name} has {cause} at row {row}, column {column}")


def outsiders_in_words(outside: int, total: int, noun: str = "points") -> str:
    verb = (
        "is on or beyond the reference and counts"
        if outside == 1
        else "are on or beyond the reference and count"
    )
    return f"{outside} of {total} {noun} {verb} for nothing"


def warn_of_outsiders(outside: int, total: int, noun: str = "points") -> None:
    warn(outsiders_in_words(outside, total, noun), OutsidersWarning)


def _as_minimised(name: str, raw: Floats, signs: Floats) -> Floats:
    turned = raw if signs is same_signs(len(signs), False) else raw * signs
    if not turned.min(initial=np.inf) > -np.inf:
        refuse_bad_values(raw, np.zeros(1), signs, name)
    return turned


def _undirected(rows: Floats) -> Floats:
    return np.where(np.isinf(rows), np.inf, rows)


def minimised(points: Any, maximise: Any, maximize: Any = None, *, directed: bool = True) -> Floats:
    """The points of a call that has no reference, checked and with all objectives minimised.

    This may be the caller's own array. Unless it is `directed`, no infinity is better than another,
    and so none is refused.
    """
    maximise = either_spelling(maximise, maximize)
    raw = as_points("points", points)
    rows = _as_matrix("points", raw, None)
    if raw.shape != rows.shape:  # there are no points, and so no columns to match
        return rows
    rows = rows if directed else _undirected(rows)
    flags = maximise if type(maximise) is bool else as_flags(maximise, names_of(points))
    return _as_minimised("points", rows, signs_of(flags, rows.shape[1]))


class Pair(NamedTuple):
    """Two sets of points and a reference, all to be minimised, with the same columns."""

    points: Floats
    others: Floats
    ref: Floats


def check_pair(
    points: Any, name: str, others: Any, maximise: Any, ref: Any = 0.0, *, directed: bool = True
) -> Pair:
    """Check two sets of points, and match their columns by name. For `directed` see `minimised`."""
    names, own = names_of(points), names_of(others)
    first, second = as_points("points", points), as_points(name, others)
    widths = [raw.shape[-1] for raw in (first, second) if raw.ndim and raw.shape[-1]]
    objectives = widths[0] if widths else np.size(ref)
    first, second = _as_matrix("points", first, objectives), _as_matrix(name, second, objectives)
    if first.shape[1] != second.shape[1]:
        raise ValueError(f"{name} has {second.shape[1]} columns but points has {first.shape[1]}")
    if names and own and names != own:
        second = np.ascontiguousarray(second[:, match_names(name, own, names)])
    if not directed:
        first, second = _undirected(first), _undirected(second)
    ref, maximise = _in_column_order(others if names is None else points, ref, maximise)
    signs = signs_of(maximise, objectives)
    top = as_table(first, ref)[1]
    if not np.isfinite(top).all():
        refuse_bad_values(first, top, signs)
    return Pair(
        _as_minimised("points", first, signs), _as_minimised(name, second, signs), top * signs
    )


def as_rows(rows: Any, total: int, name: str = "rows") -> Ints | None:
    """Row numbers from 0, given as NumPy takes them: also from the end, or as a flag for each."""
    if rows is None:
        return None
    given = np.atleast_1d(sorted(rows) if isinstance(rows, set | frozenset) else rows)
    if given.dtype.kind == "b" and given.shape == (total,):
        return np.flatnonzero(given)
    if given.ndim > 1 or (given.size and given.dtype.kind not in "iu"):
        raise ValueError(
            f"{name} must be whole numbers, or a bool for each of the {total} points, not "
            f"{given.dtype} of shape {given.shape}"
        )
    if len(bad := given[(given >= total) | (given < -total)]):
        raise ValueError(f"{name} has {bad[0]}, but there are {total} points, numbered from 0")
    return given.astype(np.int64) % max(total, 1)
