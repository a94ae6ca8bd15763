import numpy as np
import pytest
from oracle import assert_exact
from samples import sphere

import hvdist


def assert_calibrated(scores):
    """Errors, in standard errors, should follow Student's t with 22 degrees of freedom."""
    assert abs(np.mean(scores)) < 0.3
    assert 0.8 < np.std(scores) < 1.3
    assert np.mean(np.abs(scores) < 2.07) > 0.89


@pytest.mark.parametrize(
    ("shape", "n", "objectives", "ref"),
    [
        ("spherical", 60, 10, 1.1),
        ("spherical", 60, 10, 3.0),
        ("convex", 150, 14, 1.0),
        ("inverted", 200, 12, 1.0),
    ],
)
@pytest.mark.slow
def test_the_standard_error_of_a_hypervolume_is_calibrated(shape, n, objectives, ref):
    points = hvdist.sample_front(shape, n, objectives, seed=1)
    exact = hvdist.hypervolume(points, ref)
    if shape == "convex":
        assert exact < 1e-7  # plain sampling of the box would hit nothing
    estimates = [
        hvdist.estimate_hypervolume(points, ref, samples=20_000, seed=s) for s in range(150)
    ]
    assert all(0 < estimate.stderr < 0.03 * exact for estimate in estimates)
    assert_calibrated([(estimate.value - exact) / estimate.stderr for estimate in estimates])


@pytest.mark.parametrize("shape", ["spherical", "convex"])
def test_the_standard_errors_of_contributions_are_calibrated(shape):
    points = hvdist.sample_front(shape, 120, 9, seed=1)
    exact, (values, errors, _) = (
        hvdist.contributions(points, 1.1),
        hvdist.estimate_contributions(points, 1.1, samples=2500, seed=1),
    )
    assert np.count_nonzero(errors) > 60
    assert_exact(values[errors == 0], exact[errors == 0])
    assert_calibrated((values - exact)[errors > 0] / errors[errors > 0])


def test_a_seed_fixes_the_digits_for_any_threads_in_32_objectives():
    points = sphere(60, 32)
    drawn = hvdist.estimate_hypervolume(points, 1.1, samples=20_000, threads=1)
    assert drawn == hvdist.estimate_hypervolume(
        points, 1.1, samples=20_000, seed=drawn.seed, threads=3
    )
    hits = (
        (np.random.default_rng(0).random((40_000, 1, 32)) * 1.1 >= points).all(axis=2).any(axis=1)
    )
    assert drawn.value == pytest.approx(hits.mean() * 1.1**32, rel=0.15)


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_an_easy_front_comes_out_exact_and_says_so(objectives):
    points = np.vstack([sphere(20, objectives), sphere(1, objectives), np.ones(objectives)])
    assert hvdist.estimate_hypervolume(-points, -1.1, maximise=True)[:2] == (
        hvdist.hypervolume(points, 1.1),
        0,
    )
    values, errors, _ = hvdist.estimate_contributions(points, 1.1)
    assert_exact(values, hvdist.contributions(points, 1.1))
    assert not errors.any()
