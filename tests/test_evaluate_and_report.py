import csv
import json
from html.parser import HTMLParser

import moocore
import numpy as np
import pandas as pd
import pytest
from samples import sphere

import hvdist
from hvdist.experiments.indicators import TRUE_FRONT_POINTS
from hvdist.experiments.statistics import friedman, holm, verdicts


@pytest.fixture
def fronts(tmp_path):
    def write(name, *sets):
        path = tmp_path / "fronts" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join("".join("\t".join(map(str, p)) + "\n" for p in s) for s in sets))

    return write


@pytest.fixture
def evaluate(cli, tmp_path):
    def run(*words):
        done = cli("evaluate", tmp_path / "fronts", "--out", tmp_path / "out", *words)
        done.runs = pd.read_parquet(tmp_path / "out" / "runs.parquet") if done.status < 2 else None
        return done

    return run


def test_a_jmetal_tree_shares_one_reference_and_resumes(fronts, evaluate):
    sets = {
        (a, s): sphere(20, 3, s) * scale
        for a, scale in [("NSGAII", 1.2), ("SMS", 1)]
        for s in (0, 1)
    }
    for (algorithm, seed), points in sets.items():
        fronts(f"data/{algorithm}/DTLZ2/FUN.{seed}.tsv", points)
        fronts(f"data/{algorithm}/DTLZ2/VAR.{seed}.tsv", sphere(20, 12))
    runs, together = evaluate().runs, np.vstack(list(sets.values()))
    ref, true = (
        together.max(0) + 0.1 * np.ptp(together, axis=0),
        hvdist.problem("dtlz2").true_front(TRUE_FRONT_POINTS),
    )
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
    assert "0 of 4 fronts" in evaluate().err
    fronts("data/SMS/DTLZ2/FUN.1.tsv", sphere(20, 3, 1)[::-1])
    assert "1 of 4 fronts" in evaluate().err
    fronts("data/SMS/DTLZ2/FUN.2.tsv", [[3, 3, 3]])  # moves the reference
    assert "5 of 5 fronts" in evaluate().err


def test_patterns_sets_broken_files_and_flags(fronts, evaluate):
    fronts("p/a_7.dat", [[1, 1]])
    fronts("p/b_1.dat", [[5, 5]])
    fronts("p/b_2.dat", [[1, "x"], [1, 2]])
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
    runs = evaluate("--pattern", "{algorithm}/{problem}.txt", "-r", 0, "--maximise").runs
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


def test_statistics_by_hand():
    assert holm([0.04, 0.01, 0.03]) == pytest.approx([0.06, 0.03, 0.06])
    low, high = (
        np.arange(4.0),
        np.arange(4.0) + 10,
    )  # p = 2/70, which survives one test but not three
    assert verdicts({"a": low, "b": high}, True) == {("a", "b"): -1, ("b", "a"): 1}
    assert verdicts({"a": low, "b": high}, False)["a", "b"] == 1
    assert set(verdicts({"a": low, "b": high, "c": high}, True).values()) == {0}
    ranks, p = friedman(np.array([[3.0, 2, 1]] * 4), True)
    assert (ranks.tolist(), p) == ([1, 2, 3], pytest.approx(np.exp(-4)))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.links = set(), "", []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("href", "src")]

    def handle_data(self, data):
        self.text += data


def test_the_report(fronts, evaluate, cli, tmp_path):
    for algorithm, scale in [("a", 1.1), ("b", 1.0), ("c", 1.3)]:
        for m in (2, 3, 5):
            fronts(
                f"{algorithm}/p{m}.txt",
                *(sphere(15, m) * (scale + seed / 1000) for seed in range(8)),
            )
    out, runs = tmp_path / "out", evaluate().runs
    assert cli("report", out).status == 0
    medians = pd.read_csv(out / "tables" / "hypervolume_median.csv")
    assert medians["median"].tolist() == pytest.approx(
        runs.groupby(["problem", "algorithm"]).hypervolume.median().tolist()
    )
    assert medians.verdict.fillna("").tolist() == ["", "better", "worse"] * 3
    assert "b,a,3,0,0" in (out / "tables" / "hypervolume_wins.csv").read_text()
    assert pd.read_csv(out / "tables" / "hypervolume_ranks.csv").algorithm.tolist() == [
        "b",
        "a",
        "c",
    ]
    links = Page(out / "report.html").links
    assert sum(link.startswith("data:image") for link in links) == 6
    assert all(link.startswith(("#", "data:")) or (out / link).is_file() for link in links)


@pytest.mark.parametrize(("algorithms", "seeds"), [("a", 1), ("abc", 1), ("abc", 5)])
def test_one_algorithm_one_seed_and_equal_values(
    fronts, evaluate, cli, tmp_path, algorithms, seeds
):
    for name in algorithms:
        for problem in "pq":
            fronts(f"{name}/{problem}.txt", *[[[1, 2]]] * seeds)
    evaluate()
    assert cli("report", tmp_path / "out").status == 0
    assert "nan" not in Page(tmp_path / "out" / "report.html").text.lower()


def test_labels_stay_text(fronts, evaluate, cli, tmp_path):
    label, out = r"=<script>$\input{x}&%_", tmp_path / "out"
    fronts("a/p.txt", [[1, 2], [2, 1]])
    evaluate()
    described = json.loads((out / "grid.json").read_text())
    old = next((out / "runs").iterdir())
    described["cells"][0]["algorithm"], described["instances"][0]["problem"] = label, "../../../up"
    (out / "grid.json").write_text(json.dumps(described))
    old.rename(old.with_name(old.name.replace("p_m2_a", "up_m2_script-input-x")))
    assert cli("report", out).status == 0
    page = Page(out / "report.html")
    assert (label in page.text, "script" in page.tags) == (True, False)
    assert (
        r"=\textless{}script\textgreater{}\$\textbackslash{}input\{x\}\&\%\_"
        in (out / "tables" / "hypervolume_median.tex").read_text()
    )
    with open(out / "tables" / "hypervolume_median.csv") as file:
        assert list(csv.reader(file))[1][2] == f"'{label}"
    assert {path.parent for path in tmp_path.rglob("*.pdf")} == {out / "figures"}
