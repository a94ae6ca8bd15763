"""Goals steer a run and a choice, and discard nothing."""

import json

import moocore
import numpy as np
import pandas as pd
import pytest
from test_resume import same

import hvdist

INNER = hvdist.problem("dtlz2", 3, 7)
GOALS = {"a": 0.45, "b": 0.65, "c": -0.75}
LIMITS = [0.45, 0.65, 0.75]


def sphere(calls, **options):
    def simulate(x):
        calls.append(INNER.evaluate(x))
        return calls[-1] * [1, 1, -1]

    return hvdist.Problem(simulate, [0] * 7, 1, ["a", "b", "c"], maximise="c", **options)


def meeting(calls):
    return int((np.array(calls) <= LIMITS).all(axis=1).sum())


@pytest.mark.parametrize(
    "options",
    [
        {"surrogate": True, "evaluations": 100},
        {"evaluations": 1500},
        {"algorithm": "sms-emoa", "population": 20, "evaluations": 1500},
    ],
)
def test_they_steer_about_as_well_as_constraints(options):
    plain, steered, constrained = [], [], []
    hvdist.run(sphere(plain), seed=1, **options)
    result = hvdist.run(sphere(steered), seed=1, goals=GOALS, **options)
    limits = {"constraints": lambda x: INNER.evaluate(x) - LIMITS}
    hvdist.run(sphere(constrained, **limits), seed=1, **options)
    assert meeting(steered) > max(5 * meeting(plain), 0.8 * meeting(constrained))
    if "algorithm" not in options:
        assert len(result.f) == moocore.is_nondominated(steered).sum()
    assert not result.violation.any()


@pytest.mark.parametrize(("surrogate", "evaluations"), [(True, 80), (False, 2000)])
def test_goals_that_nothing_meets_lead_to_the_nearest(surrogate, evaluations):
    options = {"surrogate": surrogate, "evaluations": evaluations, "seed": 1}
    result = hvdist.run(sphere([]), goals={"a": 0.4, "b": 0.4, "c": -0.4}, **options)
    assert np.linalg.norm(np.abs(result.f) - 3**-0.5, axis=1).min() < 0.06


@pytest.mark.parametrize("surrogate", [False, True])
def test_they_may_change_when_a_run_is_resumed(surrogate, tmp_path):
    step, calls = 50 if surrogate else 800, []
    options = {"surrogate": surrogate, "seed": 1, "out": tmp_path, "ignore_changed_data": True}
    hvdist.run(sphere(calls), goals={"c": -0.1}, evaluations=step // 2, **options)
    first = hvdist.run(sphere(calls), goals={"c": -0.1}, evaluations=step, **options)
    same(
        first,
        hvdist.run(sphere([]), goals={"c": -0.1}, evaluations=step, **options | {"out": None}),
    )
    second = hvdist.run(sphere(calls), goals=GOALS, evaluations=2 * step, **options)
    assert (meeting(calls[:step]) < 3, meeting(calls[step:]) > step / 4) == (True, True)
    assert second.settings["earlier_goals"] == [[step, [None, None, -0.1]]]
    assert len(second.f) == moocore.is_nondominated(calls).sum()


TABLE = pd.DataFrame({"mass": [1, 2, 3, 4, 100], "range": [10, 38, 45, 50, 51]})


def test_a_choice_keeps_to_the_rows_that_meet_them():
    assert hvdist.choose(TABLE, maximise="range") == 3
    assert hvdist.choose(TABLE, goals={"mass": 4}, maximise="range") == 1  # in their ranges alone
    assert hvdist.choose(TABLE, goals=[None, 50.5], maximise="range") == 4
    with pytest.warns(hvdist.HvdistWarning, match="mass is 4, which misses its goal of 2 by 2$"):
        assert hvdist.choose(TABLE, goals={"mass": 2, "range": 50}, maximise="range") == 3


def test_the_command_says_what_is_missed(cli, tmp_path):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    words = "choose", tmp_path / "t.csv", "--maximise", "range", "--goals", "mass=2,range=50"
    assert "misses its goal of 2 by 2" in cli(*words, "-q").err
    assert json.loads(cli(*words, "--format", "json").out)["chosen"][0]["missed"] == {"mass": 2}


@pytest.mark.parametrize(
    ("goals", "message"),
    [({"d": 1}, "unknown column in goals 'd'"), ([1, 2], "list of 3"), ({"a": "low"}, "finite")],
)
def test_bad_goals(goals, message):
    with pytest.raises(ValueError, match=message):
        hvdist.Optimiser(sphere([]), goals=goals)
