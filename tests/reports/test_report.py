import csv
import json
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from samples import sphere

from hvdist.reports.statistics import friedman, holm, verdicts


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


@pytest.mark.slow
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
@pytest.mark.slow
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
