"""What earlier releases stored still opens. The files in stored/ are never made again."""

import base64
import json
import runpy
import shutil
import warnings

import moocore
import numpy as np
import pyarrow.parquet as pq
import pytest
from recording import COMMANDS, FOLDER_SETTINGS, GRID
from running import TESTS

import hvdist
from hvdist.experiments.config import Grid
from hvdist.experiments.folder import ExperimentFolder
from hvdist.experiments.grid import _Runs, runs_to_do
from hvdist.moea.log import Log, LogRow
from hvdist.reports.comparisons import Results
from hvdist.reports.convergence import courses_of
from hvdist.runtime.monitor import Monitor


@pytest.fixture
def v1(tmp_path):
    return shutil.copytree(TESTS / "stored" / "v1", tmp_path / "v1")


def test_a_result_and_a_file_of_points(v1):
    result = hvdist.read_result(v1 / "front.parquet")
    assert (result.evaluations, result.seed, result.stop_reason) == (12, 1, "evaluations")
    assert result.history[:, 0].tolist() == [4, 8, 12]
    assert np.allclose(hvdist.problem("zdt1", variables=3).evaluate(result.x), result.f)
    assert hvdist.read_fronts(v1 / "points.parquet")[0].tolist() == [[1, 5], [4, 2]]


@pytest.mark.parametrize("algorithm", ["sms-emoa", "app-sms-emoa"])
def test_a_checkpoint_goes_on(v1, algorithm):
    problem, evaluated = hvdist.problem("zdt1", variables=3), []
    (v1 / "run").mkdir()
    (v1 / f"{algorithm}.json").rename(v1 / "run" / "checkpoint.json")
    hvdist.run(
        problem,
        algorithm,
        population=4,
        evaluations=60,
        out=v1 / "run",
        callback=lambda o: evaluated.append(o.evaluations),
    )
    assert evaluated == list(range(31, 61))


def test_a_grid_is_still_finished_and_gives_a_report(v1, cli):
    before = pq.read_table(v1 / "grid" / "runs.parquet")
    assert cli("report", v1 / "grid").status == 0
    assert "0 of 1 runs to do" in cli("grid", v1 / "grid.toml", "--out", v1 / "grid").err
    assert pq.read_table(v1 / "grid" / "runs.parquet", columns=before.column_names).equals(before)


@pytest.fixture
def v2(tmp_path):
    return shutil.copytree(TESTS / "stored" / "v2", tmp_path / "v2")


def test_a_result_with_an_estimated_history(v1, v2):
    result = hvdist.read_result(v2 / "front.parquet")
    assert (result.settings["rtol"], result.history[:, 0].tolist()) == (0.1, [60, 120])
    assert np.all((result.history_stderr > 0) & (result.history_stderr < result.history[:, 1]))
    assert hvdist.read_result(v1 / "front.parquet").history_stderr.tolist() == [0, 0, 0]


@pytest.mark.slow
def test_a_checkpoint_with_estimates_goes_on(v2):
    problem = hvdist.problem("dtlz2", 15, variables=15)
    optimiser = hvdist.Optimiser.load(v2 / "checkpoint.json", problem)
    optimiser.save(v2 / "again.json")
    stored, again = (
        json.loads((v2 / name).read_text()) for name in ("checkpoint.json", "again.json")
    )
    assert again["strategy"]["estimates"] == stored["strategy"]["estimates"]
    assert optimiser.evaluations == 70
    while not optimiser.finished:
        ids, x = optimiser.ask()
        optimiser.tell(ids, problem.evaluate(x))
    assert optimiser.result().settings["rtol"] == 0.1


def test_a_grid_that_is_scored_to_a_tolerance_is_still_finished(v2, cli):
    before = pq.read_table(v2 / "grid" / "runs.parquet")
    assert "0 of 1 runs to do" in cli("grid", v2 / "grid.toml", "--out", v2 / "grid").err
    assert pq.read_table(v2 / "grid" / "runs.parquet", columns=before.column_names).equals(before)


def test_points_that_name_their_objectives(v2):
    assert hvdist.read_fronts(v2 / "points.parquet")[0].tolist() == [[5, 1], [2, 4]]


def test_a_run_finished_by_the_first_release_cannot_go_further_and_stays_whole(v1):
    problem, before = hvdist.problem("zdt1", variables=3), (v1 / "front.parquet").read_bytes()
    with pytest.raises(ValueError, match="no state to go on from"):
        hvdist.run(problem, "sms-emoa", population=4, evaluations=20, out=v1)
    assert (v1 / "front.parquet").read_bytes() == before
    assert hvdist.run(problem, "sms-emoa", population=4, evaluations=12, out=v1).evaluations == 12


@pytest.fixture
def v3(tmp_path):
    return shutil.copytree(TESTS / "stored" / "v3", tmp_path / "v3")


@pytest.mark.parametrize(("algorithm", "settings"), [("auto", {"batch": 7}), ("nsga2", {})])
def test_a_finished_run_goes_further(v3, algorithm, settings):
    problem, told = hvdist.problem("zdt1", variables=3), []
    before = hvdist.read_result(v3 / algorithm)
    after = hvdist.run(
        problem,
        algorithm,
        population=6,
        evaluations=60,
        out=v3 / algorithm,
        callback=lambda optimiser: told.append(optimiser.evaluations),
        **settings,
    )
    assert told[0] > before.evaluations == 40
    assert hvdist.hypervolume(after.f, 11) > 1.01 * hvdist.hypervolume(before.f, 11)
    assert np.all(after.population_f.min(axis=0) <= before.f.min(axis=0))
    assert not any((old <= after.f).all(axis=1).any() for old in before.f if old not in after.f)


def test_a_log_of_evaluations(v3):
    with warnings.catch_warnings(action="ignore", category=hvdist.HvdistWarning):
        assert hvdist.read_fronts(v3 / "evaluations.parquet")[0].tolist() == [
            [0.5, 0.5],
            [0.75, 0.25],
        ]
    log = Log(v3, hvdist.Problem(abs, [0], 1, 2), 3)
    log.add(LogRow(4, 3, np.ones(1), np.ones(2), 0.0, np.empty(0), None))
    log.close()
    assert pq.read_table(v3 / "evaluations.parquet")["failed"].to_pylist() == [0, 1, 0, 0]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_folder_with_an_index(cli, tmp_path, version):
    folder = shutil.copytree(TESTS / "stored" / f"index-v{version}", tmp_path / "out")
    assert cli("status", folder).out.startswith("2 runs: 2 done")


@pytest.fixture(params=["bdb6ae4", "378a161"])
def release(request):
    return request.param


@pytest.fixture
def folders(release, tmp_path):
    folder = shutil.copytree(TESTS / "stored" / release / "folders", tmp_path / "folders")
    (folder / "own.py.txt").rename(folder / "own.py")
    return folder


@pytest.mark.parametrize("ending", ["finished", "stopped", "interrupted"])
@pytest.mark.parametrize("algorithm", ["auto", "nsga2"])
def test_a_released_folder_goes_on_and_keeps_its_log(release, folders, algorithm, ending):
    problem, out = (
        runpy.run_path(str(folders / "own.py"))["problem"],
        folders / f"{algorithm}-{ending}",
    )
    before, told = pq.read_table(out / "evaluations.parquet"), []
    note = {"callback": lambda optimiser: told.append(optimiser.evaluations)}
    assert hvdist.run(problem, algorithm, out=out, **note, **FOLDER_SETTINGS).evaluations == 60
    has_state = (release, algorithm, ending) != ("bdb6ae4", "nsga2", "interrupted")
    assert told == list(range(len(before) + 1 if has_state else 1, 61))
    kept = pq.read_table(out / ("evaluations.parquet" if has_state else "evaluations-1.parquet"))
    assert kept.select(before.column_names)[: len(before)].equals(before)
    assert len(pq.read_table(out / "evaluations.parquet")) == 60


def test_a_released_grid_of_a_users_problem_is_finished_and_can_be_extended(folders, cli):
    assert "0 of 2 runs to do" in cli("grid", folders / "grid.toml", "--out", folders / "grid").err
    (folders / "grid.toml").write_text(GRID.replace("30", "40"))
    grid = Grid(folders / "grid.toml", folders / "grid")
    runs = _Runs(grid, runs_to_do(grid), Monitor(""))
    runs._runs = runs._all
    assert [runs.request(item).checkpoint["told"] for item in (0, 1)] == [30, 30]


def test_a_baselines_checkpoint_with_results_that_were_not_told(folders):
    loaded, told = runpy.run_path(str(folders / "own.py"))["loaded"], []
    shutil.copy(TESTS / "stored" / "v4" / "checkpoint.json", folders)
    settings = {"population": 6, "evaluations": 40, "out": folders}
    assert hvdist.Optimiser.load(folders / "checkpoint.json", loaded(1)).evaluations == 22
    with pytest.raises(ValueError, match="other data"):
        hvdist.run(loaded(2), "nsga3", **settings)
    hvdist.run(loaded(1), "nsga3", callback=lambda run: told.append(run.evaluations), **settings)
    assert told == list(range(21, 41))


def test_a_result_that_knows_its_problems_data(folders):
    loaded = runpy.run_path(str(folders / "own.py"))["loaded"]
    shutil.copy(TESTS / "stored" / "v4" / "front.parquet", folders)
    settings = {"population": 6, "evaluations": 40, "out": folders}
    assert (
        hvdist.run(loaded(1), "sms-emoa", **settings).seconds == hvdist.read_result(folders).seconds
    )
    with pytest.raises(ValueError, match="other data"):
        hvdist.run(loaded(2), "sms-emoa", **settings)


def test_auto_goes_on_from_estimates_that_an_earlier_selection_made(tmp_path):
    shutil.copy(TESTS / "stored" / "v4" / "auto-on-estimates.json", tmp_path / "checkpoint.json")
    problem, told = hvdist.problem("dtlz2", 15, 16), []
    settings = {"population": 26, "evaluations": 200, "out": tmp_path}
    hvdist.run(problem, "auto", callback=lambda run: told.append(run.evaluations), **settings)
    assert told == list(range(71, 201))


def test_a_checkpoint_15_evaluations_before_a_stall(tmp_path):
    shutil.copy(TESTS / "stored" / "v5" / "checkpoint.json", tmp_path)
    told = json.loads((tmp_path / "checkpoint.json").read_text())["told"]
    settings = {"population": 6, "stall": 40, "evaluations": 2000, "out": tmp_path}
    result = hvdist.run(hvdist.problem("dtlz2", 2, 3), "sms-emoa", **settings)
    assert (result.stop_reason, result.evaluations) == ("stall", told + 21)  # its next check


def test_a_result_that_stalled_is_finished(tmp_path):
    shutil.copy(TESTS / "stored" / "v5" / "front.parquet", tmp_path)
    stored = hvdist.read_result(tmp_path)
    settings = {"population": 6, "stall": 40, "evaluations": 2000, "out": tmp_path}
    assert stored.stop_reason == "stall"
    assert (
        hvdist.run(hvdist.problem("dtlz2", 2, 3), "sms-emoa", **settings).seconds == stored.seconds
    )


def test_a_surrogate_with_candidates_out_keeps_what_it_had_learned():
    problem = hvdist.problem("zdt1", variables=6)
    optimiser = hvdist.Optimiser.load(TESTS / "stored" / "v6" / "checkpoint.json", problem)
    ids, x = optimiser.pending
    assert ids.tolist() == [40, 41, 42]
    optimiser.tell(ids, problem.evaluate(x))
    assert np.median(optimiser.ask(5).x[:, 1:]) < 0.01  # on the front


def test_a_table_of_runs_with_igd_and_gd():
    runs = pq.read_table(TESTS / "stored" / "runs-v2" / "runs.parquet").to_pydict()
    assert (runs["igd"], runs["gd"]) == (pytest.approx([1.5, (1 + 34**0.5) / 2]), [1.5, 1])


def test_released_runs_gain_igd_and_gd_and_keep_their_other_scores(v1, cli, monkeypatch):
    monkeypatch.setattr("hvdist.experiments.indicators.score", None)
    words = "grid", v1 / "grid.toml", "--out", v1 / "grid"
    assert cli(*words).status == 0
    (run,) = pq.read_table(v1 / "grid" / "runs.parquet").to_pylist()
    front, true = (
        hvdist.read_result(v1 / "grid" / run["file"]).f,
        hvdist.problem("zdt1").true_front(5000),
    )
    expected = moocore.igd(front, ref=true), moocore.igd(true, ref=front)
    assert (run["igd"], run["gd"]) == pytest.approx(expected, 1e-12)
    monkeypatch.setattr("hvdist.experiments.indicators._distances", None)
    assert cli(*words).status == 0


def test_a_result_with_names():
    result = hvdist.read_result(TESTS / "stored" / "v7" / "front.parquet")
    assert (result.variable_names, result.objective_names) == (["id", "set"], ["cost", "error"])
    assert result.f[:, 0].tolist() == result.x.sum(axis=1).tolist()


def test_a_log_with_names(tmp_path):
    path = shutil.copy(TESTS / "stored" / "v7" / "evaluations.parquet", tmp_path)
    (points,) = hvdist.read_fronts(path)
    Log(tmp_path, hvdist.Problem(abs, [0, 0], 1, 2), 8).close()
    assert pq.read_table(path)["f2"].to_pylist() == points[:, 1].tolist()
    assert len(points) == 8


def test_a_grid_with_names():
    (instance,) = ExperimentFolder.open(TESTS / "stored" / "v7" / "grid").instances
    assert (instance.objective_names, instance.maximise) == (["cost", "range"], [False, True])


@pytest.mark.parametrize("name", ["front.csv", "front.parquet", "front.npy", "front.txt"])
def test_rows_that_declare_their_columns(name, cli):
    path = TESTS / "stored" / "points-v3" / name
    assert cli("hv", path, "-r", 10, 0).out == "2100.0\n"


@pytest.fixture
def commands(tmp_path, monkeypatch):
    folder = shutil.copytree(TESTS / "stored" / "378a161" / "commands", tmp_path / "commands")
    (folder / "car.py.txt").rename(folder / "car.py")
    monkeypatch.chdir(folder)
    return folder


def test_a_released_run_with_names_and_its_outputs(commands, cli):
    assert "was already finished" in cli(*COMMANDS[0].split()).err
    stored = hvdist.read_result("car")
    volume = hvdist.hypervolume(stored.f, [200, 0], maximise=[False, True])
    assert float(cli("hv", "shares.parquet", "-r", 200, 0).out) == volume
    assert np.array_equal(hvdist.read_fronts("front.csv", columns="cost,range")[0], stored.f)
    assert len(hvdist.read_fronts("car/evaluations.parquet")[0]) == 60
    assert "0 of 4 runs to do" in cli(*COMMANDS[3].split()).err
    assert cli("report", "grid").status == 0
    assert not list(commands.glob("grid/figures/*convergence*"))  # each run has its own reference


def test_distances_to_a_true_front_that_was_not_stored_are_not_erased(commands, cli):
    before = pq.read_table("scored/runs.parquet")["igd_plus"]
    words = COMMANDS[4].replace("--true-front true.csv", "").split()
    assert "give --true-front again" in cli(*words).err
    assert "0 of 2 fronts to score" in cli(*COMMANDS[4].split()).err
    assert "0 of 2 fronts to score" in cli(*words).err
    assert pq.read_table("scored/runs.parquet")["igd_plus"].equals(before)


def test_an_experiment_with_its_true_front_and_extremes(cli, tmp_path):
    folder = shutil.copytree(TESTS / "stored" / "grid-v4", tmp_path / "copy")
    beam, truss = ExperimentFolder.open(folder / "out").instances
    assert (beam.nadir, truss.extremes["worst"]) == ([3, 4], [4, 5])
    assert "0 of 2 fronts" in cli("evaluate", folder / "fronts", "--out", folder / "out").err
    assert pq.read_table(folder / "out" / "runs.parquet")["igd_plus"].to_pylist() == [1, None]


def test_a_table_of_runs_with_an_infeasible_one():
    runs = pq.read_table(TESTS / "stored" / "runs-v3" / "runs.parquet").to_pydict()
    assert (runs["igd_plus"], runs["spacing"]) == ([1, np.inf], [0, np.inf])


def test_a_checkpoint_with_the_fronts_of_its_history(tmp_path):
    problem = hvdist.problem("zdt1", variables=3)
    optimiser = hvdist.Optimiser.load(
        TESTS / "stored" / "checkpoint-v7" / "checkpoint.json", problem
    )
    optimiser.save(tmp_path / "again.json")
    fronts = json.loads((tmp_path / "again.json").read_text())["history"]["fronts"]
    assert [told for told, _ in fronts] == [4, 8, 12]
    last = np.frombuffer(base64.b64decode(fronts[-1][1])).reshape(-1, 2)
    assert np.array_equal(last, optimiser.result().population_f)


def test_runs_with_the_fronts_of_their_histories():
    folder = TESTS / "stored" / "result-v6"
    (comparison,) = Results(folder).comparisons
    (course,), (row,) = courses_of(folder, comparison)["sms-emoa"], comparison.runs["sms-emoa"]
    assert course.evaluations.tolist() == [6, 12, 18, 24, 30]
    f = hvdist.read_result(folder / row["file"]).f
    assert course.volumes[-1] == pytest.approx(moocore.hypervolume(f, ref=row["ref"]))


@pytest.mark.parametrize("has_list", [False, True])
def test_a_released_report_is_replaced_and_its_stale_tables_go(commands, cli, has_list):
    if has_list:
        shutil.copy(TESTS / "stored" / "report-v1" / ".report.json", "scored")
        (commands / "scored" / "report.html").unlink()
    words = COMMANDS[4].replace("--true-front true.csv", "--no-true-front").split()
    assert (cli(*words).status, cli("report", "scored").status) == (0, 0)
    for stale in ("igd_me*", "gd*", "epsilon*"):  # IGD+ is now taken against the union of all runs
        assert not list(commands.glob(f"scored/tables/{stale}"))
    assert list(commands.glob("scored/tables/hypervolume*"))


def test_scores_that_only_the_table_holds():
    (comparison,) = Results(TESTS / "stored" / "runs-v4").comparisons
    assert comparison.scores("hypervolume")["a"].values.tolist() == [16]


def test_a_log_with_the_values_of_its_constraints():
    path = TESTS / "stored" / "evaluations-v3" / "evaluations.parquet"
    assert pq.read_table(path)["g1"].to_pylist() == [-0.25, 0.25, 0]
    assert hvdist.read_fronts(path)[0].tolist() == [[0.25, 0.75], [0.5, 0.5]]


@pytest.mark.filterwarnings("ignore:.* evaluations failed")
def test_a_checkpoint_with_known_results_and_a_penalty(tmp_path):
    def simulate(x, slope=1):
        return (1e12, 1e12) if x[1] > 0.7 else (x[0], 1 - slope * x[0] + x[1])

    shutil.copy(TESTS / "stored" / "checkpoint-v8" / "checkpoint.json", tmp_path)
    settings = {"population": 6, "initial": [[0.1, 0.8], [0.2, 0.9]], "out": tmp_path}
    with pytest.raises(ValueError, match="other data"):
        hvdist.run(
            hvdist.Problem(lambda x: simulate(x, 2), [0, 0], 1, 2), evaluations=60, **settings
        )
    result = hvdist.run(hvdist.Problem(simulate, [0, 0], 1, 2), evaluations=60, **settings)
    assert (result.settings["known"]["results"], result.failures[0].id) == (1, 0)


def test_a_result_that_an_outage_ended():
    result = hvdist.read_result(TESTS / "stored" / "result-v7")
    assert (result.stop_reason, result.evaluations) == ("outage", 20)
    assert result.failure_causes == {"returned the penalty 1e+12": result.failed}


def test_a_grid_keeps_the_fronts_that_were_added_to_it(cli, tmp_path):
    folder = shutil.copytree(TESTS / "stored" / "grid-v5", tmp_path / "copy")
    assert "0 of 1 runs" in cli("grid", folder / "grid.toml", "--out", folder / "out").err
    runs = pq.read_table(folder / "out" / "runs.parquet").to_pydict()
    assert (runs["algorithm"], runs["hypervolume"][1]) == (["sms-emoa", "other"], 52)
