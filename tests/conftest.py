import secrets
import shutil
import signal
import sys
import threading
from collections import namedtuple
from types import SimpleNamespace

import pandas as pd
import pytest
from running import DOUBLES, need, wait_until

import hvdist
from hvdist.cli.main import main

Event = namedtuple("Event", "process device thread name")


@pytest.fixture(scope="session", autouse=True)
def ray_token():
    """So that Ray neither reads nor writes the user's own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAY_AUTH_TOKEN", secrets.token_hex(16))
        yield


@pytest.fixture(scope="session", autouse=True)
def ctrl_c():
    """A shell has SIGINT ignored in what it starts in the background, and children inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command in this process."""

    def run(*words):
        monkeypatch.setenv("HVDIST_QUIET", "1")  # no lines about compiling
        capsys.readouterr()
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture(scope="session")
def double_folder(tmp_path_factory):
    need(shutil.which("g++"), "g++ is needed to run the CUDA source on the CPU")
    return tmp_path_factory.mktemp("double")


@pytest.fixture
def double(double_folder, monkeypatch):
    """CuPy's double in its place, waited for however slow it is. Gives a reader of its log."""
    from hvdist.engine import gpu_use
    from hvdist.gpu.devices import local_gpus

    def unload():
        for cached in (local_gpus, gpu_use._has_gpu):
            cached.cache_clear()
        return {
            n: sys.modules.pop(n) for n in list(sys.modules) if n.split(".")[0] in ("cupy", "cupyx")
        }

    real = unload()
    monkeypatch.syspath_prepend(DOUBLES)
    monkeypatch.setenv("DOUBLE_FOLDER", str(double_folder))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr("hvdist.work.gpu_chunks.START_SECONDS", 300)
    monkeypatch.setattr("hvdist.work.gpu_chunks.COMPILE_SECONDS", 300)
    monkeypatch.setattr("hvdist.work.gpu_chunks.SILENT_SECONDS", 300)
    log = double_folder / "log"
    log.write_text("")
    yield lambda: [Event(*line.split()) for line in log.read_text().splitlines()]
    monkeypatch.delenv("DOUBLE_FAULT", raising=False)
    for gpu in local_gpus() if local_gpus.cache_info().currsize else ():
        wait_until(lambda gpu=gpu: gpu.idle_streams == gpu.streams)
    wait_until(lambda: not any(isinstance(t, threading.Timer) for t in threading.enumerate()))
    monkeypatch.undo()  # first, or it could put a double back into sys.modules
    unload()
    sys.modules.update(real)


@pytest.fixture
def fronts(tmp_path):
    def write(name, *sets):
        path = tmp_path / "fronts" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join("".join("\t".join(map(str, p)) + "\n" for p in s) for s in sets))

    return write


@pytest.fixture
def evaluate(cli, tmp_path):
    def run(*words):
        done = cli("evaluate", tmp_path / "fronts", "--out", tmp_path / "out", *words)
        done.runs = pd.read_parquet(tmp_path / "out" / "runs.parquet") if done.status < 2 else None
        return done

    return run


@pytest.fixture
def read(tmp_path):
    """`read_fronts` of some text or bytes, as lists."""

    def run(content, **options):
        (tmp_path / "front").write_bytes(content.encode() if isinstance(content, str) else content)
        return [front.tolist() for front in hvdist.read_fronts(tmp_path / "front", **options)]

    return run
