"""The sampler, under Optuna's own tests for samplers and in whole studies."""

import pickle

import moocore
import numpy as np
import optuna
import pytest
from optuna.testing import pytest_samplers as theirs
from running import python

import hvdist

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


class TestByOptuna(
    theirs.BasicSamplerTestCase,
    theirs.RelativeSamplerTestCase,
    theirs.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return hvdist.OptunaSampler


def objective(trial):
    u = trial.suggest_float("u", 0, 1)
    cost = {"a": 1, "b": 0, None: 2}[trial.suggest_categorical("kind", ["a", "b", None])]
    cost += (np.log10(trial.suggest_float("rate", 1e-6, 1, log=True)) + 4) ** 2 / 8
    cost += abs(trial.suggest_int("size", 10, 100, step=10) - 70) / 100
    return u, -(1 - u**0.5 + cost)


def study_with(sampler=None, **options):
    sampler = sampler or hvdist.OptunaSampler(seed=1)
    return optuna.create_study(directions=["minimize", "maximize"], sampler=sampler, **options)


def volume(study):
    return moocore.hypervolume([t.values for t in study.best_trials], [1, -1], maximise=[0, 1])


def finished_study(sampler, trials):
    study = study_with(sampler)
    study.optimize(objective, trials)
    return study


def test_it_repeats():
    first, second = (finished_study(hvdist.OptunaSampler(seed=1), 50) for _ in range(2))
    assert [t.params for t in first.trials] == [t.params for t in second.trials]


def test_it_needs_a_third_of_tpes_trials():
    seeds = range(1, 6)
    ours = [volume(finished_study(hvdist.OptunaSampler(seed=s), 50)) for s in seeds]
    tpes = [volume(finished_study(optuna.samplers.TPESampler(seed=s), 150)) for s in seeds]
    assert np.median(ours) > np.median(tpes)


def test_it_learns_from_other_samplers_trials_and_survives_pickling():
    study = study_with(optuna.samplers.RandomSampler(1))
    study.optimize(objective, 50)
    study.sampler = hvdist.OptunaSampler(1)
    study.enqueue_trial({"u": 0.5})
    study.optimize(objective, 5)
    study = pickle.loads(pickle.dumps(study))
    study.optimize(objective, 10)
    assert sum(trial.params["kind"] == "b" for trial in study.trials[50:]) >= 12


@pytest.mark.parametrize("way", ["set_constraint", "constraints_func", "fail", "prune", "nan"])
def test_it_keeps_out_of_a_forbidden_region(way):
    def guarded(trial):
        values, excess = objective(trial), trial.params["u"] - 0.5
        if way == "set_constraint":
            trial.set_constraint("u", excess)
        if excess > 0 and way in ("fail", "prune"):
            raise ArithmeticError if way == "fail" else optuna.TrialPruned
        return (np.nan, 0) if excess > 0 and way == "nan" else values

    limits = {"constraints_func": lambda t: [t.params["u"] - 0.5]} if "func" in way else {}
    study = study_with(hvdist.OptunaSampler(1, **limits))
    study.optimize(guarded, 70, catch=ArithmeticError)
    assert sum(trial.params["u"] > 0.5 for trial in study.trials[30:]) <= 10
    assert max(trial.params["u"] for trial in study.best_trials) <= 0.5


def test_spaces_that_vary_between_trials():
    def varying(trial):
        u = trial.suggest_float("u", 0, 1)
        below = trial.suggest_float("below", 0, u + 0.01)
        if trial.suggest_categorical("model", ["tree", "net"]) == "tree":
            cost = 0.4 + abs(trial.suggest_int("depth", 1, 9) - 4) / 10
        else:
            cost = 3 * (trial.suggest_float("rate", 0, 1) - 0.7) ** 2
        return u, -(1 - u + cost + below)

    study, plain = study_with(), study_with(optuna.samplers.RandomSampler(1))
    study.optimize(varying, 80)
    plain.optimize(varying, 240)
    assert volume(study) > volume(plain)


def test_threads_and_twins_on_one_storage_repeat_no_trial(tmp_path):
    shared = {"storage": f"sqlite:///{tmp_path}/s.db", "study_name": "s", "load_if_exists": True}
    twins = [study_with(**shared) for _ in range(3)]
    for _ in range(12):
        running = [study.ask() for study in twins]
        values = [objective(trial) for trial in running]
        for study, trial, value in zip(twins, running, values, strict=True):
            study.tell(trial, value)
    twins[0].optimize(objective, 20, n_jobs=4)
    assert len({str(trial.params) for trial in twins[0].trials}) == 56
    assert volume(twins[0]) > 0.55


def test_goals_and_one_sampler_for_two_studies():
    sampler = hvdist.OptunaSampler(1, goals=[0.2, None])
    for _ in range(2):
        study = study_with(sampler, study_name="same")
        study.optimize(objective, 40)
        assert sum(trial.values[0] <= 0.2 for trial in study.trials[10:]) >= 22


@pytest.mark.slow
def test_optuna_is_optional():
    code = """
        import sys
        sys.modules["optuna"] = None
        from hvdist import *
        OptunaSampler()
    """
    assert "pip install optuna" in python(code, check=False).stderr
