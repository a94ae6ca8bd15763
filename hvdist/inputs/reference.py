"""The reference, ideal and nadir points: as they are given, or else from the points."""

from typing import Any

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.inputs.conversion import as_floats

REFERENCE_MARGIN = 0.1  # a fraction of each objective's range; the usual 1.1 on a scaled front


def finite_points(points: Floats) -> Floats:
    """The points that have no infinite value. Only those can be put on a scale."""
    finite = np.isfinite(points)
    return points if finite.all() else points[finite.all(axis=1)]


def extremes(points: Floats) -> tuple[Floats, Floats]:
    """The best and the worst values of the finite points; zeros if there are none."""
    finite = finite_points(points)
    finite = finite if len(finite) else np.zeros((1, points.shape[1]))
    return finite.min(axis=0), finite.max(axis=0)


def reference_beyond(best: Floats, worst: Floats) -> Floats:
    """The worst values plus a tenth of their range. A range of 0 counts as their size, or as 1."""
    span = np.where(worst > best, worst - best, np.where(worst != 0, np.abs(worst), 1.0))
    return np.maximum(worst + REFERENCE_MARGIN * span, np.nextafter(worst, np.inf))


def normalised(points: Floats, best: Floats, worst: Floats) -> Floats:
    """The points scaled so that `best` is 0 and `worst` is 1. A constant objective is only
    shifted."""
    return (points - best) / np.where(worst != best, worst - best, 1.0)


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
