"""Judging estimates and their standard errors by exact values."""

import numpy as np
from oracle import assert_exact


def scores(estimates, exact, rtol=None):
    """The errors in standard errors, having checked those that claim to be exact."""
    values, errors = (np.array([estimate[k] for estimate in estimates]) for k in (0, 1))
    exact = np.broadcast_to(exact, values.shape)
    assert_exact(values[errors == 0], exact[errors == 0])
    assert rtol is None or np.all(errors <= rtol * values)
    return ((values - exact)[errors > 0] / errors[errors > 0]).tolist()


def assert_honest(found, least):
    assert len(found) >= least
    assert np.mean(np.abs(found) < 2.1) >= 0.93
    assert np.abs(found).max() < 6
    assert abs(np.mean(found)) < 0.15
    assert np.std(found) > 0.6  # nor is the error bar uselessly wide
