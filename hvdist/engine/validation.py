"""Checking a caller's points, reference and directions. Nothing here is compiled."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hvdist.arrays import MAX_OBJECTIVES, MAX_POINTS, Floats, Ints
from hvdist.engine.conversion import as_floats, as_points, names_of
from hvdist.engine.named_arguments import as_flags, in_order
from hvdist.errors import warn
from hvdist.matching import match_names

PLAIN_TYPES = (float, int, np.ndarray, list, tuple)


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


@cache
def _same_signs(objectives: int, maximise: bool) -> Floats:
    return np.full(objectives, -1.0 if maximise else 1.0)


def signs_of(maximise: Any, objectives: int) -> Floats:
    """The factor for each objective that makes smaller better."""
    if maximise is False or maximise is True:
        return _same_signs(objectives, maximise)
    flags = np.asarray(as_flags(maximise))
    if flags.ndim > 1 or flags.dtype.kind not in "biu" or not np.isin(flags, (0, 1)).all():
        raise ValueError(
            f"maximise must be a bool or a direction, or one for each objective, not {maximise!r}"
        )
    if flags.ndim and len(flags) != objectives:
        raise ValueError(f"maximise has {len(flags)} values but there are {objectives} objectives")
    return np.where(flags, -1.0, 1.0) * np.ones(objectives)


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


def checked_point(name: str, given: Any, objectives: int) -> list[float]:
    """A point from one finite number, or from one for each objective."""
    point = as_floats(name, given)
    if point.shape not in ((), (objectives,)):
        raise ValueError(f"{name} has {point.size} values but there are {objectives} objectives")
    if not np.isfinite(point).all():
        raise ValueError(f"{name} must be finite, not {given!r}")
    return np.broadcast_to(point, objectives).tolist()


def checked_bounds(ideal: Any, nadir: Any, maximise: list[bool]) -> tuple[Any, Any]:
    """The ideal and the nadir point as lists, of which either may be None."""
    ideal, nadir = (
        None if given is None else checked_point(name, given, len(maximise))
        for name, given in (("ideal", ideal), ("nadir", nadir))
    )
    for k, (best, worst) in enumerate(zip(ideal or (), nadir or (), strict=False)):
        is_better = (best > worst) if maximise[k] else (best < worst)
        if not is_better:
            raise ValueError(
                f"in objective {k + 1}, which is {'maximised' if maximise[k] else 'minimised'}, "
                f"the ideal ({best:g}) must be better than the nadir ({worst:g})"
            )
    return ideal, nadir


def outsiders_in_words(outside: int, total: int, noun: str = "points") -> str:
    verb = (
        "is on or beyond the reference and counts"
        if outside == 1
        else "are on or beyond the reference and count"
    )
    return f"{outside} of {total} {noun} {verb} for nothing"


def warn_of_outsiders(outside: int, total: int, noun: str = "points") -> None:
    warn(outsiders_in_words(outside, total, noun))


def in_column_order(points: Any, ref: Any, maximise: Any) -> tuple[Any, Any]:
    """The reference and the directions in the order of the points' columns, if they have names."""
    names = names_of(points)
    flags = maximise if type(maximise) is bool else as_flags(maximise, names or names_of(ref))
    return ref if type(ref) in PLAIN_TYPES else in_order("ref", ref, names), flags


def _as_minimised(name: str, raw: Floats, signs: Floats) -> Floats:
    turned = raw if signs is _same_signs(len(signs), False) else raw * signs
    if not turned.min(initial=np.inf) > -np.inf:
        refuse_bad_values(raw, np.zeros(1), signs, name)
    return turned


def _undirected(rows: Floats) -> Floats:
    return np.where(np.isinf(rows), np.inf, rows)


def minimised(points: Any, maximise: Any, *, directed: bool = True) -> Floats:
    """The points of a call that has no reference, checked and with all objectives minimised.

    This may be the caller's own array. Unless it is `directed`, no infinity is better than another,
    and so none is refused.
    """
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


def prepare_pair(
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
    ref, maximise = in_column_order(others if names is None else points, ref, maximise)
    signs, top = signs_of(maximise, objectives), as_table(first, ref)[1]
    if not np.isfinite(top).all():
        refuse_bad_values(first, top, signs)
    return Pair(
        _as_minimised("points", first, signs), _as_minimised(name, second, signs), top * signs
    )
