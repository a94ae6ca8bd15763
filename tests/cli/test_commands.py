import io
import json

import numpy as np
import pandas as pd
import pytest
from samples import ROOT, sphere

import hvdist


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "two").write_text("1 5\n4 2\n5 1\n\n2 2\n")
    (tmp_path / "named.csv").write_text("name,id,f1,f2\n=1+1,007,1,5\nb,008,4,2\nc,009,5,1\n")


def test_results_on_standard_output_and_notes_on_standard_error(cli):
    done = cli("hv", "two", "named.csv", "-r", "6 6")
    assert (done.status, done.out) == (0, "12.0\n16.0\n12.0\n")
    assert "two: 2 sets" in done.err
    assert cli("hv", "-u", "two", "-r", "6", "-q").__dict__ == {
        "status": 0,
        "out": "18.0\n",
        "err": "",
    }
    assert cli("contrib", "two", "-r", "6,6").out == "3.0\n3.0\n1.0\n16.0\n"
    assert cli("least", "two", "-r", "6").out == "2\n0\n"
    assert json.loads(cli("hv", "two", "-r", "6", "--format", "json").out)["hypervolume"] == [
        12,
        16,
    ]
    assert json.loads(cli("least", "two", "-r", "6", "--format", "json").out)["least"] == [2, 0]


@pytest.mark.parametrize("words", [["-"], []])
def test_standard_input_and_digits_that_round_trip(cli, monkeypatch, words):
    text = cli("sample", "convex", "-n", 30, "-m", 5, "--seed", 1).out
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    expected = hvdist.contributions(hvdist.sample_front("convex", 30, 5, seed=1), 1.1)
    assert [
        float(line) for line in cli("contrib", *words, "-r", "1.1").out.split()
    ] == expected.tolist()


def test_the_default_reference_spans_all_files_and_sets(cli, tmp_path):
    (tmp_path / "far").write_text("11 3\n")
    assert "reference point: 12.0 5.4\n" in cli("hv", "two", "far").err
    assert "reference point: 0.0 5.4\n" in cli("hv", "two", "far", "--maximise", "1").err
    (tmp_path / "flat").write_text("0 -5 1e-30\ninf 0 0\n")
    done = cli("hv", "flat", "--no-transpose")
    assert "reference point: 0.1 -4.5 1.1" in done.err
    assert float(done.out) == pytest.approx(0.1 * 0.5 * 1e-31)


def test_maximise_normalise_columns_and_negative_references(cli):
    assert cli("hv", "--maximise", "named.csv", "-r", "-1,-1e0").out == "23.0\n"
    assert cli("hv", "--maximise", "[2]", "named.csv", "-r", "6 0").out == "25.0\n"
    assert cli("hv", "named.csv", "--normalise", "-r", "2").out == "3.1875\n"
    assert cli("hv", "named.csv", "--columns", "f2", "-r", "6").out == "5.0\n"


def test_one_warning_for_all_points_beyond_the_reference(cli):
    done = cli("hv", "two", "named.csv", "-r", "5", "-q")
    assert (
        done.err
        == "hvdist: warning: 4 of 7 points are on or beyond the reference and count for nothing\n"
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["hv", "nowhere"], "nowhere: no such file"),
        (["hv", "."], "directory"),
        (["hv", "two", "-r", "1 2 3"], "ref has 3 values"),
        (["hv", "two", "-r", "one"], "not a number"),
        (["hv", "two", "-r", "1,1 1,1"], "decimal commas"),
        (["hv", "two", "-r", "inf"], "finite"),
        (["hv", "two", "--maximise", "3"], "numbered 1 to 2"),
        (["hv", "two", "--maximise", "1,1"], "a flag for each"),
        (["hv", "two", "-r", "5", "-r", "6"], "--ref is given twice"),
        (["hv", "two", "--header", "--no-header"], "not both"),
        (["hv", "two", "--all-rows", "--skip-marked"], "give one"),
        (["hv", "two", "--encoding", "base64"], "unknown encoding"),
        (["run", "--problem", "zdt1", "--variables", "1e9"], "variables is 1000000000, over the"),
        (["hv", "two", "--bogus"], "unrecognized"),
        (["hv", "two", "--method", "wgf"], "did you mean 'wfg'"),
        (["hv", "two", "--seed", "1"], "--estimate"),
        (["contrib", "two", "-o", "out.xlsx"], ".parquet"),
        (["contrib", "two", "--cluster", "ray://head"], "HOST:PORT"),
        (["contirb"], "did you mean 'contrib'"),
        (["run"], "name a problem"),
        (["report", "."], "holds no results"),
    ],
)
def test_bad_input_is_one_line_and_status_2(cli, words, message):
    done = cli(*words, "-q")
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err


def test_an_infinitely_good_value_names_its_line(cli, tmp_path):
    (tmp_path / "bad").write_text("# title\n1 2\n3 -inf\n")
    assert "bad, line 3: column 2 is infinitely good" in cli("hv", "bad").err


def test_output_files_keep_the_other_columns_as_text(cli, tmp_path):
    for name in ("out.parquet", "out.csv"):
        assert cli("contrib", "named.csv", "-r", "6", "-o", name).out == ""
        assert cli("hv", name, "-r", "6").out == "12.0\n"
    assert pd.read_parquet("out.parquet").iloc[0].tolist() == ["=1+1", "007", 1, 5, 3]
    assert (tmp_path / "out.csv").read_text().splitlines()[:2] == [
        "name,id,f1,f2,contribution",
        "'=1+1,007,1.0,5.0,3.0",
    ]
    cli("contrib", "two", "-r", "6", "-o", "sets.csv")
    assert cli("hv", "sets.csv", "-r", "6").out == "12.0\n16.0\n"


def test_select(cli):
    done = cli("select", "named.csv", "-k", 2, "-r", 6)
    assert done.out == "name,id,f1,f2\n'=1+1,007,1.0,5.0\nb,008,4.0,2.0\n"
    assert "2 of 3 points keep 91.6667% of the hypervolume" in done.err
    assert cli("select", "two", "-k", 1, "-r", 6, "--rows").out == "1\n3\n"
    assert cli("select", "two", "-k", 0, "-r", 6, "-o", "none.parquet").status == 0


def test_estimates_say_that_they_are(cli):
    np.save("hard.npy", sphere(100, 15))
    done = cli("hv", "hard.npy", "--time-limit", 0.2)
    assert (done.status, done.out) == (1, "")
    assert "lies between" in done.err
    assert "--estimate" in done.err
    assert "standard error" in cli("hv", "hard.npy", "--estimate", "--samples", 9000).err
    found = json.loads(
        cli("contrib", "hard.npy", "--estimate", "--samples", 100, "--format", "json").out
    )
    assert (found["exact"], len(found["stderr"])) == (False, 100)


@pytest.mark.slow
def test_rtol(cli):
    np.save("hard.npy", sphere(100, 15))
    for command, name in (("hv", "hypervolume"), ("contrib", "contribution")):
        found = json.loads(cli(command, "hard.npy", "--rtol", 0.02, "--format", "json").out)
        assert not found["exact"]
        assert np.all(np.array(found["stderr"]) <= 0.02 * np.array(found[name]))
    assert "not both" in cli("hv", "hard.npy", "--rtol", 0.1, "--samples", 5).err
    done = cli("select", "hard.npy", "-k", 80, "--rtol", 0.05, "--rows")
    assert len(done.out.split()) == 80
    assert "an estimated" in done.err
    run = ["run", "--problem", "dtlz2", "--objectives", 15, "--evaluations", 500, "--seed", 1]
    done = cli(*run, "--rtol", 0.05, "--format", "json")
    assert json.loads(done.out)["rtol"] == 0.05
    assert "estimated" in done.err


@pytest.mark.parametrize("objectives", [1, 2, 3, 6])
def test_plot(cli, tmp_path, objectives):
    np.save("$x^{.npy", np.vstack([sphere(30, objectives), np.full(objectives, 1.5)]))
    assert cli("plot", "$x^{.npy").status == 0
    assert (tmp_path / "$x^{.png").read_bytes().startswith(b"\x89PNG")


def test_run_from_a_config_equals_the_library(cli):
    assert (
        cli("run", ROOT / "configs" / "main.toml", "--evaluations", 500, "--out", "o").status == 0
    )
    expected = hvdist.run(hvdist.problem("dtlz2", 5), "sms-emoa", evaluations=500, seed=1)
    table = pd.read_parquet("o/front.parquet")
    assert list(table) == [f"x{k}" for k in range(1, 15)] + [f"f{k}" for k in range(1, 6)]
    assert np.array_equal(table, np.hstack([expected.x, expected.f]))
    started = cli(
        "run",
        "--problem",
        "dtlz2",
        "--objectives",
        5,
        "--initial",
        "o/front.parquet",
        "--evaluations",
        100,
    )
    printed = np.loadtxt(io.StringIO(started.out), delimiter=",", skiprows=1)
    assert set(printed[:, 14]) & set(table.f1)


def test_a_users_problem_and_its_own_error(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import hvdist\n"
        "def good(objectives):\n"
        "    return hvdist.Problem(lambda x: print(1) or x, [0] * objectives, 1, objectives)\n"
        "bad = hvdist.Problem(lambda x: int('oops'), [0], [1], 2)\n"
    )
    for place in ("mine", "mine.py"):
        done = cli("run", "--problem", f"{place}:good", "--objectives", 2, "--evaluations", 100)
        assert (done.status, done.out.splitlines()[0]) == (0, "x1,x2,f1,f2")
    done = cli("run", "--problem", "mine.py:bad", "--out", "o")
    assert (done.status, "mine.py" in done.err, "'oops'" in done.err) == (1, True, True)
    assert not (tmp_path / "o" / "checkpoint.json").exists()


def test_values_as_people_type_them(cli, tmp_path):
    (tmp_path / "t.csv").write_text("cost,val acc\n1,2\n3,4\n")
    for words in (
        ["-r", 5, 0, "--maximise", "val acc", "t.csv"],
        ["t.csv", "--maximize=val*", "-r", "5,", "-0e0"],
        ["--maximize", "min,max", "-r", "5 0", "t.csv"],
        ["--maximise", 2, "t.csv", "-r", 5, 0],
    ):
        assert cli("hv", *words).out == "12.0\n"
    assert "did you mean 'cost'" in cli("hv", "t.csv", "--maximise", "cots").err
    assert "typo.csv: no such file" in cli("hv", "--maximise", "typo.csv").err
    run = ["run", "--problem", "zdt1", "--population", "1e1", "--format", "json", "--evaluations"]
    assert json.loads(cli(*run, "1.5e2").out)["evaluations"] == 150
    assert "not a whole number" in cli(*run, "1.5").err


def test_repeated_flags_add_up(cli, tmp_path):
    (tmp_path / "t.csv").write_text("lot,day,a,b,c\nx,u,1,2,3\nx,v,2,2,2\n")
    words = "--by lot --by day --columns a --columns b,c --maximise a --maximise 3 -r 0 5 0"
    assert cli("hv", "t.csv", *words.split()).out == "9.0\n12.0\n"


def test_files_are_matched_by_name(cli, tmp_path):
    for name, text in {
        "a": "cost,mass\n1,90\n",
        "b": "Mass,Cost\n90,1\n",
        "c": "mass,time\n1,90\n",
    }.items():
        (tmp_path / name).write_text(text)
    assert cli("hv", "a", "b", "-r", 5, 100, "-q").__dict__ == {
        "status": 0,
        "out": "40.0\n40.0\n",
        "err": "",
    }
    assert "unknown column in c 'time'" in cli("hv", "a", "c", "-r", 5, 100, "-q").err


def test_rows_keep_their_places_when_some_count_for_nothing(cli, tmp_path):
    rows = [
        "run,f1,f2,state",
        "1,0,0,FAIL",
        "2,2,2,ok",
        "1,1,5,ok",
        "1,4,2,ok",
        "2,,,PRUNED",
        "1,5,1,ok",
    ]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    given = ["t.csv", "--by", "run", "-r", 6, "--skip-marked"]
    assert cli("contrib", *given).out.split() == ["0.0", "16.0", "3.0", "3.0", "0.0", "1.0"]
    assert cli("least", *given).out == "3\n0\n"
    assert cli("select", *given, "-k", 1, "--rows").out == "3\n1\n"
    assert cli("plot", *given).status == 0
    for name in ("out.csv", "out.parquet"):
        cli("contrib", *given, "-o", name)
        assert cli("hv", name, *given[1:]).out == "12.0\n16.0\n"


def test_our_own_files_say_what_they_hold(cli, tmp_path):
    (tmp_path / "t.csv").write_text("width,cost,gain\n7,1,2\n8,3,4\n")
    cli("contrib", "t.csv", "--columns", "3,2", "--maximise", "gain", "-r", 0, 5, "-o", "o.parquet")
    assert cli("hv", "o.parquet", "--maximise", "gain", "-r", 0, 5).out == "12.0\n"
    done = cli("hv", "o.parquet", "-r", 0, 5)
    assert (done.out, "gain (maximised), cost (minimised)" in done.err) == ("12.0\n", True)
    assert cli("hv", "o.parquet", "--maximise", "min", "-r", 5).out == "12.0\n"
    cli("filter", "t.csv", "--columns", "3,2", "-o", "p.parquet")
    assert "differ in what they maximise" in cli("hv", "o.parquet", "p.parquet").err
    hopeless = hvdist.Problem(lambda x: x, [0, 0], 1, 2, constraints=lambda x: 1.0)
    with pytest.warns(hvdist.HvdistWarning, match="no feasible"):
        hvdist.run(hopeless, "sms-emoa", population=4, evaluations=8, out="run")
    done = cli("hv", "run/front.parquet", "-r", 2)
    assert (done.status, done.out) == (0, "0.0\n")
    assert "violation marks as infeasible" in done.err


def test_filter_keeps_whole_rows_of_each_set(cli, tmp_path):
    rows = ["name,run,cost,gain,state", "a,1,1,1,ok", "b,2,5,1,ok", "c,1,2,1,ok", "d,1,0,9,FAIL"]
    (tmp_path / "t.csv").write_text("\n".join([*rows, "e,1,3,4,ok", "f,1,1,1,ok"]))
    given = ["filter", "t.csv", "--columns", "cost,gain", "--maximise", "gain", "--skip-marked"]
    done = cli(*given, "-u")
    header = f"{rows[0]},hvdist?points=3&min=cost&max=gain"
    assert done.out.split() == [header, "a,1,1.0,1.0,ok,", "e,1,3.0,4.0,ok,", "f,1,1.0,1.0,ok,"]
    assert ("3 of 5 points" in done.err, "reference" in done.err) == (True, False)
    assert cli(*given, "--by", "run", "--rows").out.split() == ["0", "1", "4", "5"]
    ranked = json.loads(cli(*given, "-u", "--ranks", "--format", "json").out)
    assert (ranked["rows"], ranked["rank"]) == ([0, 1, 2, 4, 5], [0, 2, 1, 0, 0])
    assert cli(*given, "-u", "--ranks", "-o", "o.parquet").out == ""
    assert hvdist.read_fronts("o.parquet", union=True)[0].shape == (5, 2)
    assert cli("filter", "two", "-u").out == "1.0 5.0\n5.0 1.0\n2.0 2.0\n"
    (tmp_path / "empty").write_text("")
    done = cli("filter", "empty", "--rows", "-q")
    assert (done.status, done.out, "empty: it is empty" in done.err) == (2, "", True)


def test_the_running_hypervolume_has_a_line_for_every_row(cli, tmp_path):
    (tmp_path / "t.csv").write_text("f1,f2,state\n,,FAIL\n4,2,ok\n0,0,PRUNED\n1,5,ok\n")
    assert cli("hv", "t.csv", "-r", 6, "--running", "--skip-marked").out == "0.0\n8.0\n8.0\n11.0\n"
    assert cli("hv", "two", "-r", 6, "--running").out == "5.0\n11.0\n12.0\n\n16.0\n"
    found = json.loads(cli("hv", "two", "-r", 6, "--running", "--format", "json").out)
    assert (found["running"], found["hypervolume"]) == ([[5, 11, 12], [16]], [12, 16])
    assert "--running is exact" in cli("hv", "two", "--running", "--rtol", 0.1).err


def test_ones_own_ideal_and_nadir(cli):
    assert cli("hv", "named.csv", "--ideal", -2, -2, "--nadir", 6, "-r", 1).out == "0.1875\n"
    assert cli("hv", "named.csv", "--normalise", "--nadir", 9, "-r", 0.625).out == "0.1875\n"
    assert (
        cli("hv", "named.csv", "--maximise", "--ideal", 8, "--nadir", 0, "-r", 1).out == "0.1875\n"
    )
    assert "reference point: 1.1 1.1" in cli("hv", "named.csv", "--ideal", 0).err
    for words, cause in [
        (["--ideal", "0,9"], "objective 2, which is minimised, the ideal (9) must be better"),
        (["--nadir", "1,2,3"], "nadir has 3 values"),
        (["--ideal", "nan"], "ideal must be finite"),
    ]:
        done = cli("hv", "named.csv", *words)
        assert (done.status, cause in done.err) == (2, True), done.err


def test_a_plot_of_several_sets_names_them(cli, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr("hvdist.cli.plot.render_figure", lambda f, _: drawn.append(f) or b"")
    assert cli("plot", "named.csv", "two", "--title", "$mine").status == 0
    ((axes,), (legend,)) = drawn[0].axes, drawn[0].legends
    assert [text.get_text() for text in legend.texts] == ["named", "two, set 0", "two, set 1"]
    assert [len(each.get_offsets()) for each in axes.collections] == [3, 3, 1]
    (tmp_path / "t.csv").write_text("cost,mass\n1,50\n4,20\n4.99,10\n")
    assert cli("plot", "t.csv", "-r", 5, 60).status == 0
    front, bar = drawn[1].axes
    assert (axes.get_title(), front.get_xlabel(), front.get_ylabel()) == ("$mine", "cost", "mass")
    assert bar.get_yticks().tolist() == pytest.approx([0.1, 1, 10])


def test_contributions_of_some_rows(cli, tmp_path):
    (tmp_path / "front").write_text("1 5\n4 2\n5 1\n\n2 2\n1 4\n")
    words = "contrib", tmp_path / "front", "-r", 6
    assert cli(*words).out.split() == ["3.0", "3.0", "1.0", "8.0", "2.0"]
    assert cli(*words, "--rows", "4,1-2", "--rows", 3).out.split() == ["2.0", "3.0", "1.0", "8.0"]
    document = json.loads(cli(*words, "--rows", 3, "--estimate", "--format", "json").out)
    assert [document[name] for name in ("rows", "contribution", "stderr")] == [[3], [8], [0]]
    cli(*words, "--rows", "4,0", "-o", tmp_path / "out.csv")
    written = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    assert written.tolist() == [[1, 4, 1, 2], [1, 5, 0, 3]]
    for rows, said in (
        ("5", "has 5 rows"),
        ("0-99999999999", "has 5 rows"),
        ("2-1", "no whole number"),
    ):
        done = cli(*words, "--rows", rows)
        assert (done.status, done.out) == (2, "")
        assert said in done.err


@pytest.mark.slow
@pytest.mark.parametrize("how", [("--rtol", 0.1, "--seed", 1), ("--method", "split")])
def test_the_contributions_that_are_finished_at_a_time_limit(cli, tmp_path, how):
    np.save(tmp_path / "front.npy", hvdist.sample_front("spherical", 20_000, 7, seed=1))
    words = "contrib", tmp_path / "front.npy", "-r", 1.1, *how
    cli(*words, "--rows", "0-9")
    done = cli(*words, "--time-limit", 1.5, "--threads", 1)
    values = np.array(done.out.split(), float)
    rows = np.flatnonzero(~np.isnan(values))
    assert (done.status, len(values)) == (1, 20_000)
    assert f"with {len(rows)} of 20000" in done.err
    assert float(cli(*words, "--rows", rows[0]).out) == values[rows[0]] > 0


@pytest.mark.slow
def test_the_least_contributor_on_estimates(cli, tmp_path):
    np.save(tmp_path / "front.npy", points := hvdist.sample_front("spherical", 150, 12, seed=1))
    done = cli("least", tmp_path / "front.npy", "-r", 1.1, "--rtol", 0.3, "--seed", 2)
    assert int(done.out) == hvdist.least_contributor(points, 1.1, rtol=0.3, seed=2)


@pytest.mark.parametrize(
    ("flag", "given", "hint"),
    [
        ("--algorithm", "NSGA-II", "did you mean 'nsga2'"),
        ("--algorithm", "NSGAIII", "did you mean 'nsga3'"),
        ("--algorithm", "SPEA-II", "did you mean 'spea2'"),
        ("--algorithm", "MOEA/D", "did you mean 'moead'"),
        ("--algorithm", "nsga", "choose from"),
        ("--problem", "DTLZ-2", "did you mean 'dtlz2'"),
        ("--problem", "dtlz8", "choose from"),
        ("--problem", "truss", "file.py:name"),
        ("--problem", "truss.py", "file.py:name, such as truss.py:"),
        ("--problem", r"C:\work\truss.py", "file.py:name"),
        ("--variation", "swap.py", "file.py:name"),
    ],
)
def test_hints_help(cli, flag, given, hint):
    done = cli(
        "run", *(word for pair in ({"--problem": "zdt1"} | {flag: given}).items() for word in pair)
    )
    assert (done.status, hint in done.err) == (2, True), done.err


def test_a_run_says_if_its_reference_leaves_points_out(cli):
    words = "run", "--problem", "zdt1", "--population", 10, "--evaluations", 100, "--seed", 1
    done = cli(*words, "--history-ref", 0.3, 99, "--format", "json")
    f1 = np.array(json.loads(done.out)["f"])[:, 0]
    assert 1 < (outside := (f1 >= 0.3).sum()) < len(f1)
    assert f"at reference 0.3 99; {outside} of {len(f1)} points are on or beyond" in done.err
    assert "beyond" not in cli(*words, "--history-ref", 99).err


@pytest.mark.filterwarnings("ignore::hvdist.HvdistWarning")
def test_run_gives_a_hypervolume_only_at_a_shared_reference_and_fails_if_infeasible(cli, tmp_path):
    (tmp_path / "own.py").write_text(
        "import hvdist\n"
        "free = hvdist.Problem(lambda x: (x[0], 1 - x[0]), [0], 1, 2)\n"
        "hopeless = hvdist.Problem(free.evaluate, [0], 1, 2, constraints=lambda x: 1 + x[0])\n"
    )
    run = "run", "--population", 4, "--evaluations", 20, "--problem"
    assert "give --history-ref" in cli(*run, "own.py:free").err
    assert "at reference" not in cli(*run, "own.py:free").err
    assert "at reference 2 2" in cli(*run, "own.py:free", "--history-ref", 2).err
    assert "at reference 1.1 1.1" in cli(*run, "zdt1").err
    for _ in range(2):  # the second finds it finished
        done = cli(*run, "own.py:hopeless", "--history-ref", 2, "--out", "out")
        assert (done.status, "no feasible" in done.err) == (1, True)
        assert "hypervolume" not in done.err
