"""Arguments that carry names are matched by them."""

from collections import namedtuple
from datetime import date
from enum import IntEnum

import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import hvdist

Direction = IntEnum("Direction", ["NOT_SET", "MINIMIZE", "MAXIMIZE"], start=0)  # as Optuna's
COLUMNS = {"cost": [1, 3], "gain": [2, 4]}
FRAME, REF = pd.DataFrame(COLUMNS), {"gain": 0, "cost": 5}


@pytest.mark.parametrize("frame", [FRAME, pl.DataFrame(COLUMNS), pa.table(COLUMNS)])
@pytest.mark.parametrize("ref", [REF, pd.Series(REF), REF | {"other": 9}, pd.Series([5, 0])])
@pytest.mark.parametrize(
    "maximise",
    [
        {"gain": True},
        pd.Series({"gain": "maximize", "cost": "minimize"}),
        "gain",
        ["min", "MAX"],
        [Direction.MINIMIZE, Direction.MAXIMIZE],
    ],
)
def test_a_reference_and_directions_by_name(frame, ref, maximise):
    assert hvdist.hypervolume(frame, ref, maximise=maximise) == 12


def test_every_function_takes_them_and_either_spelling():
    options = {"maximize": {"gain": "max"}}
    assert hvdist.contributions(FRAME, REF, **options).tolist() == [4, 4]
    assert hvdist.least_contributor(FRAME, REF, **options) == 0
    assert hvdist.select(FRAME, REF | {"cost": 9}, 1, **options).tolist() == [1]
    assert hvdist.estimate_hypervolume(FRAME, REF, **options).value == 12
    assert hvdist.estimate_contributions(FRAME, REF, **options).value.tolist() == [4, 4]
    problem = hvdist.Problem(np.sqrt, [0, 0], 1, 2, maximize=[Direction.MINIMIZE, "maximise"])
    assert problem.maximise.tolist() == [False, True]
    assert hvdist.hypervolume([[1, 4], [2, 2], [4, 1]], 5, maximise=[Direction.MINIMIZE] * 2) == 11
    assert hvdist.hypervolume([[1, 4], [2, 2], [4, 1]], 5, maximise="minimize") == 11


def test_an_archive_keeps_the_order_of_the_first_names():
    archive = hvdist.Archive(REF, maximize="gain")
    archive.add(FRAME[:1])
    archive.add({"cost": 3, "gain": 4})
    assert (archive.hypervolume, archive.points.tolist()) == (12, [[2, 1], [4, 3]])
    with pytest.raises(ValueError, match="unknown column in points 'time'"):
        archive.add({"cost": 3, "time": 4})


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        (FRAME, {"ref": {"cost": 5}}, "no value for the column 'gain'"),
        (FRAME, {"ref": pd.Series({"cost": 5, "gian": 0})}, "did you mean 'gain'"),
        (FRAME, {"ref": 9, "maximise": {"gian": True}}, "did you mean 'gain'"),
        (FRAME.to_numpy(), {"ref": REF}, "have no names"),
        (FRAME.to_numpy(), {"ref": 9, "maximise": ["min", "up"]}, "a bool or a direction"),
        (FRAME, {"ref": 9, "maximise": [Direction.NOT_SET] * 2}, "NOT_SET"),
        (FRAME, {"ref": 9, "maximise": True, "maximize": True}, "not both"),
    ],
)
def test_what_does_not_match_is_refused(points, options, message):
    with pytest.raises(ValueError, match=message):
        hvdist.hypervolume(points, **options)


@pytest.mark.parametrize(
    "call",
    [
        lambda other: hvdist.hypervolume(FRAME, other.iloc[1] + 1),
        lambda other: hvdist.nondominated(FRAME, maximise=other.iloc[0] > 1),
        lambda other: hvdist.igd(FRAME, other),
        lambda other: hvdist.epsilon(other, FRAME),
        lambda other: hvdist.improvements(FRAME, other, 9),
        lambda other: hvdist.choose(FRAME, other.iloc[0]),
        lambda other: hvdist.plot([FRAME, other]),
        lambda other: hvdist.hypervolume([FRAME.iloc[0], other.iloc[0]], 9),
        lambda other: hvdist.Archive(REF).add(other),
    ],
)
def test_names_that_all_differ_are_refused(call):
    with pytest.raises(ValueError, match="give both the same names"):
        call(FRAME.set_axis(["a", "b"], axis=1))


def test_case_counts_only_where_it_tells_two_names_apart():
    assert hvdist.hypervolume(FRAME, {"GAIN": 0, " Cost": 5}, maximise="Gain") == 12
    assert hvdist.hypervolume({"t": [1], "T": [2]}, {"T": 9, "t": 3}) == 14
    assert hvdist.hypervolume({"t": [1], "T": [2]}, [3, 0], maximise="T") == 4


def test_a_reference_and_directions_agree_even_where_the_points_have_no_names():
    maximise = pd.Series({"gain": True, "cost": False})
    ref = pd.Series({"cost": 5, "gain": 0})
    assert hvdist.hypervolume(FRAME.to_numpy(), ref, maximise=maximise) == 12


def test_a_count_may_be_written_as_a_float():
    assert (
        hvdist.run("zdt1", "sms-emoa", population=1e1, evaluations=1e2, threads=1.0).evaluations
        == 100
    )


ROWS = [[1.0, 50.0], [4.0, 20.0], [5.0, 10.0]]  # 120 at cost 6 and mass 60
NAMED = pd.DataFrame(ROWS, columns=["cost", "mass"])
LABELLED = xr.DataArray(ROWS, dims=("point", "objective"), coords={"objective": ["cost", "mass"]})
CARRIERS = {
    "pandas": NAMED,
    "polars": pl.DataFrame(NAMED.to_dict("list")),
    "arrow": pa.table(NAMED.to_dict("list")),
    "xarray": LABELLED,
    "xarray by objective": LABELLED.T,
    "dataset": LABELLED.to_dataset("objective"),
    "dict of columns": NAMED.to_dict("list"),
    "records": NAMED.to_records(index=False),
    "dicts": [{"cost": 1, "mass": 50}, {"mass": 20, "cost": 4}, {"mass": 10, "cost": 5}],
    "named tuples": list(NAMED.itertuples(index=False)),
    "series": [NAMED.iloc[0], NAMED.iloc[1, ::-1], NAMED.iloc[2]],
}
REVERSED_REFS = [
    {"mass": 60, "cost": 6},
    namedtuple("Point", "mass cost")(60, 6),
    pl.DataFrame({"mass": [60], "cost": [6]}),
    pd.DataFrame({"mass": [60], "cost": [6]}),
    xr.DataArray([60, 6], coords={"objective": ["mass", "cost"]}),
]


@pytest.mark.parametrize("carrier", CARRIERS)
def test_whatever_carries_names_is_matched_by_them(carrier):
    points = CARRIERS[carrier]
    assert hvdist.igd_plus(NAMED[["mass", "cost"]], points) == 0
    assert hvdist.igd_plus(points, LABELLED.sel(objective=["mass", "cost"])) == 0
    assert hvdist.nondominated(points, maximise="mass").tolist() == [True, False, False]
    for ref in REVERSED_REFS:
        assert hvdist.hypervolume(points, ref) == 120
        archive = hvdist.Archive(ref)
        archive.add(points)
        assert (archive.hypervolume, archive.points[0].tolist()) == (120, [50, 1])


def test_what_carries_no_names_is_taken_in_order():
    assert hvdist.hypervolume(ROWS, xr.DataArray([6.0, 60.0], dims="objective")) == 120
    assert hvdist.hypervolume(set(map(tuple, ROWS)), np.array([[6, 60]])) == 120
    assert hvdist.hypervolume(np.array(ROWS, ml_dtypes.bfloat16), [6, 60]) == 120


def test_an_archive_takes_its_names_from_the_first_point_that_has_any():
    archive = hvdist.Archive([6, 60])
    for point in ([5.5, 55], *CARRIERS["dicts"]):
        archive.add(point)
    assert archive.hypervolume == 120
    archive.add({"Mass": 50, "Cost": 1})
    assert archive.points[-1].tolist() == [1, 50]
    with pytest.raises(ValueError, match="unknown column in points 'more'"):
        archive.add({"mass": 50, "cost": 1, "more": 1})


class Tensor:
    """Refuses NumPy as PyTorch's tensors do, while they have a gradient or are bfloat16."""

    def __init__(self, values, faults=frozenset({RuntimeError, TypeError})):
        self.values, self.faults = values, faults

    def __array__(self, dtype=None, copy=None):
        for fault in self.faults:
            raise fault
        return np.array(self.values, dtype)

    def detach(self):
        return Tensor(self.values, self.faults - {RuntimeError})

    def double(self):
        return Tensor(self.values, self.faults - {TypeError})

    def cpu(self):
        return self

    def is_floating_point(self):
        return True


def test_tensors_with_gradients():
    assert hvdist.hypervolume(Tensor(ROWS), Tensor([6, 60])) == 120
    assert hvdist.hypervolume([Tensor(row) for row in ROWS], [6, 60]) == 120


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table, dict])
@pytest.mark.parametrize("cells", [["1", "2"], [date(2020, 1, 1)] * 2])
def test_a_column_that_holds_no_numbers_is_refused_by_its_name(frame, cells):
    with pytest.raises(ValueError, match="the column 'design' of points"):
        hvdist.hypervolume(frame({"cost": [1.0, 2.0], "design": cells}), 9)


def test_a_dict_that_may_hold_points_rather_than_columns():
    with pytest.warns(hvdist.HvdistWarning, match="keys of points were taken as objectives"):
        hvdist.hypervolume(dict(zip("ABC", ROWS, strict=True)), 99)


def test_flags_for_integers_are_not_taken_as_positions():
    with pytest.raises(ValueError, match="bools or positions"):
        hvdist.Problem(sum, [0] * 3, 5, 2, integer=[1, 0, 1])
