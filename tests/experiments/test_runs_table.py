"""The table of a folder's runs saves reading them, and never outvotes them."""

import json
import os
import shutil

import moocore
import numpy as np
import pandas as pd
import pytest
from samples import sphere

from hvdist.experiments import front_reading, runs_table, scoring


@pytest.fixture
def scored(fronts, evaluate, tmp_path):
    for seed in range(4):
        fronts(f"a/p/FUN.{seed}.tsv", [[1, 2 + seed]])
    assert evaluate("-r", 10).runs.hypervolume.tolist() == [72, 63, 54, 45]
    return tmp_path / "out"


@pytest.fixture
def done(cli, monkeypatch):
    """The runs that `status` counts as done, and the files that it opens for that."""

    def run(out):
        opened, read = [], runs_table.read_record
        with monkeypatch.context() as patch:
            patch.setattr(runs_table, "read_record", lambda path: opened.append(path) or read(path))
            return json.loads(cli("status", out, "--format", "json").out)["done"], len(opened)

    return run


def test_no_run_is_opened_and_a_current_table_is_left(scored, done, evaluate):
    assert done(scored) == (4, 0)
    written = (scored / "runs.parquet").stat().st_mtime_ns
    assert "0 of 4 fronts" in evaluate("-r", 10).err
    assert (scored / "runs.parquet").stat().st_mtime_ns == written


def test_files_that_were_removed_damaged_or_copied(scored, done, evaluate, tmp_path):
    assert done(shutil.copytree(scored, tmp_path / "copy", copy_function=shutil.copy)) == (4, 0)
    removed, zeroed, cut, _ = sorted((scored / "runs").iterdir())
    removed.unlink()
    zeroed.write_bytes(bytes(zeroed.stat().st_size))
    status = cut.stat()
    cut.write_bytes(cut.read_bytes()[:-9])
    os.utime(cut, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert done(scored) == (1, 0)
    again = evaluate("-r", 10)
    assert ("3 of 4 fronts" in again.err, again.runs.hypervolume.sum()) == (True, 234)


@pytest.mark.parametrize("content", [None, b"", b"PAR1 nonsense PAR1"])
def test_a_lost_table_is_made_again(scored, done, evaluate, content):
    table = scored / "runs.parquet"
    table.unlink() if content is None else table.write_bytes(content)
    assert done(scored)[0] == 4
    again = evaluate("-r", 10)
    assert ("0 of 4 fronts" in again.err, again.runs.hypervolume.sum()) == (True, 234)
    assert done(scored) == (4, 0)


def test_a_table_from_a_newer_hvdist_is_left_alone(scored, evaluate, monkeypatch):
    monkeypatch.setattr(runs_table, "VERSION", 0)
    assert "newer hvdist" in evaluate("-r", 10).err


@pytest.mark.parametrize("has_table", [True, False])
def test_a_damaged_page_is_noticed_and_done_again(scored, evaluate, has_table):
    file = min((scored / "runs").iterdir())
    whole = file.read_bytes()
    file.write_bytes(whole[:30] + bytes(60) + whole[90:])
    if not has_table:
        (scored / "runs.parquet").unlink()
    assert "1 of 4 fronts" in evaluate("-r", 10).err
    assert file.read_bytes() == whole


def test_a_changed_digit_in_the_metadata_is_noticed(scored, evaluate):
    file = min((scored / "runs").iterdir())
    file.write_bytes(file.read_bytes().replace(b'"hypervolume": 72', b'"hypervolume": 73'))
    again = evaluate("-r", 10)
    assert ("1 of 4 fronts" in again.err, again.runs.hypervolume[0]) == (True, 72)


def test_scoring_again_leaves_the_runs_files_and_survives_a_copy(scored, evaluate, cli, tmp_path):
    before = {file: file.read_bytes() for file in (scored / "runs").iterdir()}
    assert evaluate("-r", 11).runs.hypervolume.sum() == 300
    assert before == {file: file.read_bytes() for file in before}
    copy = shutil.copytree(scored, tmp_path / "copy", copy_function=shutil.copy)
    assert "0 of 4 fronts" in cli("evaluate", tmp_path / "fronts", "-r", 11, "--out", copy).err


def test_the_table_follows_the_reference_and_the_files_found(scored, evaluate, tmp_path):
    assert evaluate("-r", 11).runs.hypervolume.tolist() == [90, 80, 70, 60]
    (tmp_path / "fronts" / "a" / "p" / "FUN.0.tsv").unlink()
    assert evaluate("-r", 11).runs.hypervolume.tolist() == [80, 70, 60]


@pytest.mark.slow
def test_one_odd_run_among_its_like_is_noticed(cli, tmp_path):
    config = 'seeds = 6\npopulation = 4\nevaluations = 8\nalgorithms = ["sms-emoa"]\n'
    (tmp_path / "grid.toml").write_text(config + 'problems = ["zdt1"]')
    words = "grid", tmp_path / "grid.toml", "--out", tmp_path / "out"
    assert cli(*words, "--workers", 1).status == 0
    files = sorted((tmp_path / "out" / "runs").iterdir())
    files[3].write_bytes(b"")
    listed = cli(*words, "--dry-run").out.splitlines()
    assert ["(stored)" in line for line in listed] == [True, True, True, False, True, True]
    shutil.copy(files[0], files[3])
    assert "1 of 6 runs to do" in cli(*words, "--workers", 1).err


def test_an_interrupted_scoring_leaves_a_current_table(fronts, evaluate, monkeypatch):
    for seed in range(6):
        fronts(f"a/p/FUN.{seed}.tsv", [[1, 2 + seed]])
    deliver = scoring.ScoringQueue.deliver

    def interrupted(unscored, item, answer):
        if item == 4:
            raise KeyboardInterrupt
        return deliver(unscored, item, answer)

    with monkeypatch.context() as patch:
        patch.setattr(scoring.ScoringQueue, "deliver", interrupted)
        stopped = evaluate("-r", 10, "--threads", 1)
    assert (stopped.status, stopped.runs.hypervolume.tolist()) == (1, [72, 63, 54, 45])
    assert "2 of 6 fronts" in evaluate("-r", 10).err


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags", [["--threads", 2], pytest.param(["--cluster", "local"], marks=pytest.mark.thorough)]
)
def test_workers_read_and_score_as_the_driver_does(fronts, cli, tmp_path, monkeypatch, flags):
    sets = [sphere(20 + 400 * (seed == 7), 3) + seed / 100 for seed in range(12)]
    for seed, points in enumerate(sets):
        order = [0, 1, 2] if seed % 2 else [2, 0, 1]
        fronts(f"a/p/FUN.{seed}.tsv", [np.array(["cost", "mass", "lag"])[order], *points[:, order]])
    fronts("a/p/FUN.12.tsv", [[1, 2, 3], [1, "2..0", 3]])

    def scored(out, *words):
        done = cli("evaluate", tmp_path / "fronts", "-r", 2, "--out", tmp_path / out, *words)
        return done.err.replace(f"/{out}/", ""), pd.read_parquet(tmp_path / out / "runs.parquet")

    said, alone = scored("alone", "--threads", 1)
    monkeypatch.setattr(scoring, "SMALL_COST", 1000)
    for module, names in (
        (front_reading, ["FILES_FOR_A_WORKER", "BATCH_FILES"]),
        (scoring, ["FRONTS_FOR_A_PROCESS", "BATCH_FRONTS"]),
    ):
        for name in names:
            monkeypatch.setattr(module, name, 3)
    monkeypatch.setattr(front_reading, "open_fronts", None)  # so only other processes can
    said_too, spread = scored("spread", *flags)
    assert (said_too, "FUN.12.tsv" in said) == (said, True)
    pd.testing.assert_frame_equal(spread, alone)
    expected = [moocore.hypervolume(points, ref=2) for points in sets]
    assert spread.sort_values("seed").hypervolume[:12].tolist() == pytest.approx(expected, 1e-12)
