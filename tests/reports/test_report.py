import csv
import json
import re
import shutil
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from running import TESTS, python
from samples import sphere

from hvdist.reports import report
from hvdist.reports.notation import format_number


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
    assert medians.effect_size.dropna().tolist() == [1, 0] * 3
    assert sum(link.endswith("_ranks.pdf") for link in links) == 4
    assert sum(link.startswith("data:image") for link in links) == 4 + 3 + 3 * 3  # a front each
    assert all(link.startswith(("#", "data:")) or (out / link).is_file() for link in links)


@pytest.mark.slow
def test_figures_from_other_processes_are_the_same(fronts, evaluate, cli, tmp_path, monkeypatch):
    for algorithm, scale in [("a", 1.1), ("b", 1.0)]:
        for m in (2, 4):
            fronts(f"{algorithm}/p{m}.txt", *(sphere(9, m) * (scale + s / 99) for s in range(3)))
    evaluate()

    def drawn():
        assert cli("report", tmp_path / "out").status == 0
        files = sorted((tmp_path / "out" / "figures").glob("p*.svg"))
        # An SVG file has its date, and random names for its parts.
        return [re.sub(r'<dc:date>.*|(id="|#)[a-z]+[0-9a-f]{10}', "", f.read_text()) for f in files]

    here = drawn()
    monkeypatch.setattr(report, "PROBLEMS_FOR_A_PROCESS", 1)
    monkeypatch.setattr(report, "thread_count", lambda _: 2)
    monkeypatch.setattr("hvdist.reports.report_figures.FIGURES", None)  # so only others can draw
    assert (drawn() == here, len(here)) == (True, 4)


def test_too_few_seeds_are_not_ties(fronts, evaluate, cli, tmp_path):
    for name, side in zip("abcd", (0.1, 0.35, 0.6, 0.85), strict=True):
        fronts(f"{name}/p.txt", *([[side + seed / 1e4, side]] for seed in range(4)))
    evaluate("-r", 1)
    advice = "too few seeds to tell which is better: 4 algorithms need at least 5 seeds each, not 4"
    assert advice in cli("report", tmp_path / "out").err
    assert advice in Page(tmp_path / "out" / "report.html").text
    medians, wins = (
        pd.read_csv(tmp_path / "out" / "tables" / f"hypervolume_{name}.csv")
        for name in ("median", "wins")
    )
    assert medians.verdict.dropna().tolist() == ["too few seeds"] * 3
    assert (wins.ties.sum(), wins.too_few_seeds.sum()) == (0, 12)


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
        r"=\ensuremath{<}script\ensuremath{>}\${\textbackslash}input\{x\}\&\%\_"
        in (out / "tables" / "hypervolume_median.tex").read_text()
    )
    with open(out / "tables" / "hypervolume_median.csv") as file:
        assert list(csv.reader(file))[1][2] == f"'{label}"
    assert {path.parent for path in tmp_path.rglob("*.pdf")} == {out / "figures"}


@pytest.mark.parametrize(
    ("value", "digits", "text", "with_zeros"),
    [
        (39_684.2, 4, "39,680", "39,680"),
        (2_199.0, 2, "2,200", "2,200"),
        (-1234.5, 6, "-1,234.5", "-1,234.50"),
        (0.99996, 4, "1", "1.000"),
        (999.96, 4, "1,000", "1,000"),
        (0.00003, 2, "0.00003", "0.000030"),
        (-0.0, 3, "0", "0.00"),
        (1.5e17, 3, "1.5e+17", "1.50e+17"),
        (1e-10, 2, "1e-10", "1.0e-10"),
        (float("inf"), 3, "inf", "inf"),
    ],
)
def test_numbers_are_written_plainly(value, digits, text, with_zeros):
    assert (format_number(value, digits), format_number(value, digits, with_zeros=True)) == (
        text,
        with_zeros,
    )


def test_large_values_and_letters_that_the_font_lacks(fronts, evaluate, cli, tmp_path):
    fronts("中/p.txt", *([[50_000 - volume, 1]] for volume in (37_480, 39_681, 41_880)))
    evaluate("-r", 50_000, 2)
    assert "lacks 中" in cli("report", tmp_path / "out").err
    text = Page(tmp_path / "out" / "report.html").text
    assert ("39,680 (2,200)" in text, "50,000; 2" in text) == (True, True)
    latex = (tmp_path / "out" / "tables" / "hypervolume_median.tex").read_text()
    assert ("39,680" in latex, "(2,200)" in latex) == (True, True)


def test_the_report_states_population_budget_and_reference(cli, tmp_path):
    folder = shutil.copytree(TESTS / "stored" / "v7" / "grid", tmp_path / "grid")
    assert cli("report", folder).status == 0
    cells = ["cost; range (max)", "6 (sms-emoa); 30 to 40 (auto)", "400", "11; -90"]
    assert "".join(cells) in Page(folder / "report.html").text


def write_rivals(fronts, tmp_path, spoil):
    """`flaky` is the better of two algorithms, but `spoil` says which of its runs go wrong how."""
    line = [[k / 9, 1 - k / 9] for k in range(10)]
    (tmp_path / "true.txt").write_text("".join(f"{a} {b}\n" for a, b in line))
    for seed in range(1, 21):
        for name, shift in (("flaky", 0.01), ("steady", 0.05)):
            shift += seed / 1e4
            rows = [[a + shift, b + shift + (name == "steady") * a**2 / 50, 0] for a, b in line]
            rows = spoil(rows, seed) if name == "flaky" else rows
            fronts(f"{name}/beam/run{seed}.tsv", [["f1", "f2", "violation"], *rows])
    return "--true-front", tmp_path / "true.txt", "--skip-marked"


@pytest.mark.slow
def test_runs_with_no_feasible_point_rank_last(fronts, evaluate, cli, tmp_path):
    words = write_rivals(fronts, tmp_path, lambda rows, s: [[*r[:2], int(s > 4)] for r in rows])
    runs = evaluate(*words).runs
    assert runs.groupby("algorithm").igd_plus.median().idxmin() == "steady"
    assert cli("report", tmp_path / "out").status == 0
    for indicator in ("hypervolume", "igd_plus", "igd", "gd", "epsilon", "spacing"):
        wins, ranks, medians = (
            pd.read_csv(tmp_path / "out" / "tables" / f"{indicator}_{table}.csv")
            for table in ("wins", "ranks", "median")
        )
        assert (wins.wins.tolist(), ranks.algorithm.tolist()) == ([0, 1], ["steady", "flaky"])
        assert medians.notes[0] == "16 infeasible"
    assert "nan" not in Page(tmp_path / "out" / "report.html").text.lower()


def test_an_infeasible_run_ranks_below_one_that_is_outside(fronts, evaluate, cli, tmp_path):
    for seed in range(5):
        for name, violation in (("infeasible", 1), ("outside", 0)):
            fronts(f"{name}/beam/{seed}.tsv", [["f1", "f2", "violation"], [5, 5, violation]])
    evaluate("-r", 2, "--skip-marked")
    cli("report", tmp_path / "out")
    assert "outside,infeasible,1,0,0" in (tmp_path / "out/tables/hypervolume_wins.csv").read_text()


@pytest.mark.parametrize(("failures", "wins", "first"), [(1, 1, "flaky"), (14, 0, "steady")])
@pytest.mark.slow
def test_a_win_must_stand_despite_failed_runs(
    failures, wins, first, fronts, evaluate, cli, tmp_path
):
    broken = [[1, "x", 0], [1, 2, 0]]
    evaluate(*write_rivals(fronts, tmp_path, lambda rows, s: broken if s <= failures else rows))
    cli("report", tmp_path / "out")
    tables = tmp_path / "out" / "tables"
    assert pd.read_csv(tables / "hypervolume_wins.csv").wins.tolist() == [wins, 0]
    assert pd.read_csv(tables / "hypervolume_ranks.csv").algorithm[0] == first


def files_in(folder):
    return {
        path.relative_to(folder).as_posix()
        for path in [*folder.glob("tables/*"), *folder.glob("figures/*")]
    }


@pytest.mark.slow
def test_a_report_removes_its_stale_files_and_no_others(fronts, evaluate, cli, tmp_path):
    out = tmp_path / "out"
    fronts("a/p.txt", [[1, 2]])
    fronts("a/zdt1.txt", [[0.5, 0.5]])
    evaluate()
    cli("report", out)
    assert {"tables/igd_median.csv", "figures/zdt1_m2_boxes.pdf"} < files_in(out)
    (out / "tables" / "mine.tex").write_text("mine")
    (out / "tables" / "gd_median.tex").write_text("edited")
    (tmp_path / "fronts" / "a" / "zdt1.txt").unlink()
    evaluate()
    assert cli("report", out).status == 0
    linked = {link for link in Page(out / "report.html").links if link[0] in "tf"}
    assert files_in(out) == linked | {"tables/mine.tex", "tables/gd_median.tex"}
    assert not any("igd_m" in name or "zdt1" in name for name in linked)


@pytest.mark.parametrize("name", ["report.html", "tables/setup.tex"])
@pytest.mark.parametrize("is_edited", [False, True])
def test_a_report_replaces_no_file_of_the_users(name, is_edited, fronts, evaluate, cli, tmp_path):
    out = tmp_path / "out"
    fronts("a/p.txt", [[1, 2]])
    evaluate()
    if is_edited:
        cli("report", out)
    (out / name).parent.mkdir(exist_ok=True)
    (out / name).write_text("mine")
    before = files_in(out)
    done = cli("report", out)
    assert (done.status, f"{name} would be replaced" in done.err) == (2, True)
    assert ((out / name).read_text(), files_in(out)) == ("mine", before)
    (out / name).unlink()
    assert cli("report", out).status == 0


@pytest.mark.slow
@pytest.mark.thorough
def test_its_memory_grows_linearly_with_the_algorithms(fronts, evaluate, tmp_path):
    def peak(algorithms):
        for number in range(algorithms):
            fronts(f"a{number}/p.txt", sphere(10, 3, number))
        evaluate("-r", 2)
        code = f"""
            import re
            from hvdist.cli.main import main
            assert not main(["report", {str(tmp_path / "out")!r}])
            print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
        """
        return int(python(code).stdout) / 1024

    few, many = peak(2), peak(50)
    assert many - few < 5 * 48  # in MB; a canvas of the whole figure for each would take 12


@pytest.mark.slow
def test_a_second_report_has_the_tables_of_a_fresh_one(fronts, evaluate, cli, tmp_path):
    def tables(shift, *flags):
        for name in "ab":
            fronts(f"{name}/p.txt", sphere(10, 2, ord(name)) + shift)
        evaluate("-r", 3, *flags)
        cli("report", tmp_path / "out")
        return {file.name: file.read_bytes() for file in tmp_path.glob("out/tables/*")}

    np.savetxt(true := tmp_path / "true.txt", sphere(50, 2, 1))
    first, second = tables(0, "--true-front", true), tables(0.5)
    (tmp_path / "out").rename(tmp_path / "earlier")
    assert second == tables(0.5, "--true-front", true)
    assert second["igd_median.csv"] != first["igd_median.csv"]
