"""A Gaussian process for one output over the unit cube.

Its covariance is the sum of a constant, a Matérn kernel with a rate for each variable, trends that
add up over the variables, and noise. The trends need far fewer points than the kernel does.
Sets of points have a column for each.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.kernels.search.matrices import (
    TRENDS,
    matern_with_trends,
    matrix_product,
    squared_distances,
    whitening,
)

# A warp is a monotone change of an output's scale: stresses and costs often span decades.
LARGEST_EXPONENT = 200.0  # so that a warp can be undone without overflow
# A fraction of the values' range, which keeps the logarithms within that exponent.
LEAST_UNIT = 1e-80
LINEAR_UNIT = 1e3  # in ranges: with a unit so large, a warp is as good as linear


class Warp(NamedTuple):
    """The logarithm of one plus the distance from `end`, counted in `unit`s.

    If `end` is the greatest value, `unit` is negative, and so is the logarithm.
    """

    end: float
    unit: float

    def of(self, values: Floats | float) -> Floats:
        return np.sign(self.unit) * np.log1p((values - self.end) / self.unit)

    def undone(self, warped: Floats) -> Floats:
        exponents = np.minimum(np.sign(self.unit) * warped, LARGEST_EXPONENT)
        return self.end + self.unit * np.expm1(exponents)


def warps_for(values: Floats) -> list[Warp]:
    """The warps to try on values that are not all equal. Their logarithm is one, if it exists."""
    least, greatest = values.min(), values.max()
    span = greatest - least
    warps = [Warp(least, LINEAR_UNIT * span)]
    for end, sign in (least, 1), (greatest, -1):
        distances = np.sort(np.abs(values[values != end] - end))
        near, middle = distances[len(distances) // 10], distances[len(distances) // 2]
        units = [near, middle, 4 * middle]
        if near / LINEAR_UNIT < sign * end < LINEAR_UNIT * span:
            units.append(abs(end))
        warps += [Warp(end, sign * max(unit, LEAST_UNIT * span)) for unit in units]
    return warps


# A fraction of the greatest variance, which keeps the covariance positive definite.
LEAST_NOISE = 1e-9
# A fraction of the greatest squared distance. With less noise, Cholesky could break down.
DISTANCE_ROUNDING = 1e-13
# The prior of an option's rate: as a share of an ordered variable's, and its logarithm's deviation.
OPTION_RATE, OPTION_DEVIATION = 0.4, 1.0
MISSING_NOISE = 1e12  # the variance of a value that is not known: so large that it has no effect


def _trend_terms(u: Floats) -> Floats:
    """The linear, square and logarithmic terms, each with a mean near 0 and a variance under 1."""
    linear = 2 * u - 1
    return np.array([linear, 2 * linear**2 - 2 / 3, np.log(u + 0.05) + 0.8]) / np.sqrt(len(u))


class Pairs:
    """Two sets of points, with the covariances of the trends, which all outputs share."""

    def __init__(self, left: Floats, right: Floats) -> None:
        self.left, self.right, terms = left, right, _trend_terms(right)
        both = zip(_trend_terms(left), terms, strict=True)
        self.trends = np.array([matrix_product(one.T, other) for one, other in both])
        self.right_variances = (terms**2).sum(axis=1)


class Prior(NamedTuple):
    """A normal prior on the logarithms of the rates, the trends' weights and the noise, in
    order."""

    means: Floats
    deviations: Floats

    @classmethod
    def of(cls, ordered: int, choices: Sequence[int] = ()) -> "Prior":
        """For so many ordered variables, and then choices with so many options each."""
        counts = [ordered, sum(choices), TRENDS, 1]
        rate = 3.3 / np.sqrt(ordered + len(choices))
        means = np.log([rate, OPTION_RATE * rate, 0.3, 2e-5])
        return cls(np.repeat(means, counts), np.repeat([1.2, OPTION_DEVIATION, 2.5, 4.0], counts))


class GaussianProcess:
    """A model of values that are not all equal. NaN is a missing value; `logs` are as in `Prior`.

    It takes the warp and the overall variance under which the values are likeliest.
    """

    def __init__(self, known: Pairs, values: Floats, logs: Floats) -> None:
        self._known, self._logs, is_given = known, logs, ~np.isnan(values)
        self._rates = np.exp(logs[: -TRENDS - 1, None])
        self._trends = np.exp(logs[-TRENDS - 1 : -1])
        covariance, self._slopes = self._covariance(known)
        noise = np.exp(logs[-1]) + LEAST_NOISE * covariance.diagonal().max()
        noise += DISTANCE_ROUNDING * (self._rates**2).sum()
        covariance.flat[:: len(values) + 1] += np.where(is_given, noise, MISSING_NOISE)
        self._whitening = whitening(covariance, noise)

        warps = warps_for(given := values[is_given])
        warped = np.array([warp.of(given) for warp in warps])
        centres, centred = warped.mean(axis=1), np.zeros((len(warps), len(values)))
        centred[:, is_given] = warped - centres[:, None]
        white = matrix_product(centred, self._whitening.T)
        variances = (white**2).sum(axis=1) / len(given)
        log_slopes = -np.log([abs(warp.unit) for warp in warps]) - np.abs(centres)
        best = int((log_slopes - np.log(variances) / 2).argmax())
        self.warp, self._centre, self._variance = warps[best], centres[best], variances[best]
        self._weights = matrix_product(white[best : best + 1], self._whitening)
        self.noise = np.sqrt(noise * self._variance)

    def predict(self, pairs: Pairs) -> tuple[Floats, Floats]:
        """The warped means at the points on the right, and their errors without the noise."""
        covariance = self._covariance(pairs)[0]
        explained = (matrix_product(self._whitening, covariance) ** 2).sum(axis=0)
        whole = 2 + matrix_product(self._trends[None], pairs.right_variances)[0]
        errors = np.sqrt(self._variance * np.maximum(whole - explained, 0))
        return self._centre + matrix_product(self._weights, covariance)[0], errors

    def gradient(self, prior: Prior) -> Floats:
        """The gradient of the log posterior with respect to `logs`."""
        inverse = matrix_product(self._whitening.T, self._whitening)
        by_covariance = (self._weights.T * self._weights / self._variance - inverse) / 2
        scaled, by_squares = self._rates * self._known.left, by_covariance * self._slopes
        offsets = scaled * by_squares.sum(axis=0) - matrix_product(scaled, by_squares)
        by_rates = 4 * (scaled * offsets).sum(axis=1)
        by_trends = self._trends * (self._known.trends * by_covariance).sum(axis=(1, 2))
        by_noise = np.exp(self._logs[-1:]) * by_covariance.trace()
        by_prior = (prior.means - self._logs) / prior.deviations**2
        return np.concatenate([by_rates, by_trends, by_noise]) + by_prior

    def _covariance(self, pairs: Pairs) -> tuple[Floats, Floats]:
        """The covariance without the noise, and its slopes with respect to the squared
        distances."""
        r = np.sqrt(squared_distances(self._rates * pairs.left, self._rates * pairs.right))
        return matern_with_trends(r, np.exp(-r), self._trends, pairs.trends)
