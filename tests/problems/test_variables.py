"""Problems with named variables: real, whole, on log scales, and choices."""

import enum
import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from pymoo.core import variable
from pymoo.core.problem import ElementwiseProblem

import hvdist
from hvdist import Choice, Integer, Problem, Real

DENSITY = {"steel": 7.8, "foam": 0.5, "lead": 11.3}
VARIABLES = {
    "flow": Real(1e-4, 0.1, log=True),
    "fins": Integer(4, 60),
    "alloy": Choice(list(DENSITY)),
    "holes": Integer(1, 1000, log=True),
}


def simulate(design):
    assert [type(value) for value in design.values()] == [float, int, str, int]
    return {
        "note": f"{design['alloy']}-{design['fins']}",
        "range": np.log10(design["flow"]) * -design["fins"] - design["holes"] / 1000,
        "mass": DENSITY[design["alloy"]] * design["fins"],
        "stress": design["fins"] - 50,
        "status": "FAIL",  # which says nothing to hvdist
    }


def sink(function=simulate, **options):
    usual = {"variables": VARIABLES, "objectives": ["mass", "range"], "constraints": ["stress"]}
    return Problem(function, maximise="range", **usual | options)


def assert_true_rows(table):
    assert len(table) > 0
    for row in table.to_pylist():
        assert simulate({name: row[name] for name in VARIABLES}).items() <= row.items()


@pytest.mark.parametrize(
    "options",
    [{}, {"surrogate": True}, *({"algorithm": a, "population": 10} for a in ("sms-emoa", "ibea"))],
)
def test_results_and_files_have_the_users_values(options, tmp_path):
    for budget in (25, 60):
        result = hvdist.run(sink(), evaluations=budget, seed=1, out=tmp_path, **options)
    assert result.table().equals(hvdist.run(sink(), evaluations=60, seed=1, **options).table())
    assert result.table().column_names == [*VARIABLES, "mass", "range", "stress", "note", "status"]
    assert_true_rows(result.table())
    assert_true_rows(pq.read_table(tmp_path / "evaluations.parquet"))
    stored = hvdist.read_result(tmp_path)
    assert stored.table().equals(result.table())
    assert stored.population_x.tolist() == result.population_x.tolist()
    assert np.array_equal(sink().evaluate(result.x), result.f)
    assert np.array_equal(hvdist.read_fronts(tmp_path / "front.parquet")[0], result.f)
    assert len(hvdist.read_fronts(tmp_path / "evaluations.parquet")[0]) > 30


def test_a_log_scale_is_searched_evenly_and_to_its_ends():
    first = pd.DataFrame(hvdist.Optimiser(sink(), population=4000, seed=1).ask().x)
    assert np.histogram(first.flow, [1e-4, 1e-3, 1e-2, 0.1])[0] / 4000 == pytest.approx(1 / 3, 0.1)
    assert np.histogram(first.holes, [1, 10, 100, 1001])[0] / 4000 == pytest.approx(1 / 3, 0.1)
    best = hvdist.run(sink(), evaluations=1500, seed=1).table().to_pandas()
    assert (best.flow.min(), best.holes.min(), set(best.alloy)) == (1e-4, 1, {"foam"})


@pytest.mark.parametrize("variation", ["classic", "adaptive"])
def test_children_prefer_no_option_for_its_place(variation):
    problem = Problem(
        print, variables={"a": Choice(list("abcdefg")), "b": Real(0, 1)}, objectives=2
    )
    initial = [{"a": "ag"[k % 2], "b": k / 10} for k in range(10)]
    optimiser = hvdist.Optimiser(
        problem, population=10, initial=initial, variation=variation, seed=1
    )
    optimiser.tell(optimiser.ask().ids, [[k, -k] for k in range(10)])
    counts = pd.DataFrame(optimiser.ask(20_000).x).a.value_counts()[list("bcdef")]
    assert counts.max() < 1.4 * counts.min()


@pytest.mark.parametrize("seed", range(4))
def test_the_surrogate_finds_the_best_option_between_the_worst(seed):
    def function(design):
        cost = {"a": 0.3, "b": 2, "c": 0, "d": 2, "e": 0.2}[design["pick"]]
        return design["u"], 1 - design["u"] + cost + (design["v"] - 0.3) ** 2

    variables = {"pick": Choice(list("abcde")), "u": Real(0, 1), "v": Real(0, 1)}
    result = hvdist.run(
        Problem(function, variables=variables, objectives=2),
        surrogate=True,
        evaluations=40,
        seed=seed,
    )
    assert (result.x[:, 0] == "c").sum() > 15


class Finish(enum.Enum):
    MATT, GLOSS = 1, 2


@pytest.mark.parametrize(
    "options",
    [
        [10, 30, 20],
        [0.5, 2],
        [True, False],
        [None, "l1", "007"],
        [(8,), (8, 3)],
        [*Finish],
        [np.sin, np.cos],
        ["only"],
    ],
)
def test_any_options_reach_the_function_and_survive_files(options, tmp_path):
    seen = []

    def function(design):
        seen.append(design["pick"])
        place = options.index(design["pick"]) + design["u"]
        return place, -place

    problem = Problem(function, variables={"pick": Choice(options), "u": Real(0, 1)}, objectives=2)
    hvdist.run(
        problem, evaluations=20, seed=1, out=tmp_path, initial=[{"pick": options[-1], "u": 0}]
    )
    assert seen[0] is options[-1]
    result = hvdist.run(problem, evaluations=30, out=tmp_path, initial=[[options[-1], 0]])
    assert np.array_equal(problem.evaluate(hvdist.read_result(tmp_path).x), result.f)
    result.table().to_pandas().to_csv(tmp_path / "front.csv", index=False)
    for known in (result, tmp_path, tmp_path / "front.csv", result.table(), (result.x, result.f)):
        again = hvdist.Optimiser(problem, known=known).result()
        assert np.array_equal(problem.evaluate(again.x), again.f)


RETURNS = {
    "flat": lambda out: (out["mass"], out["range"], out["stress"]),
    "pair": lambda out: ((out["mass"], out["range"]), [out["stress"]]),
    "series": pd.Series,
}


@pytest.mark.parametrize("form", [*RETURNS, "vectorised", "vectorised flat"])
def test_each_form_of_what_is_returned(form):
    def of_columns(designs):
        outputs = pd.DataFrame(map(simulate, pd.DataFrame(designs).to_dict("records")))
        return RETURNS["flat"](outputs) if "flat" in form else outputs.to_dict("series")

    problem = sink(of_columns, vectorised=True)
    if form in RETURNS:
        problem = sink(lambda design: RETURNS[form](simulate(design)))
    found, expected = (hvdist.run(p, evaluations=50, seed=1).table() for p in (problem, sink()))
    assert found.equals(expected.select(found.column_names))
    assert ("note" in found.column_names) == (form in ("series", "vectorised"))


@pytest.mark.parametrize("form", [list, pd.DataFrame, lambda rows: rows[0]])
def test_ask_and_tell(form, tmp_path):
    optimiser = hvdist.Optimiser(sink(), evaluations=40, seed=1)
    while not optimiser.finished:
        ids, designs = optimiser.ask(3 if isinstance(form, type) else 1)
        assert designs == optimiser.pending.x
        optimiser.tell(ids, form([simulate(design) for design in designs]))
    optimiser.save(tmp_path / "state.json")
    assert_true_rows(hvdist.Optimiser.load(tmp_path / "state.json", sink()).result().table())


def test_telling_rows_that_end_in_the_constraints():
    optimiser = hvdist.Optimiser(sink(), seed=1)
    optimiser.tell(optimiser.ask(2).ids, [(1, 2, 5), (2, 1, -1)])
    assert optimiser.result().extras == {"stress": [-1]}


@pytest.mark.filterwarnings("ignore:.* evaluations failed")
def test_extras_that_come_and_go_or_change_their_type(tmp_path):
    def function(design):
        if (u := design["u"]) > 0.9:
            return np.nan
        return {"a": u, "b": -u, "error": u, "seed": [u], "odd": "x" if u > 0.5 else 1} | (
            {"rare": {"k": u}} if u < 0.1 else {}
        )

    problem = Problem(function, variables={"u": Real(0, 1)}, objectives=["a", "b"])
    result = hvdist.run(problem, evaluations=60, seed=1, out=tmp_path, checkpoint_seconds=0)
    log = pd.read_parquet(tmp_path / "evaluations.parquet").query("not failed")
    assert (log.error_.tolist(), set(log.odd)) == (log.u.tolist(), {"x", "1"})
    assert log.rare.notna().tolist() == (log.u < 0.1).tolist()
    assert hvdist.read_result(tmp_path).extras["seed"] == result.x.tolist()


def test_extras_are_kept_only_for_designs_that_may_be_returned(tmp_path):
    hvdist.run(sink(), "sms-emoa", population=10, evaluations=5000, seed=1, out=tmp_path, log=False)
    assert len(json.loads((tmp_path / "checkpoint.json").read_text())["extras"]) < 1100
    assert_true_rows(hvdist.read_result(tmp_path).table())


def test_a_variation_gets_dicts():
    def swap(one, other, rng):
        return one | {"alloy": other["alloy"], "fins": int(rng.integers(4, 61))}

    assert_true_rows(hvdist.run(sink(), evaluations=80, variation=swap, seed=1).table())


def test_pymoos_mixed_variables():
    class Theirs(ElementwiseProblem):
        def _evaluate(self, x, out, *_, **__):
            out["F"] = [x["z"] * DENSITY[x["alloy"]] + x["flag"], -x["z"] + x["y"]]
            out["G"] = [x["z"] - 8]

    kinds = {
        "flag": variable.Binary(),
        "alloy": variable.Choice(options=list(DENSITY)),
        "y": variable.Integer(bounds=(0, 2)),
        "z": variable.Real(bounds=(1, 9)),
    }
    theirs = Theirs(vars=kinds, n_obj=2, n_ieq_constr=1)
    best = hvdist.run(theirs, evaluations=1000, seed=1).table().to_pandas()
    assert (set(best.alloy), best.flag.any(), best.z.max() <= 8) == ({"foam"}, False, True)
    with pytest.raises(ValueError, match="nsga2 cannot vary flag"):
        hvdist.run(theirs, "nsga2", evaluations=200)
    plain = Problem(lambda d: (d["a"], -d["a"]), variables={"a": Integer(0, 900)}, objectives=2)
    assert len(hvdist.run(plain, "nsga2", population=10, evaluations=30, seed=1).f) > 5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(0, 1, log=True), "above 0"),
        (lambda: Real(2, 1), "lower first"),
        (lambda: Real("0", 1), "finite numbers"),
        (lambda: Integer(0.5, 3), "whole numbers"),
        (lambda: Choice("abc"), "a list"),
        (lambda: Choice([]), "at least one"),
        (lambda: Choice([1, "1"]), "twice"),
        (lambda: Choice([object()]), "no name"),
        (lambda: sink(variables={"a": (0, 1)}), "'a' must be a Real"),
        (lambda: sink(lower=0), "leave out lower"),
        (lambda: sink(constraints=["mass"]), "'mass' is there twice"),
        (lambda: Problem(print, objectives=2), "needs variables"),
        (lambda: sink().evaluate([0.1, 5, "gold", 1]), "'gold' for alloy"),
        (lambda: sink().evaluate({"flow": 0.1}), "no value for the column 'fins'"),
        (lambda: sink(lambda d: {"mass": 1, "range": 2}).evaluate([0.1, 5, "lead", 1]), "stress"),
        (lambda: hvdist.Optimiser(sink(), initial=[[1, 5, "lead", 1]]), "variable flow cannot"),
    ],
)
def test_what_is_wrong_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


SOURCE = """
from hvdist import *

def simulate(d):
    mass = d["size"] * {"oak": 1, "lead": 9}[d["stuff"]]
    return {"mass": mass, "range": d["size"] ** 0.5, "tag": d["stuff"].upper()}

sizes = {"size": Real(0.01, 100, log=True), "stuff": Choice(["lead", "oak"])}
rod = Problem(simulate, variables=sizes, objectives=["mass", "range"], maximise="range")
"""


@pytest.mark.slow
def test_the_command_line_and_a_grid(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rod.py").write_text(SOURCE)
    (tmp_path / "first.csv").write_text("stuff,size\noak,4\n")
    words = "run", "--problem", "rod.py:rod", "--evaluations", 20, "--initial", "first.csv"
    assert "\n4.0,oak,4.0,2.0,OAK" in cli(*words, "--seed", 1).out
    assert cli(*words, "--goals", "mass=5", "--goals", "range=1.9", "--out", "run").status == 0
    assert "stuff = oak" in cli("status", "run").out
    assert ",oak," in cli("choose", "run/front.parquet", "--goals", "mass=4,range=2").out
    assert (
        cli("report", "run").status == cli("plot", "run/front.parquet", "--log", "mass").status == 0
    )
    config = 'evaluations = 30\nalgorithms = ["auto"]\nproblems = ["rod.py:rod"]\n'
    config += 'goals = { mass = 5 }\nknown = "run"\ninitial = [{ size = 1, stuff = "oak" }]'
    (tmp_path / "grid.toml").write_text(config)
    assert cli("grid", "grid.toml", "--out", "grid", "--workers", 1).status == 0
    (file,) = tmp_path.glob("grid/runs/*")
    assert "OAK" in hvdist.read_result(file).extras["tag"]
    assert "0 of 1 runs" in cli("grid", "grid.toml", "--out", "grid").err
    assert cli("report", "grid").status == 0
