"""`choose`, the function and the command, against exact fractions and pymoo."""

import json
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from pymoo.decomposition.asf import ASF
from samples import sphere

import hvdist

DESIGNS = """design,wall,cost,mass,range
A,2.0,120,9.5,310
B,2.50,150,8.0,330
C,3.0,155,8.4,320
D,1.5,90,12.0,240
E,4.0,240,6.1,400
"""


def by_definition(points, weights):
    rows = [[Fraction(int(value)) for value in point] for point in points]
    front = [
        k
        for k, p in enumerate(rows)
        if not any(q != p and all(a <= b for a, b in zip(q, p, strict=True)) for q in rows)
    ]
    columns = list(zip(*(rows[k] for k in front), strict=True))

    def rating(k):
        gaps = [
            (v - min(c)) / (max(c) - min(c) or 1) for v, c in zip(rows[k], columns, strict=True)
        ]
        weighted = [int(weight) * gap for weight, gap in zip(weights, gaps, strict=True)]
        return max(weighted), sum(weighted), sum(gaps), k

    return min(front, key=rating)


@pytest.mark.parametrize("objectives", [1, 2, 3, 6])
def test_the_definition_holds_in_any_units_and_directions(objectives):
    for seed in range(150):
        rng = np.random.default_rng(seed)
        points = rng.integers(0, 5, (rng.integers(1, 15), objectives))  # with many ties
        weights = rng.permutation([1, *rng.integers(0, 4, objectives - 1)])
        expected = by_definition(points, weights)
        assert hvdist.choose(points, weights) == expected, seed
        units = rng.choice([-1, 1], objectives) * 10 ** rng.uniform(-200, 200, objectives)
        turned = (points + rng.uniform(-100, 100, objectives)) * units
        assert hvdist.choose(turned, weights / 7, maximise=units < 0) == expected, seed


@pytest.mark.parametrize("objectives", [2, 3, 8])
def test_it_is_pymoos_choice(objectives):
    points = sphere(300, objectives) * np.logspace(0, 5, objectives)
    scaled = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    for weights in np.random.default_rng(1).uniform(0.1, 1, (20, objectives)):
        assert hvdist.choose(points, weights) == ASF().do(scaled, 1 / weights).argmin()


def test_every_point_of_a_concave_front_can_be_chosen():
    angles = np.linspace(0, np.pi / 2, 21)
    points = np.column_stack([np.sin(angles), np.cos(angles)]).round(12)
    assert [hvdist.choose(points, point[::-1]) for point in points] == list(range(21))
    assert hvdist.choose(points) == 10


def test_dominated_and_infinite_rows_change_nothing():
    points = [[1e9, 10], [np.inf, -5], [0, 10], [6, 6], [9, 1], [10, 0]]
    assert (row := hvdist.choose(points), type(row)) == (3, int)
    assert hvdist.choose([[0, 10], [5, 5 + 1e-14], [5, 5], [10, 0]]) == 2
    assert hvdist.choose([[-1e308, 1e308], [1e307, 1e307], [1e308, -1e308]]) == 1


def test_weights_by_name():
    table = pd.DataFrame({"cost": [0, 6, 10], "gain": [0, 4, 10]}, index=[7, 8, 9])
    for weights in ({"gain": 3, "cost": 1}, pd.Series({"gain": 3, "cost": 1}), [1, 3]):
        assert hvdist.choose(table, weights, maximize="gain") == 2
    with pytest.raises(ValueError, match="weights has no value for the column 'gain'"):
        hvdist.choose(table, {"cost": 0.7}, maximise="gain")


@pytest.mark.parametrize(
    ("points", "weights", "cause"),
    [
        ([], None, "no points"),
        ([[np.inf, 1]], None, "no finite points"),
        ([[np.nan, 1]], None, "NaN at row 0"),
        ([[1, 2]], [1, 2, 3], "3 values but there are 2"),
        ([[1, 2]], [1, -1], "at least 0"),
        ([[1, 2]], [0, 0], "not all 0"),
        ([[1, 2]], [1, np.nan], "finite"),
        ([[1, 2]], "1,2", "text"),
        ([[1, 2]], {"cost": 1}, "no names"),
        ({"cost": [1], "gain": [2]}, {"cots": 1}, "did you mean 'cost'"),
    ],
)
def test_bad_input_is_named(points, weights, cause):
    with pytest.raises(ValueError, match=cause):
        hvdist.choose(points, weights)


@pytest.fixture
def choose(cli, tmp_path):
    (tmp_path / "t.csv").write_text(DESIGNS)
    goals = "--columns", "cost,mass,range", "--maximise", "range"
    return lambda *words: cli("choose", *goals, *words, tmp_path / "t.csv")


def test_the_command_gives_the_whole_row_and_its_gaps(choose):
    done = choose()
    header = "design,wall,cost,mass,range,hvdist?points=3&min=cost&min=mass&max=range"
    assert done.out == f"{header}\nB,2.50,150.0,8.0,330.0,\n"
    assert "cost: 150 is 60 from the best, 90 (40.0% of the range)" in done.err
    assert "range: 330 is 70 from the best, 400 (43.8% of the range)" in done.err
    (chosen,) = json.loads(choose("--format", "json").out)["chosen"]
    assert (chosen["row"], chosen["best"], chosen["columns"]["design"]) == (1, [90, 6.1, 400], "B")
    assert chosen["gaps"] == pytest.approx([60 / 150, 1.9 / 5.9, 70 / 160])


@pytest.mark.parametrize(
    "weights", ["1,1,9", "1 1 9", "range=9,cost=1,mass=1", "mass=1 range=9 cost=1"]
)
def test_the_commands_weights(choose, weights):
    done = choose("--rows", "--weights", *weights.split())
    assert (done.out, "range (weight 9): 400 is the best" in done.err) == ("4\n", True)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ("range=9", "no value for the column 'cost'"),
        ("rnage=2", "did you mean 'range'"),
        ("cost=1,cost=2", "each name one number"),
        ("cost=high", "each name one number"),
        ("cost=1,2", "each name one number"),
        ("1,2", "2 values but there are 3"),
        ("-1,1,1", "at least 0"),
    ],
)
def test_the_command_refuses_bad_weights(choose, weights, cause):
    done = choose("--weights", weights)
    assert (done.status, done.out, cause in done.err) == (2, "", True), done.err


def test_each_set_has_its_choice_among_the_rows_that_count(cli, tmp_path):
    rows = "run,f1,f2,violation", "1,0,0,3", "2,0,9,0", "1,5,5,0", "2,4,4,0", "2,9,0,0", "3,1,1,1"
    (tmp_path / "t.csv").write_text("\n".join(rows[:-1]))
    words = "choose", tmp_path / "t.csv", "--by", "run", "--skip-marked"
    assert cli(*words, "--rows").out == "2\n3\n"
    assert cli(*words, "-o", tmp_path / "o.parquet").status == 0
    assert pd.read_parquet(tmp_path / "o.parquet").f1.tolist() == [5, 4]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    assert "set 2 has no finite point" in cli(*words).err
