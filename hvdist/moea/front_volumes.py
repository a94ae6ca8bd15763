"""The hypervolumes that a run computes of its own fronts. They are estimated where exact is
slow."""

from typing import NamedTuple

import numpy as np

from hvdist.engine.estimating import estimated_hypervolume
from hvdist.engine.front import prepare_front
from hvdist.engine.method_choice import hypervolume_is_quick
from hvdist.engine.methods import fastest_hypervolume
from hvdist.engine.workers import Workers
from hvdist.inputs.arrays import Floats
from hvdist.inputs.reference import normalised
from hvdist.kernels.estimates.rounds import StoppingRule

SIGMAS = 3.0  # standard errors by which a gain is doubted, so that noise seldom decides


class Gain(NamedTuple):
    """A change of hypervolume, as fractions of the box from the best values to the reference."""

    before: float
    gained: float
    doubt: float  # by which `gained` may be off; 0 if it is exact


def volume_of(
    points: Floats, ref: Floats, effort: StoppingRule | None, workers: Workers
) -> tuple[float, float]:
    """The hypervolume and its standard error. It is exact if there is no `effort`."""
    front = prepare_front(points, ref, False, sweeps=True, quiet=True)
    if effort is not None:
        volume, stderr = front.unscaled_unchecked(estimated_hypervolume(front, effort, workers))
        return float(volume), float(stderr)
    volume = (
        front.unscaled_unchecked(fastest_hypervolume(front, workers)) if len(front.points) else 0
    )
    return float(volume), 0.0


def gain_between(
    old: Floats, new: Floats, ref: Floats, effort: StoppingRule, workers: Workers
) -> Gain:
    best = np.minimum(old.min(axis=0), new.min(axis=0))
    is_quick = hypervolume_is_quick(max(len(old), len(new)), len(ref))
    (before, one_error), (after, other_error) = (
        volume_of(
            normalised(np.minimum(f, ref) / 2, best / 2, ref / 2),  # no difference can overflow
            np.ones(len(ref)),
            None if is_quick else effort,
            workers,
        )
        for f in (old, new)
    )
    return Gain(before, after - before, SIGMAS * float(np.hypot(one_error, other_error)))
