"""The reference point and the scaling to use when none is given."""

import numpy as np

from hvdist.arrays import Floats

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
