import tracemalloc

import numpy as np
import pandas as pd
import pytest

import hvdist
from hvdist.moea import log

pytestmark = pytest.mark.filterwarnings("ignore::hvdist.HvdistWarning")


def simulate(x):
    if x[1] > 0.9:
        raise RuntimeError("diverged \udc80")
    return (x[0], np.inf if x[1] > 0.8 else x[0] - x[1]), [x[0] - 0.7]


PROBLEM = hvdist.Problem(simulate, [0, 0], 1, 2, maximise=[False, True], constraints=1)
SETTINGS = {"population": 30, "seed": 1, "log": True}


def rows(folder):
    return pd.read_parquet(folder / "evaluations.parquet")


@pytest.mark.parametrize("algorithm", ["auto", "ibea", "nsga2"])
def test_every_evaluation_is_kept(algorithm, tmp_path):
    calls = []
    problem = hvdist.Problem(
        lambda x: calls.append(x) or simulate(x), [0, 0], 1, 2, constraints=1, maximise=[0, 1]
    )
    for budget in (70, 200):
        options = {"evaluations": budget, "ignore_changed_data": True, **SETTINGS}
        result = hvdist.run(problem, algorithm, out=tmp_path, **options)
    table, x = rows(tmp_path), np.array(calls)
    assert np.array_equal(table[["x1", "x2"]], x)
    assert table.failed.tolist() == (x[:, 1] > 0.8).tolist() == table.error.notna().tolist()
    assert np.array_equal(table.g1[~table.failed], x[~table.failed, 0] - 0.7)
    assert table.failed.sum() == result.failed > 0
    good = x[(x[:, 1] <= 0.8) & (x[:, 0] <= 0.7)]
    (read,) = hvdist.read_fronts(tmp_path / "evaluations.parquet")
    assert np.array_equal(read, np.column_stack([good[:, 0], good[:, 0] - good[:, 1]]))


@pytest.mark.parametrize("merged", [False, True])
def test_rows_past_the_checkpoint_or_merged_already_do_not_come_twice(
    tmp_path, monkeypatch, merged
):
    monkeypatch.setattr(log, "CELLS_HELD", 100)
    hvdist.run(PROBLEM, "sms-emoa", evaluations=200, out=tmp_path / "whole", **SETTINGS)
    settings = SETTINGS | {"evaluations": 200, "out": tmp_path}
    hvdist.run(
        PROBLEM, "sms-emoa", callback=lambda optimiser: optimiser.evaluations == 90, **settings
    )
    with monkeypatch.context() as crash, pytest.raises(ZeroDivisionError):
        # As after a kill: either before the last merge, or before its parts were removed.
        crash.setattr(*(log.shutil, "rmtree") if merged else (log.Log, "close"), lambda *_, **__: 0)
        hvdist.run(
            PROBLEM, "sms-emoa", callback=lambda o: 1 / (o.evaluations - 150) is None, **settings
        )
    assert list(tmp_path.glob(".evaluations/*"))
    hvdist.run(PROBLEM, "sms-emoa", **settings | {"log": False})
    assert rows(tmp_path).equals(rows(tmp_path / "whole"))
    assert not (tmp_path / ".evaluations").exists()


def test_what_a_log_lacks_is_said_and_anothers_file_is_left_alone(tmp_path):
    hvdist.run("zdt1", "sms-emoa", evaluations=100, out=tmp_path)
    with pytest.warns(hvdist.HvdistWarning, match="finished without a log"):
        hvdist.run("zdt1", "sms-emoa", evaluations=100, out=tmp_path, log=True)
    pd.DataFrame({"mine": [1]}).to_parquet(tmp_path / "evaluations.parquet")
    with pytest.raises(ValueError, match="not an hvdist evaluations file"):
        hvdist.run("zdt1", "sms-emoa", evaluations=110, out=tmp_path, log=True)
    assert rows(tmp_path).mine.tolist() == [1]
    (tmp_path / "evaluations.parquet").unlink()
    with pytest.warns(hvdist.HvdistWarning, match="lacks 100 evaluations"):
        hvdist.run("zdt1", "sms-emoa", evaluations=110, out=tmp_path, log=True)
    assert rows(tmp_path).evaluation.tolist() == list(range(101, 111))


def test_memory_does_not_grow_with_the_log(tmp_path, monkeypatch):
    monkeypatch.setattr(log, "CELLS_HELD", 9000)
    kept, x, used = log.Log(tmp_path, PROBLEM, 0), np.zeros(2), []
    tracemalloc.start()
    for told in range(1, 30_001):
        kept.add(log.LogRow(told, told, x, x, 0.0, x[:0], None))
        used += [tracemalloc.get_traced_memory()[0]] * (told % 10_000 == 0)
    tracemalloc.stop()
    kept.close()
    assert used[2] < used[0] + 100_000  # the rows between them are over a megabyte
    assert len(rows(tmp_path)) == 30_000


def test_a_log_with_one_damaged_digit_is_noticed(tmp_path):
    settings = {"population": 4, "seed": 1, "out": tmp_path, "log": True}
    value = hvdist.run("zdt1", "sms-emoa", evaluations=40, **settings).f[0, 1].tobytes()
    path = tmp_path / "evaluations.parquet"
    damaged = path.read_bytes().replace(value, bytes([value[0] ^ 1]) + value[1:], 1)
    assert damaged != path.read_bytes()
    path.write_bytes(damaged)
    with pytest.raises(ValueError, match="damaged"):
        hvdist.read_fronts(path)
    with pytest.raises(ValueError, match="damaged"):
        hvdist.run("zdt1", "sms-emoa", evaluations=50, **settings)
    assert path.read_bytes() == damaged
