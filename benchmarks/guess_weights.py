"""Fits the weights with which the estimator guesses at a slab, and compares them with those in use.

The guesses are those of hvdist/kernels/estimates/guesses.py, written here in NumPy. Both are linear
in their weights, so a fit is a least-squares problem. An error counts in units of the guess's
doubt, since a slab's chance to be split, and so the variance that it adds, depend on that ratio.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

import hvdist
from benchmarks.measuring import ALONE, Table
from hvdist.inputs.arrays import Floats
from hvdist.kernels.estimates.guesses import COVERED_WEIGHTS, UNCOVERED_WEIGHTS

FITTED_ON = ("spherical", "linear", "convex", "inverted", "dtlz2")
JUDGED_ON = ("discontinuous", "random", "dtlz1", "wfg4")
OBJECTIVES, POINTS = (8, 10, 15), 135
DESCENTS = 30  # for each front and each kind of guess
MOST_POINTS = 40  # a slab of more would take too long to measure exactly
LEAST_GAP = 1e-6  # between a slab's bounds; where they are closer, any weights will do


class Sample(NamedTuple):
    """Slabs for which `terms @ weights` is the guess at `truth`. Both are in units of the doubt."""

    terms: Floats
    truth: Floats

    def error(self, weights: Floats) -> float:
        return float(np.sqrt(np.mean((self.terms @ weights - self.truth) ** 2)))


def front(name: str, objectives: int) -> Floats:
    """A random front of that shape, or a run's population on that problem, within the unit cube."""
    if name.startswith(("dtlz", "wfg")):
        options = {"population": POINTS, "evaluations": 5000, "rtol": 0.05, "seed": 1}
        points = hvdist.run(hvdist.problem(name, objectives), "sms-emoa", **options, **ALONE).f
    else:
        points = hvdist.sample_front(name, POINTS, objectives, seed=1)
    return (points - points.min(axis=0)) / (1.1 * np.ptp(points, axis=0))


def clipped(points: Floats, low: Floats, high: Floats) -> Floats:
    """The points that reach into a box, with the box scaled to the unit cube."""
    return np.maximum(points[(points < high).all(axis=1)] - low, 0) / (high - low)


def slabs_of(points: Floats) -> Iterator[tuple[Floats, float]]:
    """The points and volume of each slab around the point that covers most of the unit cube."""
    pivot = np.prod(1 - points, axis=1).argmax()
    cuts, others = points[pivot], np.delete(points, pivot, axis=0)
    low = np.zeros(len(cuts))
    for axis in np.argsort(cuts):
        if cuts[axis] > 0:
            high = np.where(np.arange(len(cuts)) == axis, cuts, 1)
            yield clipped(others, low, high), np.prod(high - low)
            low[axis] = cuts[axis]


def descent(points: Floats, rng: np.random.Generator) -> Iterator[Floats]:
    """The slabs met on one way down the splits, which enters each in proportion to its volume."""
    while slabs := [(slab, volume) for slab, volume in slabs_of(points) if len(slab) > 1]:
        yield from (slab for slab, _ in slabs if len(slab) <= MOST_POINTS)
        volumes = np.array([volume for _, volume in slabs])
        points = slabs[rng.choice(len(slabs), p=volumes / volumes.sum())][0]


def covered_rows(points: Floats, rng: np.random.Generator) -> Iterator[list[float]]:
    """The terms and the truth of `guess_covered`, on one descent into a hypervolume."""
    for slab in descent(points, rng):
        shares = np.prod(1 - slab, axis=1)
        joint, least = -np.expm1(np.log1p(-np.minimum(shares, 1 - 1e-16)).sum()), shares.max()
        if (gap := joint - least) > LEAST_GAP * joint:
            crowding, dominance = np.sqrt(gap / (1 - least)), np.sqrt(least / joint)
            truth = (hvdist.hypervolume(slab, 1, **ALONE) - least) / gap
            doubt = 0.25 * (1 + dominance)
            yield [value / doubt for value in (1, -crowding, crowding**2, dominance, truth)]


def uncovered_rows(points: Floats, rng: np.random.Generator) -> Iterator[list[float]]:
    """The terms and the truth of `guess_uncovered`, on one descent into a contribution."""
    owner, corner = rng.integers(len(points)), np.zeros((1, points.shape[1]))
    limit_set = clipped(np.delete(points, owner, axis=0), points[owner], np.ones(points.shape[1]))
    for slab in descent(limit_set, rng):
        shares = np.prod(1 - slab, axis=1)
        high = 1 - shares.max()
        if high > 0 and (ratio := np.prod(1 - shares) / high) < 1 - LEAST_GAP:
            terms = ratio ** np.array([1 / 8, 1 / 4, 1 / 2, 1])
            truth = hvdist.improvements(slab, corner, 1, **ALONE)[0] / high
            kept = terms @ UNCOVERED_WEIGHTS
            doubt = (1 - kept) * (kept + kept**0.5 + 0.3 * kept**0.25) + 1e-6
            yield [value / doubt for value in (*terms, truth)]


def sample(fronts: list[Floats], covered: bool) -> Sample:
    rng, rows_of = np.random.default_rng(1), covered_rows if covered else uncovered_rows
    rows = np.array([row for f in fronts for _ in range(DESCENTS) for row in rows_of(f, rng)])
    return Sample(rows[:, :-1], rows[:, -1])


def fit(slabs: Sample, covered: bool) -> Floats:
    if covered:
        return np.linalg.lstsq(*slabs)[0]
    # These weights must add up to 1, for the guess to be right where the bounds meet.
    heavy = 1e3 * np.abs(slabs.terms).max()
    return nnls(np.vstack([slabs.terms, np.full(4, heavy)]), np.append(slabs.truth, heavy))[0]


def run() -> list[Table]:
    fronts = [[front(n, m) for n in names for m in OBJECTIVES] for names in (FITTED_ON, JUDGED_ON)]
    header = ["Guess", "Weights", "Their values", "Error on the fit's fronts", "On other fronts"]
    table = Table("Root mean square errors, in units of the doubt", header)
    for name, in_use, middle in (
        ("covered", COVERED_WEIGHTS, (0.5, 0, 0, 0)),
        ("uncovered", UNCOVERED_WEIGHTS, (0, 0, 1, 0)),
    ):
        samples = [sample(group, name == "covered") for group in fronts]
        fitted = fit(samples[0], name == "covered")
        for kind, weights in {"in use": in_use, "fitted": fitted, "midway": middle}.items():
            errors = [slabs.error(np.array(weights)) for slabs in samples]
            cells = ", ".join(f"{w:.2f}" for w in weights), *(f"{error:.3f}" for error in errors)
            counts = [len(slabs.truth) for slabs in samples]
            table.add(name, kind, *cells, weights=list(weights), errors=errors, slabs=counts)
    return [table]
