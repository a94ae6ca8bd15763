"""Other systems and versions, by taking away or changing what they lack. None of them runs here."""

import ntpath
import os
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from types import ModuleType

import numpy as np
import pytest
from packaging.requirements import Requirement
from running import HVDIST, TESTS, environment
from samples import ROOT

import hvdist
from hvdist.actors import shipping
from hvdist.cluster import embedded
from hvdist.experiments.config import Grid
from hvdist.experiments.grid import runs_to_do
from hvdist.moea.signals import Interrupted, alarm
from hvdist.runtime import cores
from hvdist.runtime.monitor import Monitor


@pytest.mark.parametrize(
    ("system", "machine", "has_ray"),
    [
        ("darwin", "x86_64", False),
        ("win32", "ARM64", False),
        ("darwin", "arm64", True),
        ("win32", "AMD64", True),
        ("linux", "x86_64", True),
    ],
)
def test_ray_is_needed_only_where_it_has_wheels(system, machine, has_ray):
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (ray,) = (need for need in map(Requirement, needs) if need.name == "ray")
    assert ray.marker.evaluate({"sys_platform": system, "platform_machine": machine}) == has_ray


def test_without_ray_only_its_features_fail(monkeypatch, cli, tmp_path):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(hvdist.ClusterError, match="need Ray, which is not installed"):
        hvdist.run("zdt1", "sms-emoa", evaluations=100, workers=2)
    done = cli("grid", ROOT / "configs" / "quick.toml", "--out", tmp_path)
    assert (done.status, "need Ray" in done.err) == (1, True)
    assert hvdist.run("zdt1", "auto", evaluations=50, out=tmp_path / "run").evaluations == 50


@pytest.mark.parametrize("hook", ["node.Node.start_api_server", "ray_constants.ENABLE_RAY_CLUSTER"])
@pytest.mark.slow
def test_no_local_ray_is_started_that_could_reach_outside(hook, monkeypatch):
    import ray

    monkeypatch.delattr(f"ray._private.{hook}")
    monkeypatch.setattr(ray, "init", lambda **_: pytest.fail("it was started"))
    with pytest.raises(hvdist.ClusterError, match="cannot be kept off the network"):
        hvdist.connect("local")


@pytest.mark.slow
def test_a_local_ray_that_times_out_is_tried_again(monkeypatch):
    tries = []

    def timing_out(**_):
        tries.append(1)
        raise Exception("The current node timed out during startup")

    monkeypatch.setattr("ray.init", timing_out)
    with pytest.raises(hvdist.ClusterError, match="did not start: The current node timed out"):
        hvdist.connect("local")
    assert len(tries) == 2


def test_a_ray_without_tokens_is_refused(monkeypatch):
    monkeypatch.setattr("importlib.metadata.version", lambda _: "2.51.2")
    with pytest.raises(hvdist.ClusterError, match=r"2\.51\.2 has no tokens.*install Ray 2\.52"):
        hvdist.connect("local")


@pytest.mark.parametrize(
    ("files", "quota"),
    [
        ({"cpu.max": "150000 100000"}, 2),
        ({"cpu.max": "max 100000", "job/cpu.max": "300000 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu,cpuacct/job/cpu.cfs_quota_us": "8", "cpu,cpuacct/job/cpu.cfs_period_us": "2"}, 4),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_the_limits_of_control_groups(files, quota, tmp_path, monkeypatch):
    for name, text in (files | {"own": "4:cpu,cpuacct:/job/step\n0::/job/step"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cores, "CGROUPS", tmp_path)
    monkeypatch.setattr(cores, "MEMBERSHIPS", tmp_path / "own")
    monkeypatch.setattr(cores, "_quota", cores._quota.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    assert cores.thread_count(None) == quota


class TestWindows:
    def test_a_runs_time_limit_without_alarms(self, monkeypatch):
        for name in ("SIGALRM", "setitimer", "ITIMER_REAL"):
            monkeypatch.delattr(signal, name)
        before = signal.getsignal(signal.SIGINT)
        with alarm(Monitor("")), alarm(Monitor("", time_limit=100)):
            pass
        with pytest.raises(Interrupted), alarm(Monitor("", time_limit=0.01)):
            for _ in range(3000):
                time.sleep(0.01)
        assert signal.getsignal(signal.SIGINT) == before

    def test_the_cleaner_without_select_on_pipes(self, tmp_path):
        code = "import runpy, select, sys, psutil, subprocess; del select.select, sys.argv[0]; "
        code += "runpy.run_path(sys.argv[0], run_name='__main__')"
        with subprocess.Popen(["sleep", "600"]) as left:
            words = [embedded.cleanup.__file__, tmp_path, str(left.pid)]
            subprocess.run([sys.executable, "-c", code, *words], input=b"", check=True)
            assert (left.wait(30), tmp_path.exists()) == (-signal.SIGKILL, False)

    def test_rays_folder_is_the_usual_one_however_long(self, tmp_path, monkeypatch):
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
        monkeypatch.setattr(sys, "platform", "win32")
        assert embedded.folder_for_ray().startswith(str(tmp_path))

    def test_only_a_users_own_modules_are_shipped(self, monkeypatch):
        files = {"ours": r"C:\src\hvdist\moea\loop.py", "theirs": r"C:\src\hvdist_trials\own.py"}
        files["standard"] = r"c:\python\lib\json.py"
        for name, file in files.items():
            monkeypatch.setitem(sys.modules, name, ModuleType(name))
            sys.modules[name].__file__ = file
        monkeypatch.setattr(shipping, "os", ModuleType("os"))
        shipping.os.path = ntpath
        monkeypatch.setattr(shipping, "__file__", "C:/src/hvdist/actors/shipping.py")
        monkeypatch.setattr(shipping.sysconfig, "get_path", lambda _: r"C:\Python\Lib")
        assert {module.__name__ for module in shipping._users_modules()} & {*files} == {"theirs"}

    def test_files_that_are_held_open(self, tmp_path, monkeypatch):
        held, replace = (
            {"checkpoint.json": 20, "evaluations.parquet": 2, "front.parquet": 6},
            os.replace,
        )

        def refusing(source, target):
            held[target.name] = held.get(target.name, 0) - 1
            if held[target.name] >= 0:
                raise PermissionError(13, "Access is denied")
            replace(source, target)

        monkeypatch.setattr(os, "replace", refusing)
        monkeypatch.setattr("hvdist.runtime.atomic.RETRY_PAUSES", [0] * 5)
        calls = []
        problem = hvdist.Problem(lambda x: calls.append(x) or x, [0, 0], 1, 2)
        settings = {"population": 4, "evaluations": 20, "out": tmp_path, "log": True}
        with pytest.warns(hvdist.HvdistWarning, match="checkpoint.json could not be written"):  # noqa: SIM117
            with pytest.raises(PermissionError, match=r"front\.parquet"):
                hvdist.run(problem, "sms-emoa", checkpoint_seconds=0, **settings)
        result = hvdist.run(problem, "sms-emoa", ignore_changed_data=True, **settings)
        assert result.evaluations == len(calls) == 20

    @pytest.mark.slow
    def test_redirected_output_in_a_code_page(self, tmp_path):
        (tmp_path / "front.csv").write_text("name,f1,f2\n設計μ,1,2\n", "utf-8")
        words = [*HVDIST, "select", tmp_path / "front.csv", "-k", "1", "-r", "3"]
        out = subprocess.check_output(words, env=environment(PYTHONIOENCODING="cp1252"))
        assert "設計μ" in out.decode()

    def test_wildcards(self, cli, tmp_path):
        for name, point in {"a.txt": "1 1", "b.txt": "2 2", "[a].txt": "0 0"}.items():
            (tmp_path / name).write_text(point)
        assert cli("hv", tmp_path / "?.txt", tmp_path / "[a].txt", "-r", 3).out == "4.0\n1.0\n9.0\n"
        assert cli("contrib", tmp_path / "b*", "-r", 3).out == "1.0\n"
        assert "matches 3 files" in cli("contrib", tmp_path / "*.txt").err
        assert cli("hv", tmp_path / "z*").status == 2

    @pytest.mark.parametrize("ending", [b"\n", b"\r\n"])
    def test_line_endings_do_not_change_a_problem(self, ending, tmp_path):
        """The first release made these folders from a file with Windows' line endings."""
        folder = shutil.copytree(TESTS / "stored" / "v1-crlf", tmp_path / "stored")
        source = (folder / "own.py.txt").read_bytes().replace(b"\r\n", b"\n")
        (folder / "own.py").write_bytes(source.replace(b"\n", ending))
        assert runs_to_do(Grid(folder / "grid.toml", folder / "grid")) == []
        problem, settings = f"{folder}/own.py:problem", {"population": 4, "evaluations": 12}
        assert hvdist.Optimiser.load(folder / "run" / "checkpoint.json", problem).evaluations == 8
        resumed = hvdist.run(problem, "sms-emoa", out=folder / "run", **settings)
        fresh = hvdist.run(problem, "sms-emoa", out=tmp_path / "fresh", seed=1, **settings)
        assert np.array_equal(resumed.x, fresh.x)
        (folder / "own.py").write_bytes(
            source.replace(b"\n", b"\r\n" if ending == b"\n" else b"\n")
        )
        assert (
            hvdist.run(problem, "sms-emoa", out=tmp_path / "fresh", **settings).seconds
            == fresh.seconds
        )
