"""The contract for odd inputs, row by row. The command line's rows are in test_cli.py."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracle import assert_exact

import hvdist
from hvdist import contributions, hypervolume, least_contributor

TINY = np.array([[1, 2, 3, 4], [4, 3, 2, 1], [2, 2, 2, 3.5]])


def test_every_copy_of_a_duplicate_contributes_nothing():
    assert contributions(np.vstack([TINY, TINY[0]]), 5).tolist() == [0, 15, 17.5, 0]


def test_dominated_points_lower_their_only_dominator():
    points = [(5, 1), (1, 5), (4, 2), (4, 4), (5, 1)]
    assert contributions(points, 6).tolist() == [0, 3, 2, 0, 0]
    assert contributions(points, 6, ignore_dominated=True).tolist() == [0, 3, 3, 0, 0]


def test_ties_for_least_go_to_the_lowest_row():
    assert least_contributor([(0, 9), (3, 2), (2, 3), (9, 0)], 20) == 1


@pytest.mark.parametrize("outside", [(3, 0), (2, 0), (np.inf, 0)])
def test_points_beyond_the_reference_count_for_nothing(outside):
    with pytest.warns(hvdist.HvdistWarning, match="1 of 2 points") as caught:
        assert hypervolume([(1, 1), outside], 2) == 1
    assert len(caught) == 1
    assert caught[0].filename == __file__
    with pytest.warns(hvdist.HvdistWarning, match="2 of 3 points"):
        assert contributions([outside, (1, 1), outside], 2).tolist() == [0, 1, 0]


@pytest.mark.parametrize("function", [hypervolume, contributions, least_contributor])
@pytest.mark.parametrize(
    ("points", "ref", "options", "message"),
    [
        ([(1, 1), (1, np.nan)], 2, {}, "NaN at row 1, column 1"),
        ([(1, 1), (9, np.nan)], 2, {}, "NaN at row 1, column 1"),
        ([(1, -np.inf)], 2, {}, "infinitely good.* row 0, column 1"),
        ([(np.inf, 1)], 0, {"maximise": True}, "infinitely good.* row 0, column 0"),
        (np.ma.array([[1.0, 1]], mask=[[0, 1]]), 2, {}, "NaN at row 0, column 1"),
        ([(1, 1)], (2, np.inf), {}, "ref is inf in column 1"),
        ([(1, 1)], np.nan, {}, "ref is nan"),
        ([(1, 1)], None, {}, "ref is nan"),
        (np.ones((2, 4)), (2, 2, 2), {}, "ref has 3 values but points has 4 columns"),
        (np.ones((2, 33)), 2, {}, "limit of 32"),
        (np.broadcast_to(1.0, (10**9, 2)), 2, {}, "limit of 100,000,000"),
        ([(1, 1), (1,)], 2, {}, "different lengths"),
        ([("1", "1")], 2, {}, "text"),
        ([(1j, 1)], 2, {}, "complex"),
        ([1, 2, 3], 4, {}, r"shape \(3,\)"),
        (np.ones((2, 2, 2)), 2, {}, "shape"),
        ([(1, 1)], 2, {"maximise": [True]}, "maximise has 1 values"),
        ([(1, 1)], 2, {"maximise": "no"}, "maximise must be"),
        ([(1, 1)], 2, {"method": "atuo"}, "did you mean 'auto'"),
        ([(1, 1)], 2, {"threads": 0}, "threads must be"),
        ([(1, 1)], 2, {"time_limit": -1}, "time_limit must be"),
        ([(1, 1)], 2, {"cluster": "local"}, "hvdist.connect"),
    ],
)
def test_bad_input_is_named(function, points, ref, options, message):
    with pytest.raises(ValueError, match=message):
        function(points, ref, **options)


def test_no_points_one_objective_and_negative_values():
    assert hypervolume([], 1) == hypervolume(np.empty((0, 5)), 1) == hypervolume([], [1, 1]) == 0
    assert contributions([], [1, 1]).shape == (0,)
    with pytest.raises(ValueError, match="no points"):
        least_contributor([], 1)
    assert hypervolume([[3], [1]], 5) == 4
    assert contributions([[3], [1]], 5).tolist() == [0, 2]
    assert hypervolume([(-1, -2, -3), (-3, -2, -1)], 0) == 10


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype(np.int8),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: a.tolist(),
        lambda a: pd.DataFrame(a).astype("Int64"),
        pd.DataFrame,
        pl.DataFrame,
        np.asfortranarray,
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        read_only,
        lambda a: a,
    ],
)
def test_any_container_and_the_callers_data_is_unchanged(convert):
    points = convert(-2 * TINY)
    assert contributions(points, -10, maximise=True).tolist() == [96, 240, 280]
    assert np.array_equal(np.asarray(points, dtype=float), -2 * TINY)


@pytest.mark.parametrize("method", ["auto", "wfg", "ihso"])
def test_tiny_values_and_near_duplicates(method):
    assert contributions(TINY, 5, method=method).tolist() == [6, 15, 17.5]
    assert_exact(contributions(TINY * 1e-3, 5e-3, method=method), [6e-12, 1.5e-11, 1.75e-11])
    points = np.vstack([np.eye(4)[::-1] / 2, [0, 0, 0.5 - 1e-10, 0.5 - 1e-10]])
    assert_exact(contributions(points, 11, method=method)[-1], 2.5000004137e-21)


def test_a_volume_that_a_float_cannot_hold_says_so():
    with pytest.raises(ValueError, match="too large"):
        hypervolume(TINY * 1e100, 5e100)
    with pytest.raises(ValueError, match="too small for a float"):
        assert hypervolume(TINY * 1e-100, 5e-100) == 0
    assert least_contributor(TINY[::-1] * 1e-100, 5e-100) == 2


def test_a_huge_reference_keeps_the_small_contributions():
    assert_exact(contributions([(0, 1), (0.5, 0.5), (1, 0)], 1e300), [0.5e300, 0.25, 0.5e300])
