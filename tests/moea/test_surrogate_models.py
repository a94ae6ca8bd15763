"""The surrogate's algebra, against SciPy, finite differences and moocore."""

import math

import moocore
import numpy as np
import pytest
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from hvdist.kernels.rays import covered_lengths, expected_gains
from hvdist.kernels.search.matrices import matrix_product, squared_distances, whitening
from hvdist.moea.surrogate.gaussian_process import GaussianProcess, Pairs, Prior, warps_for

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("size", [1, 3, 16, 17, 32, 70])
def test_products_and_factors(size):
    rng = np.random.default_rng(size)
    a, b = np.triu(rng.standard_normal((size, size + 2))), rng.standard_normal((5, size + 2))
    assert matrix_product(a, b.T) == pytest.approx(a @ b.T)
    assert squared_distances(a.T.copy(), b.T.copy()) == pytest.approx(cdist(a, b) ** 2)
    covariance = a @ a.T + np.eye(size)
    expected = solve_triangular(cholesky(covariance, lower=True), np.eye(size), lower=True)
    assert whitening(covariance, 0.0) == pytest.approx(expected)


def test_the_gradient_is_that_of_the_likelihood_and_the_prior():
    rng, prior = np.random.default_rng(1), Prior.of(3)
    u, logs = rng.random((3, 25)), prior.means + rng.normal(0, 0.5, 7) + 6 * np.eye(7)[-1]
    values, known = np.sin(4 * u[0]) + u[1] * u[2], Pairs(u, u)
    process = GaussianProcess(known, values, logs)
    warped = process.warp.of(values) - process.warp.of(values).mean()

    def posterior(logs):
        r = np.linalg.norm(np.exp(logs[:3]) * (u.T[:, None] - u.T), axis=2)
        covariance = 1 + (1 + r + r**2 / 3) * np.exp(-r) + np.exp(logs[-1]) * np.eye(25)
        covariance += np.tensordot(np.exp(logs[3:6]), known.trends, 1)
        variance = warped @ np.linalg.solve(covariance, warped) / 25
        likelihood = multivariate_normal(cov=variance * covariance).logpdf(warped)
        return likelihood - (((logs - prior.means) / prior.deviations) ** 2).sum() / 2

    slopes = [(posterior(logs + step) - posterior(logs - step)) / 2e-5 for step in 1e-5 * np.eye(7)]
    assert process.gradient(Prior.of(len(process._rates))) == pytest.approx(
        slopes, rel=1e-3, abs=1e-4
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_it_predicts_values_of_many_magnitudes_and_ignores_missing_ones(sign):
    u, new = np.random.default_rng(1).random((2, 3, 40))
    values = sign * np.exp(8 * u[0] - 5 * u[1])
    values[::7] = np.nan
    process = GaussianProcess(Pairs(u, u), values, Prior.of(3).means)
    predicted = process.warp.undone(process.predict(Pairs(u, new))[0])
    assert np.median(np.abs(predicted / (sign * np.exp(8 * new[0] - 5 * new[1])) - 1)) < 0.1


def test_warps_keep_the_order_and_can_be_undone():
    values = np.sort(np.random.default_rng(1).lognormal(0, 2, 30))
    for warp in warps_for(values):
        assert (np.diff(warp.of(values)) > 0).all()
        assert warp.undone(warp.of(values)) == pytest.approx(values)


@pytest.mark.parametrize("objectives", [2, 5])
def test_gains_along_rays_are_those_of_the_hypervolume(objectives):
    rng = np.random.default_rng(1)
    front, new = rng.uniform(0.3, 0.9, (9, objectives)), rng.uniform(0.1, 0.4, (4, objectives))
    directions = np.abs(rng.standard_normal((objectives, 200_000)))
    slopes = np.linalg.norm(directions, axis=0) / directions
    covered = covered_lengths(1 - front, slopes)
    gains, _ = expected_gains(1 - new, 0 * new, np.ones(objectives), slopes, directions, covered)
    orthant = (np.pi / 4) ** (objectives / 2) / math.gamma(objectives / 2 + 1)  # of the unit ball
    exact = np.array([moocore.hypervolume([*front, point], ref=1) for point in new])
    assert orthant * gains == pytest.approx(exact - moocore.hypervolume(front, ref=1), rel=0.03)


@pytest.mark.parametrize("rate", [1.0, 100.0, 3000.0])
def test_rounding_among_points_that_nearly_coincide_does_not_ruin_it(rate):
    rng = np.random.default_rng(1)
    u = np.vstack([np.ones((8, 140)), rng.random(140)]) - 1e-7 * rng.random((9, 140))
    logs = np.log([*[rate] * 8, 0.01, 1e-9, 1e-9, 1e-9, 1e-11])
    process = GaussianProcess(known := Pairs(u, u), u[-1] + 1, logs)
    assert process.warp.undone(process.predict(known)[0]) == pytest.approx(u[-1] + 1, abs=0.05)
    assert np.isfinite(process.gradient(Prior.of(len(process._rates)))).all()
