"""References come from the best that is known, and a command forgets nothing that it was told."""

import json
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import pytest
from samples import sphere

import hvdist
from hvdist.experiments import scoring
from hvdist.experiments.config import Grid
from hvdist.experiments.true_front import store_true_fronts
from hvdist.reports.comparisons import Results
from hvdist.reports.convergence import courses_of


@pytest.mark.parametrize(("name", "objectives"), [("dtlz1", 3), ("zdt3", 2), ("wfg4", 5)])
def test_evaluate_and_grid_score_a_test_problem_alike(name, objectives, fronts, evaluate, tmp_path):
    config = f'evaluations = 100\nalgorithms = ["ibea"]\nobjectives = {objectives}\n'
    (tmp_path / "grid.toml").write_text(f'{config}problems = ["{name}"]')
    (instance,) = Grid(tmp_path / "grid.toml", tmp_path / "grid").folder.instances
    fronts(f"far/{name.upper()}/FUN.1.tsv", 300 * sphere(9, objectives) + 20)
    (row,) = evaluate().runs.itertuples()
    assert (list(row.ref), list(row.ideal)) == (instance.ref, instance.ideal)
    assert (row.hypervolume_normalised, row.none_inside) == (0, True)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_reference_comes_from_undominated_points(sign, fronts, evaluate, monkeypatch):
    words = ["--maximise"] * (sign < 0)
    rng = np.random.default_rng(1)
    sets = [rng.random((30, 3)) + sphere(30, 3, seed) for seed in range(4)]
    fronts("a/beam.txt", *(sign * points for points in sets[:2]))
    fronts("b/beam.txt", *(sign * points for points in sets[2:]))
    front = moocore.filter_dominated(np.vstack(sets))
    before = evaluate(*words).runs
    assert before.ref[0] == pytest.approx(sign * (front.max(0) + 0.1 * np.ptp(front, axis=0)))
    fronts("c/beam.txt", [[sign * 50, sign * 60, sign * 70]])
    done = evaluate(*words)
    assert "1 of 5 fronts to score" in done.err
    assert done.runs[:4].hypervolume_normalised.equals(before.hypervolume_normalised)
    monkeypatch.setattr(scoring, "read_front", None)  # a repeat reads no stored front
    assert evaluate(*words).runs.hypervolume.equals(done.runs.hypervolume)


def test_a_true_front_is_kept_until_it_is_dropped(fronts, evaluate, tmp_path):
    fronts("b/beam.tsv", [["cost", "mass"], [2, 30]])
    (true := tmp_path / "true.csv").write_text("mass,cost\n30,1\n")
    assert evaluate("--true-front", true).runs.igd_plus.tolist() == [1]
    true.unlink()
    assert "0 of 1 fronts to score" in evaluate().err
    fronts("a/beam.tsv", [["mass", "cost"], [33, 5]])  # which now sets the order
    assert evaluate().runs.igd_plus.tolist() == [5, 1]
    assert evaluate("--no-true-front").runs.igd_plus.isna().all()
    assert evaluate().runs.igd_plus.isna().all()


def test_a_grids_true_front_serves_only_the_problem_that_it_was_given_for(tmp_path):
    source = "import hvdist\np = hvdist.Problem(lambda x: x, [0, 0], 1, 2)\n"
    (tmp_path / "own.py").write_text(source)
    (tmp_path / "true.txt").write_text("0 1\n1 0\n")
    config = tmp_path / "grid.toml"
    config.write_text('evaluations = 100\nalgorithms = ["ibea"]\nproblems = ["own.py:p"]')
    folder = Grid(config, tmp_path, true_front=tmp_path / "true.txt").folder
    store_true_fronts(folder)
    folder.save()
    assert Grid(config, tmp_path).folder.instances[0].targets.tolist() == [[0, 1], [1, 0]]
    (tmp_path / "own.py").write_text(source.replace("x: x", "x: 2 * x"))
    with pytest.raises(ValueError, match="had a true front"):
        Grid(config, tmp_path)


def test_fronts_with_other_names_are_refused(fronts, evaluate, tmp_path):
    fronts("a/beam.tsv", [["cost", "mass"], [2, 30]])
    (tmp_path / "true.csv").write_text("kg,eur\n30,1\n")
    assert "unknown column" in evaluate("--true-front", tmp_path / "true.csv").err
    fronts("b/beam.tsv", [["kg", "eur"], [30, 2]])
    done = evaluate()
    assert (done.status, "unknown column" in done.err) == (2, True)


def test_names_are_matched_across_paths_that_hold_one_problem(fronts, evaluate):
    fronts("a/x.tsv", [["problem", "cost", "mass"], ["beam", 2, 30]])
    fronts("b/y.tsv", [["problem", "mass", "cost"], ["beam", 30, 2]])
    assert evaluate("--by", "problem", "-r", 3, 40).runs.hypervolume.tolist() == [10, 10]


def test_a_stored_front_of_another_optimiser_knows_its_directions(fronts, evaluate, cli, tmp_path):
    fronts("a/beam.txt", [[1, 100], [4, 300]])
    for words, ref in ((["--maximise", 2], [10, 0]), ([], [10, 400])):
        (row,) = evaluate(*words, "-r", *ref).runs.itertuples()
        assert float(cli("hv", tmp_path / "out" / row.file, "-r", *ref).out) == row.hypervolume


@pytest.mark.parametrize("name", ["runs.parquet", "grid.json", ".index.parquet"])
@pytest.mark.parametrize("is_in_use", [False, True])
def test_the_users_files_in_the_folder_are_left_alone(name, is_in_use, fronts, evaluate, tmp_path):
    fronts("a/beam.txt", [[1, 2]])
    if is_in_use:
        evaluate()
    (path := tmp_path / "out" / name).parent.mkdir(exist_ok=True)
    if name.endswith(".json"):
        path.write_text(json.dumps({"cells": 12}))
    else:
        pd.DataFrame({"mine": [1]}).to_parquet(path)
    mine = path.read_bytes()
    done = evaluate()
    assert (done.status, f"{name} would be replaced" in done.err) == (2, True)
    assert path.read_bytes() == mine


def test_evaluate_does_not_replace_its_input(fronts, evaluate, cli, tmp_path, monkeypatch):
    fronts("a/beam.txt", [[1, 2]], [[2, 1]])
    evaluate()
    monkeypatch.chdir(tmp_path / "out")
    table = Path("runs.parquet").read_bytes()
    done = cli("evaluate", "runs.parquet", "--columns", "hypervolume,points", "--out", ".")
    assert (done.status, Path("runs.parquet").read_bytes()) == (2, table)


CAR = """
import hvdist
drive = lambda x: (x[0] + x[1], x[0] ** 0.5 - x[1:].sum())
p = hvdist.Problem(drive, [0] * 4, 1, 2, maximise=[False, True])
"""


@pytest.mark.thorough
def test_convergence_curves_share_the_scoring_reference(cli, tmp_path):
    (tmp_path / "own.py").write_text(CAR)
    config = (
        'seeds = 2\npopulation = 8\nalgorithms = ["sms-emoa", "nsga2"]\nproblems = ["own.py:p"]'
    )
    for budget in (80, 800):  # the second goes on from the first
        (tmp_path / "grid.toml").write_text(f"evaluations = {budget}\n{config}")
        assert cli("grid", tmp_path / "grid.toml", "--out", tmp_path / "out").status == 0
    (comparison,) = Results(tmp_path / "out").comparisons
    courses, ref = courses_of(tmp_path / "out", comparison), comparison.instance.ref
    for algorithm, rows in comparison.runs.items():
        assert [run.volumes[-1] for run in courses[algorithm]] == [r["hypervolume"] for r in rows]
    course = courses["sms-emoa"][1]
    assert (course.evaluations[0], 12 <= len(course.evaluations) <= 26) == (8, True)
    for told, volume in list(zip(course.evaluations, course.volumes, strict=True))[::4]:
        f = hvdist.run(f"{tmp_path}/own.py:p", "sms-emoa", population=8, evaluations=told, seed=2).f
        assert volume == pytest.approx(moocore.hypervolume(f, ref=ref, maximise=[False, True]))
    assert cli("report", tmp_path / "out").status == 0
    assert list((tmp_path / "out" / "figures").glob("*convergence.svg"))
