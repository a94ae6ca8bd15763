"""`plot`, the function and the command. The figures are looked at as pixels where that matters."""

import io
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.image import imread
from running import python
from samples import sphere

import hvdist
from hvdist.reports.drawing import COLOURS

DESIGNS = pd.DataFrame({"cost": [1, 4, 5], "mass": [5, 2, 1]}, index=["A", "$B^{", "C"])


def labels_in(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def pixels_of(figure, colour):
    image = imread(io.BytesIO(figure._repr_png_()))[..., :3]
    return int((np.abs(image - to_rgb(colour)).max(axis=2) < 0.02).sum())


def test_names_and_labels_come_from_a_data_frame_and_stay_text():
    figure = hvdist.plot(DESIGNS, title=r"$\oops$")
    (axes,) = figure.axes
    assert isinstance(figure, Figure)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("cost", "mass")
    assert axes.collections[0].get_offsets().tolist() == DESIGNS.values.tolist()
    assert labels_in(figure) == ["A", "$B^{", "C"]
    figure.savefig(io.BytesIO())  # with the user's own settings, under which $ begins maths


def test_a_result_brings_its_names_and_directions():
    names = {"objective_names": ["cost", "gain"], "maximise": "gain"}
    problem = hvdist.Problem(lambda x: (x[0], x[0] ** 0.5), [0], 1, 2, **names)
    result = hvdist.run(problem, "sms-emoa", population=5, evaluations=20, seed=1)
    axes = hvdist.plot(result, {"gain": -1, "cost": 2}).axes[0]
    expected = hvdist.contributions(result.f, [2, -1], maximise=[False, True])
    assert axes.get_ylabel() == "gain (maximised)"
    assert axes.collections[0].get_array().tolist() == sorted(expected)
    assert "estimated" in hvdist.plot(result, [2, -1], rtol=0.1).axes[1].get_ylabel()


def test_several_fronts_are_matched_by_name():
    figure = hvdist.plot({"old": DESIGNS + 1, "new": DESIGNS[["mass", "cost"]]})
    assert [text.get_text() for text in figure.legends[0].texts] == ["old", "new"]
    assert figure.axes[0].collections[1].get_offsets().tolist() == DESIGNS.values.tolist()
    assert len(hvdist.plot([sphere(4, 2), sphere(9, 2)]).axes[0].collections) == 2


@pytest.mark.parametrize("objectives", [2, 3, 6])
def test_a_subset_stands_out_in_either_order(objectives):
    front = sphere(3000, objectives)
    alone = pixels_of(hvdist.plot({"a": front[:5], "b": front[:1] + 1e-3}), COLOURS[0])
    figures = [hvdist.plot(front, subset=range(5)), hvdist.plot({"a": front[:5], "b": front})]
    for figure in figures:
        assert pixels_of(figure, COLOURS[0]) > max(1.5 * alone, 100)
        assert pixels_of(figure, COLOURS[1]) == 0


@pytest.mark.parametrize("objectives", [2, 3, 6])
def test_only_a_few_rows_are_labelled(objectives):
    front, labels = sphere(50, objectives), [f"row {k}" for k in range(50)]
    shown = [t for t in labels_in(hvdist.plot(front, labels=labels, subset=[7, 3])) if "row" in t]
    assert sorted(shown) == ["row 3", "row 7"]
    assert not set(labels) & set(labels_in(hvdist.plot(front, labels=labels)))


def test_the_labels_of_near_points_do_not_overlap():
    points = [[0, 1], [0.5, 0.5], [0.502, 0.499], [0.504, 0.498], [1, 0]]
    figure = hvdist.plot(points, labels=[f"design {k}" for k in range(5)])
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_letters_that_the_font_lacks_give_one_warning():
    hvdist.plot(DESIGNS, names=["Größe, µm²", "Стоимость"])
    with pytest.warns(hvdist.HvdistWarning, match="lacks 成 本") as caught:
        hvdist.plot(DESIGNS, names=["成本", "本"])._repr_png_()
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("points", "options", "cause"),
    [
        ([], {}, "no points"),
        ([[1, np.nan]], {}, "NaN at row 0"),
        (DESIGNS, {"names": ["a"]}, "names must be a list of 2"),
        (DESIGNS, {"labels": "abc"}, "labels must be a list of 3"),
        (DESIGNS, {"subset": 3}, "subset has 3"),
        (DESIGNS, {"subset": 1, "ref": 9}, "give one of them"),
        (DESIGNS, {"rtol": 0.1}, "need a ref"),
        ([DESIGNS, DESIGNS], {"ref": 9}, "for one front"),
        ([DESIGNS, sphere(3, 3)], {}, "differ in their numbers of objectives"),
    ],
)
def test_bad_input_is_named(points, options, cause):
    with pytest.raises(ValueError, match=cause):
        hvdist.plot(points, **options)


def test_it_needs_neither_pyplot_nor_numba():
    python(
        "import sys, hvdist; hvdist.plot([[1, 2]]); hvdist.choose([[1, 2]]); "
        "assert not {'matplotlib.pyplot', 'numba'} & set(sys.modules)"
    )


def test_the_command_labels_a_subset_and_warns_of_letters(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drawn = []
    monkeypatch.setattr("hvdist.cli.plot.render_figure", lambda f, _: drawn.append(f) or b"")
    table = pd.DataFrame(sphere(40, 2), columns=["cost", "質量"])
    table.assign(kind="truss", design=[f"d{k}" for k in range(40)]).to_csv("all.csv", index=False)
    cli("select", "all.csv", "-k", 3, "-o", "few.csv")
    assert "lacks 質 量" in cli("plot", "few.csv", "all.csv", "-q").err
    assert labels_in(drawn[0]) == pd.read_csv("few.csv").design.tolist()
