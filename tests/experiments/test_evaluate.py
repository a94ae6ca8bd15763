import re
import shlex

import moocore
import numpy as np
import pandas as pd
import pytest
from samples import sphere

import hvdist
from hvdist.experiments.indicators import TRUE_FRONT_POINTS


def test_a_jmetal_tree_shares_one_reference_and_resumes(fronts, evaluate):
    sets = {
        (a, s): sphere(20, 3, s) * scale
        for a, scale in [("NSGAII", 1.2), ("SMS", 1)]
        for s in (0, 1)
    }
    for (algorithm, seed), points in sets.items():
        fronts(f"data/{algorithm}/DTLZ2/FUN.{seed}.tsv", points)
        fronts(f"data/{algorithm}/DTLZ2/VAR.{seed}.tsv", sphere(20, 12))
    runs, ref = evaluate().runs, [1.1] * 3
    true = hvdist.problem("dtlz2").true_front(TRUE_FRONT_POINTS)
    assert len(runs) == 4
    for row in runs.itertuples():
        points = sets[row.algorithm, row.seed]
        gaps = np.abs(points[:, None] - points).sum(axis=2) + np.diag([np.inf] * 20)
        expected = [
            moocore.hypervolume(points, ref=ref),
            moocore.igd_plus(points, ref=true),
            moocore.epsilon_additive(points, ref=true),
            np.sqrt(((gaps.min(1) - gaps.min(1).mean()) ** 2).sum() / 20),
        ]
        assert [row.hypervolume, row.igd_plus, row.epsilon, row.spacing] == pytest.approx(expected)
        assert row.ref == pytest.approx(ref)
        plain = moocore.igd(points, ref=true), moocore.igd(true, ref=points)
        assert (row.igd, row.gd) == pytest.approx(plain)
    assert "0 of 4 fronts" in evaluate().err
    fronts("data/SMS/DTLZ2/FUN.1.tsv", sphere(20, 3, 1)[::-1])
    assert "1 of 4 fronts" in evaluate().err
    fronts("data/SMS/DTLZ2/FUN.2.tsv", [[3, 3, 3]])
    assert "1 of 5 fronts" in evaluate().err


def test_patterns_sets_broken_files_and_flags(fronts, evaluate):
    fronts("p/a_7.dat", [[1, 1]])
    fronts("p/b_1.dat", [[5, 5]])
    fronts("p/b_2.dat", [[1, "1x"], [1, 2]])
    done = evaluate("--pattern", "{problem}/{algorithm}_{seed}.dat", "-r", 3)
    assert (done.status, "b_2.dat, line 1" in done.err, "1 runs score 0" in done.err) == (
        1,
        True,
        True,
    )
    assert done.runs[["algorithm", "seed", "status"]].values.tolist() == [
        ["a", 7, "done"],
        ["b", 1, "done"],
        ["b", 2, "failed"],
    ]
    assert (done.runs.hypervolume[:2].tolist(), done.runs.none_inside[:2].tolist()) == (
        [4, 0],
        [False, True],
    )
    fronts("c/q.txt", [[1, 2]], [[2, 2]])
    assert "p/a_7.dat does not fit" in evaluate("--pattern", "{algorithm}/{problem}.txt").err
    runs = evaluate("--pattern", "c/{problem}.txt", "-r", 0, "--maximise").runs
    assert (runs.seed.tolist(), runs.hypervolume.tolist()) == ([1, 2], [2, 4])
    assert evaluate("--pattern", "{algo}").status == 2


def test_estimates_only_on_request_and_marked(fronts, evaluate, cli, tmp_path):
    fronts("a.txt", sphere(120, 18))
    done = evaluate("--time-limit", 0.2)
    assert (done.status, done.runs.status[0], done.runs.hypervolume.isna()[0]) == (
        1,
        "timeout",
        True,
    )
    runs = evaluate("--estimate").runs
    assert (runs.status[0], runs.estimated[0], runs.hypervolume_stderr[0] > 0) == (
        "done",
        True,
        True,
    )
    cli("report", tmp_path / "out")
    assert "est." in (tmp_path / "out" / "tables" / "hypervolume_median.tex").read_text()
    fine = evaluate("--rtol", 2e-5).runs
    assert fine.estimated[0]
    assert fine.hypervolume_stderr[0] <= 2e-5 * fine.hypervolume[0] < runs.hypervolume_stderr[0]


@pytest.mark.parametrize(
    ("path", "run"),
    [
        ("alpha/seed7.txt", ("alpha", "fronts", 7)),
        ("alpha/Run_07.csv.gz", ("alpha", "fronts", 7)),
        ("alpha/7.txt", ("alpha", "fronts", 7)),
        ("alpha/front_7.json", ("alpha", "fronts", 7)),
        ("alpha/alpha_7.txt", ("alpha", "fronts", 7)),
        ("alpha/seed=7/front.txt", ("alpha", "fronts", 7)),
        ("alpha_seed7.txt", ("alpha", "fronts", 7)),
        ("alpha/zdt1_run7.txt", ("alpha", "zdt1", 7)),
        ("alpha/zdt1/run7/front.txt", ("alpha", "zdt1", 7)),
        ("alpha/zdt1/out7.txt", ("alpha", "zdt1", 7)),
        ("alpha/zdt1.txt", ("alpha", "zdt1", 1)),
        ("alpha/RE21.txt", ("alpha", "RE21", 1)),
        ("nsga2.txt", ("nsga2", "fronts", 1)),
    ],
)
def test_what_a_path_names(path, run, fronts, evaluate):
    fronts(path, [[1, 4], [2, 2]])
    assert tuple(evaluate().runs.loc[0, ["algorithm", "problem", "seed"]]) == run


def test_tables_are_matched_by_name_and_grouped_into_runs(fronts, evaluate):
    fronts(
        "a.tsv",
        [["algorithm", "seed", "cost", "gain"], ["p", 5, 1, 2], ["q", 3, 2, 9], ["p", 5, 3, 4]],
    )
    fronts(
        "b.tsv",
        [["gain", "cost", "seed", "algorithm", "feasible"], [9, 2, 8, "r", 1], [99, 0, 8, "r", 0]],
    )
    runs = evaluate("--by", "algorithm,seed", "--maximise", "gain", "-r", 5, 0).runs
    assert runs[["algorithm", "seed", "hypervolume"]].to_numpy().tolist() == [
        ["p", 5, 12],
        ["q", 3, 27],
        ["r", 8, 27],
    ]
    assert "--by algorithm,seed" in evaluate("-q").err


def test_ones_own_true_front_and_bounds(fronts, evaluate, tmp_path):
    fronts("a/beam.txt", [[2, 3], [5, 6]])
    true = tmp_path / "true.csv"
    true.write_text("1,4\n3,8\n")
    (row,) = evaluate("--maximise", 2, "--true-front", true).runs.itertuples()
    points, targets = [[2, 3], [5, 6]], [[1, 4], [3, 8]]
    assert row.igd_plus == pytest.approx(moocore.igd_plus(points, targets, maximise=[0, 1]))
    assert (row.epsilon, list(row.ideal), list(row.nadir)) == (2, [1, 8], [3, 4])
    assert "0 of 1 fronts to score" in evaluate("--maximise", 2, "--true-front", true).err
    true.write_text("2,4\n")
    assert evaluate("--maximise", 2, "--true-front", true).runs.igd_plus[0] == 1
    (row,) = evaluate("--ideal", 0, "--nadir", 10, 20, "--no-true-front").runs.itertuples()
    assert (list(row.ref), row.hypervolume_normalised) == ([11, 22], pytest.approx(171 / 242))
    assert np.isnan(row.igd_plus)
    assert list(evaluate("--nadir", 12, 13).runs.ref[0]) == [13, 14]
    for text, cause in [("1 2 3", "3 objectives but beam has 2"), ("1 inf", "all of them finite")]:
        true.write_text(text)
        assert cause in evaluate("--true-front", true).err


def test_a_true_front_is_matched_by_name(fronts, evaluate, tmp_path):
    fronts("a/beam.csv", [["width", "cost", "mass"], [7, 2, 30]])
    (tmp_path / "true.csv").write_text("mass,cost\n30,1\n")
    for words in (["--columns", "cost,mass"], ["--columns", "2,3"]):
        assert evaluate("--true-front", tmp_path / "true.csv", *words).runs.igd_plus[0] == 1


def test_true_fronts_are_found_by_name_in_a_folder(fronts, evaluate, tmp_path):
    for name in ("dtlz1", "beam", "other"):
        fronts(f"a/{name}.txt", [[2, 3]])
    (folder := tmp_path / "true").mkdir()
    for name, text in {"DTLZ1.2D.pf": "2 2", "DTLZ1.3D.pf": "1 1 1", "beam": "0 3"}.items():
        (folder / name).write_text(text)
    done = evaluate("--true-front", folder)
    assert done.runs.set_index("problem").igd_plus.dropna().to_dict() == {"dtlz1": 1, "beam": 2}
    assert "no true front for other" in done.err


FRONT = [[0.1, 0.9], [0.4, 0.4], [0.9, 0.1]]


def runs_of(done):
    return done.runs[["algorithm", "problem", "seed"]].to_numpy().tolist()


def test_what_was_found_is_said(fronts, evaluate):
    for name in ("nsga2_zdt1_1", "nsga2_zdt1_2", "sms_emoa_zdt1_1"):
        fronts(f"{name}.csv", FRONT)
    done = evaluate()
    assert runs_of(done) == [["nsga2", "zdt1", 1], ["nsga2", "zdt1", 2], ["sms_emoa", "zdt1", 1]]
    assert "2 algorithms (nsga2, sms_emoa) on 1 problem (zdt1): 3 runs, 1 to 2" in done.err
    assert "warning" not in done.err


@pytest.mark.parametrize(
    "paths",
    [
        ("beam/ours/1.csv", "beam/spea2/1.csv"),
        ("beam/nsga2/run1.csv", "truss/ours/run1.csv"),
        ("zdt1/a.txt", "zdt2/b.txt"),
        ("zdt1_a_1.csv", "zdt1_a_2.csv", "zdt2_a_1.csv"),
    ],
)
def test_a_layout_that_seems_swapped_and_its_advice(paths, fronts, evaluate, tmp_path):
    for path in paths:
        fronts(path, FRONT)
    done = evaluate("-q")
    assert (done.status, list(tmp_path.glob("out/runs/*"))) == (2, [])
    assert "they may be swapped" in done.err
    kept, swapped = (
        evaluate("-q", *shlex.split(f)) for f in re.findall("--pattern '.*?'", done.err)
    )
    assert (kept.err, swapped.err, len(kept.runs)) == ("", "", len(paths))
    assert sorted(runs_of(swapped)) == sorted([b, a, seed] for a, b, seed in runs_of(kept))


@pytest.mark.parametrize("above", ["", "study/data/"])
def test_an_algorithm_beside_jmetals_is_scored_too(fronts, evaluate, above):
    fronts(f"{above}NSGAII/DTLZ2/FUN.0.tsv", FRONT)
    fronts(f"{above}NSGAII/DTLZ2/VAR.0.tsv", FRONT)
    fronts(f"{above}mine/DTLZ2/run0.csv", FRONT)
    fronts(f"{above}other/DTLZ2/7.json", [["[[1, 2]]"]])
    assert list(evaluate().runs.algorithm) == ["NSGAII", "mine", "other"]


@pytest.mark.parametrize("stray", ["mine.csv", "mine/DTLZ2/a/b/c.csv", "mine/run1.csv"])
def test_a_file_that_fits_no_layout_refuses_the_folder(fronts, evaluate, stray):
    fronts("NSGAII/DTLZ2/FUN.0.tsv", FRONT)
    fronts(stray, FRONT)
    done = evaluate("-q")
    assert (done.status, stray in done.err) == (2, True)
    both = (
        "--pattern",
        "{algorithm}/{problem}/FUN.{seed}.tsv",
        "--pattern",
        stray.replace("mine", "{algorithm}"),
    )
    assert sorted(evaluate(*both).runs.algorithm) == ["NSGAII", "mine"]


def test_numbers_that_may_be_seeds_are_doubted(fronts, evaluate):
    for name in ("a1", "a2", "b1"):
        fronts(f"{name}.csv", FRONT)
    said = evaluate("-q").err
    assert ("numbers may be seeds" in said, "'{algorithm}.csv'" in said) == (True, True)
    assert evaluate("-q", "--pattern", "{algorithm}.csv").err == ""
    assert runs_of(evaluate("--pattern", "{algorithm}{seed}.csv"))[1] == ["a", "fronts", 2]


@pytest.mark.parametrize(
    ("column", "labels", "suffixes"),
    [
        ("rate", (0.1, 0.2), ("rate=0.1", "rate=0.2")),
        ("size", (50, 100), ("size=50", "size=100")),
        ("crossover", ("de", "sbx"), ("de", "sbx")),
        ("method", ("de", "sbx"), ("de", "sbx")),
    ],
)
def test_grouping_never_merges_algorithms(column, labels, suffixes, fronts, evaluate):
    for algorithm in "ab":
        fronts(f"{algorithm}/beam.tsv", [[column, "f1", "f2"], *([x, 1, 1] for x in labels)])
    names = evaluate("--by", column).runs.algorithm
    assert sorted(names) == sorted(f"{a} {suffix}" for a in "ab" for suffix in suffixes)


def test_a_method_with_other_seeds_in_each_folder_is_kept_apart(fronts, evaluate):
    for seed, algorithm in enumerate("ab"):
        fronts(f"{algorithm}/beam.tsv", [["method", "seed", "f1", "f2"], ["de", seed, 1, 1]])
    assert list(evaluate("--by", "method,seed").runs.algorithm) == ["a de", "b de"]


def test_an_algorithms_name_of_two_words_is_not_split(fronts, evaluate):
    for name in ("nsga_ii_seed1", "nsga_ii_seed2", "nsga_iii_seed1"):
        fronts(f"{name}.txt", FRONT)
    assert list(evaluate().runs.algorithm) == ["nsga_ii", "nsga_ii", "nsga_iii"]


def test_a_single_file(fronts, cli, tmp_path):
    fronts("all.tsv", [["algorithm", "seed", "f1", "f2"], ["p", 4, 1, 1], ["q", 4, 2, 2]])
    words = "--out", tmp_path / "out", "--by", "algorithm,seed", "-r", 3, "-q"
    assert cli("evaluate", tmp_path / "fronts" / "all.tsv", *words).err == ""
    runs = pd.read_parquet(tmp_path / "out" / "runs.parquet")
    assert runs[["algorithm", "hypervolume"]].to_numpy().tolist() == [["p", 4], ["q", 1]]


@pytest.mark.parametrize(
    ("rows", "cause", "status"),
    [
        ([["a", "b"], [1, 4], ["n/a", 2]], "line 3", 1),
        ([["a", "b", "rank"], [1, 4, 3]], "rank may", 2),
    ],
)
def test_a_gap_fails_a_run_and_a_doubt_refuses_all(fronts, evaluate, rows, cause, status):
    fronts("a/p/1.tsv", FRONT)
    fronts("a/p/2.tsv", rows)
    done = evaluate("-q")
    assert (done.status, "2.tsv" in done.err, cause in done.err) == (status, True, True)


def test_the_fronts_column_names_reach_the_stored_files_and_the_report(evaluate, cli, tmp_path):
    texts = {
        "a/p/1.csv": "cost,seed\n1,2\n",
        "b/p/1.csv": "seed,cost\n3,0.5\n",
        "a/q/1.csv": "f1,f2\n1,2\n",
    }
    for name, text in texts.items():
        (tmp_path / "fronts" / name).parent.mkdir(parents=True)
        (tmp_path / "fronts" / name).write_text(text)
    runs, out = (
        evaluate("--columns", "1,2", "-r", 4).runs.set_index(["algorithm", "problem"]),
        tmp_path / "out",
    )
    named, plain = (pd.read_parquet(out / runs.file[run]) for run in (("b", "p"), ("a", "q")))
    assert named[["cost", "seed", "seed_"]].values.tolist() == [[0.5, 3, 1]]
    assert list(plain)[:2] == ["f1", "f2"]
    assert evaluate("--columns", "1,2", "-r", 5).runs.hypervolume.tolist() == [12, 12, 9]
    assert cli("report", out).status == 0
    assert "<!-- cost -->" in (out / "figures" / "p_m2_fronts.svg").read_text()


def test_names_are_matched_in_each_number_of_objectives(evaluate, tmp_path):
    texts = {"a/p/1.csv": "u,v\n1,2", "a/p/2.csv": "u,v,w\n1,2,3", "b/p/2.csv": "w,v,u\n3,2,1"}
    for name, text in texts.items():
        (tmp_path / "fronts" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "fronts" / name).write_text(text)
    runs = evaluate().runs.query("objectives == 3")
    assert runs.ref.iloc[0].tolist() == pytest.approx([1.1, 2.2, 3.3])


def test_a_run_with_few_points_takes_its_shape_from_the_others(fronts, evaluate):
    fronts("nsga2/p/FUN.0.tsv", [[1, 2, 2], [2, 1, 2]])
    assert "--no-transpose" in evaluate("-r", 3).err
    fronts("nsga2/p/FUN.1.tsv", [[1, 2, 2], [2, 1, 2], [2, 2, 1]])
    assert evaluate("-r", 3).runs.hypervolume.tolist() == [3, 4]
