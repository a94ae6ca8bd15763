"""Arguments that carry names are matched by them."""

from enum import IntEnum

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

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
    with pytest.raises(ValueError, match="has the objectives"):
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


def test_a_series_with_other_labels_is_taken_in_order_with_a_warning():
    with pytest.warns(hvdist.HvdistWarning, match="taken in order"):
        assert hvdist.hypervolume(FRAME, pd.Series({"a": 5, "b": 6})) == 16


def test_a_count_may_be_written_as_a_float():
    assert hvdist.run("zdt1", population=1e1, evaluations=1e2, threads=1.0).evaluations == 100
