"""What a problem returns, is told or is given is matched to its names."""

from collections import namedtuple

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hvdist

NAMES = {"objective_names": ["range", "mass"], "variable_names": ["battery", "load"]}
SETTINGS = {"population": 8, "evaluations": 80, "seed": 1}
Outcome = namedtuple("Outcome", "mass range")


def drive(x):
    """In another order than the problem's names."""
    return {"mass": 1 + x[..., 0] + x[..., 1], "range": 100 + 100 * x[..., 0]}


def in_order(x):
    return np.stack([drive(x)["range"], drive(x)["mass"]], axis=-1)


def car(function, **options):
    return hvdist.Problem(function, [0, 0], [1, 2], 2, **{"maximise": "range"} | NAMES | options)


@pytest.fixture(scope="module")
def expected():
    return hvdist.run(car(in_order), "sms-emoa", **SETTINGS).f


@pytest.mark.parametrize(
    ("carry", "vectorised"),
    [
        (dict, False),
        (pd.Series, False),
        (lambda values: pd.Series(values | {"solver": "ok"}), False),
        (lambda values: Outcome(**values), False),
        (lambda values: np.array([tuple(values.values())], [(n, float) for n in values])[0], False),
        (dict, True),
        (pd.DataFrame, True),
        (pl.DataFrame, True),
        (lambda values: Outcome(**values), True),
        (lambda values: pd.DataFrame(values).to_dict("records"), True),
    ],
)
def test_what_the_function_returns(carry, vectorised, expected):
    problem = car(lambda x: carry(drive(x)), vectorised=vectorised)
    assert np.array_equal(hvdist.run(problem, "sms-emoa", **SETTINGS).f, expected)


def test_with_constraints_and_with_names_that_only_the_directions_have(expected):
    problem = car(lambda x: (pd.Series(drive(x)), [-1.0]), constraints=1)
    assert problem.evaluate([0.5, 1]).tolist() == [150, 2.5]
    maximise = pd.Series({"range": True, "mass": False})
    problem = car(lambda x: pd.Series(drive(x)), objective_names=None, maximise=maximise)
    assert np.array_equal(hvdist.run(problem, "sms-emoa", **SETTINGS).f, expected)


def test_other_names_are_refused_at_the_first_call():
    calls = []
    problem = car(lambda x: calls.append(x) or pd.Series({"kg": 1, "km": 2}))
    with pytest.raises(ValueError, match="unknown column in its objectives 'kg'"):
        hvdist.run(problem, "sms-emoa", **SETTINGS)
    assert len(calls) == 1
    with pytest.raises(ValueError, match="no names to match its keys to"):
        hvdist.Problem(drive, [0, 0], 1, 2).evaluate([0, 0])


def test_what_is_told(expected):
    optimiser = hvdist.Optimiser(car(in_order), "sms-emoa", **SETTINGS)
    while not optimiser.finished:
        ids, x = optimiser.ask()
        with pytest.raises(ValueError, match="unknown column in f"):
            optimiser.tell(ids, pd.DataFrame(in_order(x), columns=["km", "kg"]))
        told = pd.DataFrame(drive(x))
        optimiser.tell(ids, told.iloc[0] if len(told) == 1 else told)
    assert np.array_equal(optimiser.result().f, expected)


def test_variables_and_their_bounds():
    lower, upper = pd.Series({"load": 1, "battery": 0}), {"battery": 1, "load": 5}
    problem = hvdist.Problem(in_order, lower, upper, 2, integer={"load": True}, **NAMES)
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([0, 1], [1, 5])
    assert problem.integer.tolist() == [False, True]
    assert problem.evaluate(lower).tolist() == [100, 2]
    unnamed = hvdist.Problem(in_order, lower, pd.Series(upper), 2)
    assert (unnamed.lower.tolist(), unnamed.upper.tolist()) == ([1, 0], [5, 1])
    with pytest.raises(ValueError, match="unknown column in initial"):
        hvdist.run(problem, "sms-emoa", initial=pd.DataFrame({"a": [0], "b": [1]}), **SETTINGS)


def test_a_stored_run_is_not_relabelled_when_its_names_change_places(tmp_path):
    hvdist.run(car(drive, maximise=False), "sms-emoa", out=tmp_path, **SETTINGS)
    swapped = car(drive, maximise=False, objective_names=["mass", "range"])
    with pytest.raises(ValueError, match="other data"):
        hvdist.run(swapped, "sms-emoa", out=tmp_path, **SETTINGS)
