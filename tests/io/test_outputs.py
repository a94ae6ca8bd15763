"""What the commands write replaces nothing of the user's, and reads back as it was meant."""

import errno
import io
import json
import os
import stat
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from running import HVDIST, python

import hvdist

DESIGNS = "design,wall,cost,range\nA,2,1,100\nB,3,4,300\nC,1,5,200\nD,4,9,310\n"
GOALS = "--columns", "range,cost", "--maximise", "range"
VOLUME = 100 * 9 + 200 * 6 + 10 * 1  # at a range of 0 and a cost of 10
WRITERS = [["filter"], ["filter", "--ranks"], ["select", "-k", "3"], ["contrib"]]


@pytest.fixture(autouse=True)
def designs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("designs.csv").write_text(DESIGNS)


def volume(cli, path):
    done = cli("hv", path, "-r", 0, 10)
    assert done.status == 0, done.err
    return float(done.out)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "txt", "parquet"])
@pytest.mark.parametrize("command", WRITERS)
def test_objectives_and_directions_read_back_again_and_again(cli, command, suffix):
    assert cli(*command, "designs.csv", *GOALS, "-o", f"once.{suffix}").status == 0
    assert cli(*command, f"once.{suffix}", "-o", "twice.csv").status == 0
    assert volume(cli, f"once.{suffix}") == volume(cli, "twice.csv") == VOLUME
    assert Path("twice.csv").read_text().count("hvdist?") == 1


def test_printed_rows_and_those_without_a_header_read_back(cli):
    Path("printed").write_text(cli("filter", "designs.csv", *GOALS).out)
    Path("bare").write_text("1 100\n4 300\n5 200\n9 310\n")
    goals = "--columns", "2,1", "--maximise", "1"
    Path("filtered").write_text(cli("filter", "bare", *goals).out)
    cli("contrib", "bare", *goals, "-o", "shares.npy")
    assert [volume(cli, name) for name in ("printed", "filtered", "shares.npy")] == [VOLUME] * 3
    assert np.loadtxt("filtered").tolist() == [[1, 100], [4, 300], [9, 310]]
    assert np.load("shares.npy").shape == np.load("shares.npy", mmap_mode="r").shape == (4, 3)


def test_other_programs_open_the_file_and_keep_its_directions(cli):
    cli("filter", "designs.csv", *GOALS, "-o", "front.csv")
    table = pd.read_csv("front.csv")
    assert table["range"].tolist() == pl.read_csv("front.csv")["range"].to_list() == [100, 300, 310]
    changed = table.sort_values("cost", ascending=False).assign(note="new")
    changed.to_csv("indexed.csv")
    changed.to_csv("european.csv", sep=";", decimal=",", index=False)
    changed.to_excel("book.xlsx", index=False)
    changed.to_parquet("frame.parquet")
    changed.to_json("records.json", orient="records")
    for name in ("indexed.csv", "european.csv", "book.xlsx", "frame.parquet", "records.json"):
        assert volume(cli, name) == VOLUME


def test_a_declaration_that_no_longer_fits_is_refused(cli):
    cli("filter", "designs.csv", *GOALS, "-o", "a.csv")
    cli("filter", "designs.csv", "--columns", "wall,cost", "-o", "b.csv")
    pd.concat(map(pd.read_csv, ("a.csv", "b.csv"))).to_csv("joined.csv", index=False)
    pd.read_csv("a.csv").rename(columns={"range": "km"}).to_csv("renamed.csv", index=False)
    Path("newer.csv").write_text(Path("a.csv").read_text().replace("points=3", "points=99"))
    for name, cause in {"joined": "joins tables", "renamed": "lacks it", "newer": "newer"}.items():
        done = cli("hv", f"{name}.csv")
        assert (done.status, cause in done.err) == (2, True)
    done = cli("hv", "renamed.csv", "--columns", "km,cost", "--maximise", "km", "-r", 0, 10)
    assert float(done.out) == VOLUME


def test_a_plain_table_gets_no_declaration(cli):
    Path("plain.csv").write_text("design,cost,mass\nA,1.0,5.0\nB,2.0,3.0\n")
    assert cli("filter", "plain.csv").out == Path("plain.csv").read_text()


@pytest.mark.parametrize("names", [["CV", "set"], ["=x", "a, b & c=d"], ["größe [m]", "failed"]])
@pytest.mark.parametrize("suffix", ["csv", "txt", "parquet", "npy"])
def test_variables_stay_variables_whatever_their_names(cli, names, suffix):
    problem = hvdist.Problem(
        lambda x: (x[0] + x[1] / 4, 1 / x[0] + (3 - x[1]) ** 2 / 9),
        [0.5, 1],
        [2, 3],
        2,
        integer=[1],
        variable_names=names,
    )
    result = hvdist.run(problem, "sms-emoa", population=10, evaluations=100, seed=1, out="run")
    assert cli("contrib", "run/front.parquet", "-o", f"copy.{suffix}").status == 0
    (points,) = hvdist.read_fronts(f"copy.{suffix}")
    assert np.array_equal(points, result.f)


def test_a_long_file_keeps_its_declaration(cli):
    points = hvdist.sample_front("linear", 60_000, 2, seed=1)
    pd.DataFrame(points, columns=["range", "cost"]).to_csv("long.csv", index=False)
    cli("filter", "long.csv", "--maximise", "--ranks", "-o", "out.csv")
    done = cli("hv", "out.csv", "-r", 0)
    assert float(done.out) == pytest.approx(hvdist.hypervolume(points, 0, maximise=True))


def test_parquet_keeps_every_type(cli):
    table = pa.table(
        {
            "scores": [[1.0, 2.0], [2.0, 1.0], [3.0, 3.0]],
            "took": pa.array([90, 30, 1], pa.duration("ms")),
            "at": pa.array([0, 1, 2], pa.timestamp("us", "Asia/Tokyo")),
            "kind": pa.array(["a", "b", "a"]).dictionary_encode(),
            "text": pa.array(["007", "1.10", ""], pa.large_string()),
            "count": pa.array([1, None, 3], pa.int8()),
            "config": [{"rate": 0.1, "name": "x"}] * 3,
        }
    )
    pq.write_table(table, "in.parquet")
    assert cli("filter", "in.parquet", "--columns", "scores_*", "-o", "out.parquet").status == 0
    written, expected = pq.read_table("out.parquet"), pq.read_table("in.parquet")[:2]
    assert written.schema.types == expected.schema.types
    assert written.to_pydict() == expected.to_pydict()
    assert hvdist.read_fronts("out.parquet")[0].tolist() == [[1, 2], [2, 1]]


@pytest.mark.parametrize("command", [*WRITERS, ["choose"]])
@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_an_input_is_never_replaced(cli, command, link):
    if link:
        link("designs.csv", "other.csv")
    done = cli(*command, "designs.csv", *GOALS, "-o", "other.csv" if link else "./designs.csv")
    assert (done.status, "is an input" in done.err) == (2, True)
    assert Path("designs.csv").read_text() == DESIGNS


def test_nor_is_one_on_standard_input():
    with open("designs.csv") as source:
        command = [*HVDIST, "filter", "-o", "designs.csv"]
        assert subprocess.run(command, stdin=source, capture_output=True).returncode == 2
    assert Path("designs.csv").read_text() == DESIGNS


def test_a_figure_that_was_not_named_replaces_only_its_own_kind(cli):
    Path("designs.png").write_text("mine")
    assert "name the figure with -o" in cli("plot", "designs.csv").err
    assert Path("designs.png").read_text() == "mine"
    assert cli("plot", "designs.csv", "-o", "designs.png").status == 0
    assert cli("plot", "designs.csv").status == 0


@pytest.mark.parametrize("name", ["checkpoint.json", "final-state.json", "front.parquet"])
def test_a_run_leaves_the_users_files_of_its_own_names_alone(name):
    Path(name).write_text(json.dumps({"mine": 1}))
    with pytest.raises(ValueError, match=name):
        hvdist.run("zdt1", "sms-emoa", population=4, evaluations=8, out=".")
    assert json.loads(Path(name).read_text()) == {"mine": 1}


def test_replacing_keeps_the_mode_and_follows_a_link(cli):
    Path("elsewhere").mkdir()
    target = Path("elsewhere/private.csv")
    target.touch(0o640)
    os.symlink(target, "link.csv")
    assert cli("filter", "designs.csv", *GOALS, "-o", "link.csv").status == 0
    assert (Path("link.csv").is_symlink(), volume(cli, target)) == (True, VOLUME)
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


def test_a_pipe_stays_a_pipe(cli):
    os.mkfifo("pipe.csv")
    read = []
    reader = threading.Thread(target=lambda: read.append(Path("pipe.csv").read_text()), daemon=True)
    reader.start()
    assert cli("filter", "designs.csv", *GOALS, "-o", "pipe.csv").status == 0
    reader.join(30)
    assert (len(pd.read_csv(io.StringIO(read[0]))), Path("pipe.csv").is_fifo()) == (3, True)


@pytest.mark.parametrize(
    "call",
    [
        "hvdist.run('zdt1', population=4, evaluations=8, seed=1, out='.', log=True)",
        "hvdist.run('zdt1', population=4, evaluations=8, seed=1).save('saved.parquet')",
        "main(['filter', 'designs.csv', '-o', 'front.csv'])",
        "main(['evaluate', 'designs.csv', '--out', '.'])",
    ],
)
@pytest.mark.slow
def test_what_a_killed_writer_leaves_is_cleared(call):
    code = f"import os, hvdist; from hvdist.cli.main import main; {{}}; {call}"
    kill = (
        "old = os.replace; os.replace = lambda *p: old(*p) if 'bin' in p[1].name else os._exit(9)"
    )
    python(code.format(kill), check=False)
    assert len(list(Path().rglob("*.tmp"))) == 1
    Path(".mine.tmp").touch()
    python(code.format("pass"))
    assert list(Path().rglob("*.tmp")) == [Path(".mine.tmp")]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no flock")
@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_disk_without_locks(number, monkeypatch):
    def no_locks(*_):
        raise OSError(number, os.strerror(number))

    def run(callback=None):
        return hvdist.run(
            "zdt1", "sms-emoa", population=4, evaluations=8, out="results", callback=callback
        )

    def run_again(_):
        with pytest.raises(ValueError, match=f"results is in use by process {os.getpid()} on"):
            run()
        return True

    monkeypatch.setattr("fcntl.flock", no_locks)
    monkeypatch.setattr("hvdist.runtime.atomic.RETRY_PAUSES", [0.1])
    run(run_again)
    Path("results/.lock").write_text("77\nnode12\n")
    with pytest.raises(ValueError, match=r"process 77 on node12\..* delete results/\.lock"):
        run()
    Path("results/.lock").unlink()
    assert run().evaluations == 8


@pytest.mark.parametrize("recase", [str.upper, str.title])
def test_a_declaration_survives_a_change_of_case(cli, recase):
    header, rows = cli("filter", "designs.csv", *GOALS).out.split("\n", 1)
    Path("recased.csv").write_text(f"{recase(header)}\n{rows}")
    assert volume(cli, "recased.csv") == VOLUME
