"""Real Ray, on loopback. The GPUs are logical ones, with CuPy's double behind them."""

import ipaddress
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import psutil
import pytest
from oracle import assert_exact
from pausing import pausing
from running import (
    DOUBLES,
    HVDIST,
    alive,
    helpers_and_servers,
    loopback_cluster,
    need,
    python,
    started,
    wait_until,
)
from samples import converged, sphere

import hvdist
from hvdist.cluster.connection import connection_of

pytestmark = pytest.mark.slow

WIDE, DEEP = sphere(60_000, 4), sphere(250, 9)


def is_loopback(address):
    ip = ipaddress.ip_address(address)
    return (getattr(ip, "ipv4_mapped", None) or ip).is_loopback


@pytest.fixture
def replies(monkeypatch):
    """The replies that the driver takes in. A function put in `.after[n]` runs after the nth."""

    class SeenCandidates(list):
        def __init__(self):
            self.after = {}

    from hvdist.cluster.pipeline import Pipeline

    seen, take_in = SeenCandidates(), Pipeline._take_in

    def spy(pipeline, reply, *rest):
        seen.append(reply)
        take_in(pipeline, reply, *rest)
        seen.after.pop(len(seen), lambda _: None)(pipeline)

    monkeypatch.setattr(Pipeline, "_take_in", spy)
    return seen


class TestEmbedded:
    @pytest.fixture(scope="class")
    @classmethod
    def cluster(cls):
        before = dict(os.environ), signal.getsignal(signal.SIGTERM)
        with hvdist.connect("local", cpus=2) as cluster:
            assert (dict(os.environ), signal.getsignal(signal.SIGTERM)) == before
            assert cluster.address == "local"
            yield cluster
            processes = helpers_and_servers()
        assert processes
        wait_until(lambda: not alive(processes), 10)

    @pytest.mark.thorough
    def test_gains_have_the_digits_of_threads(self, cluster):
        points = sphere(3000, 5)
        for call in (
            partial(hvdist.running_hypervolume, points, 1.1),
            partial(hvdist.improvements, points[:1500], points[1500:], 1.1),
        ):
            assert np.array_equal(call(cluster=cluster), call())

    @pytest.mark.thorough
    def test_huge_fronts_have_the_digits_of_threads(self, cluster, replies):
        points = sphere(20_000, 9)
        some = partial(hvdist.estimate_contributions, points, 1.1, rows=range(60), rtol=0.1, seed=1)
        for call in (
            lambda **how: some(**how)[:2],
            partial(hvdist.select, points, 1.1, 40, rtol=0.1),
            partial(hvdist.select, points, 1.1, 15),
        ):
            replies.clear()
            here = call()
            assert np.array_equal(call(cluster=cluster), here)
            assert replies

    def test_the_same_digits_as_on_threads(self, cluster, replies):
        for function, points, options in [
            (hvdist.contributions, WIDE, {}),
            (hvdist.contributions, np.vstack([np.zeros(9), DEEP]), {}),  # one very costly point
            (hvdist.contributions, DEEP[:40], {"method": "wfg"}),
            (hvdist.hypervolume, DEEP, {}),
            (hvdist.hypervolume, DEEP[:30], {"method": "iihso"}),
            (hvdist.least_contributor, WIDE, {}),
            (hvdist.estimate_hypervolume, sphere(100, 15), {"seed": 1, "rtol": 1e-4}),
            (hvdist.estimate_hypervolume, DEEP, {"seed": 1, "rtol": 1e-9}),  # ends exactly
        ]:
            replies.clear()
            here = function(points, 1.1, **options)  # first, or each actor would compile too
            assert np.array_equal(function(points, 1.1, cluster=cluster, **options), here)
            assert replies

    def test_paused_threads_that_share_the_cluster_change_no_digit(self, cluster):
        calls = [
            partial(hvdist.contributions, WIDE[:15_000], 1.1),
            partial(hvdist.hypervolume, DEEP[:150], 1.1),
        ]
        expected = [call() for call in calls]
        connection_of(cluster).pipeline().close()  # which frees the cores
        with (
            pausing(0) as pauses,
            hvdist.connect("auto") as joined,
            ThreadPoolExecutor(2) as callers,
        ):
            found = list(callers.map(lambda call: call(cluster=joined), calls))
        np.testing.assert_equal(found, expected)
        assert {"head_link.py", "pool.py"} <= {os.path.basename(file) for file, _ in pauses}

    def test_a_small_job_stays_in_the_process(self, cluster, replies):
        assert hvdist.contributions(WIDE[:50], 1.1, cluster=cluster).all()
        assert not replies

    def test_every_socket_is_on_loopback(self, cluster):
        hvdist.contributions(WIDE, 1.1, cluster=cluster)
        processes = alive([psutil.Process(), *psutil.Process().children(recursive=True)])
        sockets = [each for process in processes for each in process.net_connections("inet")]
        assert sum(each.status == psutil.CONN_LISTEN for each in sockets) >= 4
        assert all(
            is_loopback(end.ip) for each in sockets for end in (each.laddr, each.raddr) if end
        )

    def test_a_time_limit_leaves_the_cluster_usable(self, cluster):
        for method in ("auto", "wfg"):
            with pytest.raises(hvdist.TimeLimitError, match="lies between"):
                hvdist.hypervolume(
                    sphere(400, 32), 1.1, cluster=cluster, time_limit=1, method=method
                )
        assert hvdist.hypervolume(DEEP, 1.1, cluster=cluster) == hvdist.hypervolume(DEEP, 1.1)

    def test_gpus_that_do_not_exist(self, cluster):
        if cluster.gpus:
            pytest.skip("this machine has a GPU")
        with pytest.raises(hvdist.DeviceError, match="has none"):
            hvdist.contributions(WIDE, 1.1, cluster=cluster, device="gpu")
        with pytest.raises(hvdist.DeviceError, match="3 GPUs were asked for"):
            hvdist.connect("auto", gpus=3)

    def test_resources_that_never_come_free(self, cluster, monkeypatch):
        monkeypatch.setattr("hvdist.cluster.pipeline.ACTOR_IDLE_SECONDS", 1000)
        hvdist.contributions(WIDE, 1.1, cluster=cluster)
        wait_until(lambda: not sys.modules["ray"].available_resources().get("CPU"))
        with (
            hvdist.connect("auto", timeout=2) as rival,
            pytest.raises(hvdist.ClusterError, match="no worker was ready"),
        ):
            hvdist.contributions(WIDE, 1.1, cluster=rival)

    @pytest.mark.thorough
    def test_a_selection_on_the_cluster(self, cluster, replies):
        problem, settings = (
            hvdist.problem("dtlz2", 14),
            {"population": 100, "evaluations": 104, "seed": 1, "initial": converged(104, 14)},
        )
        assert np.array_equal(
            hvdist.run(problem, "sms-emoa", **settings).x,
            hvdist.run(problem, "sms-emoa", cluster=cluster, **settings).x,
        )
        assert replies

    @pytest.fixture
    def own(self, tmp_path):
        """A problem in two files, which are gone before any worker could read them."""
        folder = tmp_path / "source"
        folder.mkdir()
        (folder / f"helper_{tmp_path.name}.py").write_text("def bend(x): return 1 - x ** 0.5\n")
        (folder / "own.py").write_text(
            f"import os, time, hvdist, helper_{tmp_path.name} as helper\n"
            "def simulate(x, seconds):\n"
            f"    print(os.getpid(), file=open({str(tmp_path / 'calls')!r}, 'a'))\n"
            "    time.sleep(seconds)\n"
            "    if x[1] == 1: os._exit(1)\n"
            "    return x[0], helper.bend(x[0]) + x[1]\n"
            "cheap = hvdist.Problem(lambda x: simulate(x, 0), [0, 0], 1, 2)\n"
            "costly = hvdist.Problem(lambda x: simulate(x, 0.01 + x[0] / 50), [0, 0], 1, 2)\n"
            "broken = hvdist.Problem(lambda x: {}['licence'], [0, 0], 1, 2)\n"
        )
        found = {
            name: hvdist.problem(f"{folder}/own.py:{name}")
            for name in ("cheap", "costly", "broken")
        }
        shutil.rmtree(folder)

        def workers():
            pids = set((tmp_path / "calls").read_text().split()) - {str(os.getpid())}
            (tmp_path / "calls").unlink()
            return len(pids)

        return found | {"workers": workers}

    @pytest.mark.parametrize("algorithm", ["sms-emoa", "fv-moea"])
    def test_parallel_evaluation_is_deterministic(self, cluster, own, algorithm):
        settings = {"population": 10, "evaluations": 150, "seed": 1, "batch": 4}
        alone = hvdist.run(own["cheap"], algorithm, **settings)
        assert np.array_equal(
            hvdist.run(own["costly"], algorithm, cluster=cluster, workers=2, **settings).x, alone.x
        )
        assert own["workers"]() == 2

    def test_only_a_costly_function_is_sent_unasked(self, cluster, own, monkeypatch):
        settings = {"population": 10, "evaluations": 100, "seed": 1, "cluster": cluster}
        with monkeypatch.context() as patch:  # on a busy machine, any call can take 5 ms
            patch.setattr("hvdist.moea.evaluation.WORTH_SENDING_SECONDS", 10)
            cheap = hvdist.run(own["cheap"], "sms-emoa", **settings)
        assert own["workers"]() == 0
        assert np.array_equal(hvdist.run(own["costly"], "sms-emoa", **settings).x, cheap.x)
        assert own["workers"]() > 0

    def test_a_surrogate_feeds_workers_in_batches_and_asynchronously(self, cluster):
        def function(x):
            return [x[0], 1 - x[0] + (x[1] - 0.3) ** 2], [0.4 - x[1]]

        problem = hvdist.Problem(function, [0, 0], 1, 2, constraints=1)
        settings = {"evaluations": 50, "seed": 1, "surrogate": True}
        spread = hvdist.run(problem, "auto", cluster=cluster, workers=2, **settings)
        assert np.array_equal(spread.x, hvdist.run(problem, "auto", batch=2, **settings).x)
        eager = hvdist.run(problem, "auto", cluster=cluster, asynchronous=True, **settings)
        assert np.median(eager.x[:, 1]) == pytest.approx(0.4, abs=0.03)

    def test_asynchronous_evaluation_and_a_candidate_that_kills_its_worker(self, cluster, own):
        out = []
        with pytest.warns(hvdist.HvdistWarning, match="worker died twice"):
            result = hvdist.run(
                own["costly"],
                "sms-emoa",
                population=10,
                evaluations=120,
                seed=1,
                cluster=cluster,
                asynchronous=True,
                initial=[[0.5, 0.5], [0.5, 1]],
                callback=lambda optimiser: out.append(len(optimiser.pending.ids)),
            )
        assert (result.evaluations, result.failed) == (120, 1)
        assert out == [1] * 119 + [
            0
        ]  # whenever a result comes in, the other worker has a candidate
        assert np.array_equal(result.f[:, 0], result.x[:, 0])

    @pytest.mark.thorough
    def test_auto_with_workers_a_call_that_hangs_and_a_cheap_function(self, cluster):
        problem = hvdist.Problem(lambda x: time.sleep(600 * (x[1] == 0.25)) or x, [0, 0], 1, 2)
        settings = {"evaluations": 60, "seed": 1, "initial": [[0, 0.25]], "evaluation_timeout": 1}
        with pytest.warns(hvdist.HvdistWarning, match="1 of 60 .* evaluation_timeout"):
            hvdist.run(problem, "auto", cluster=cluster, workers=2, **settings)
        settings = {"evaluations": 60, "seed": 1, "batch": 2}
        spread = hvdist.run("zdt1", "auto", cluster=cluster, workers=2, **settings)
        assert np.array_equal(spread.x, hvdist.run("zdt1", "auto", **settings).x)

    def test_a_stop_keeps_what_other_workers_have_evaluated(self, cluster, tmp_path):
        calls = tmp_path / "calls"

        def simulate(x):
            is_first = x[0] == 0 and not (tmp_path / "stopped").exists()
            while is_first and not (calls.exists() and len(calls.read_text().split()) == 5):
                time.sleep(0.01)
            if is_first:
                time.sleep(2)  # for the last answer to reach the driver
                (tmp_path / "stopped").touch()
                time.sleep(600)
            with open(calls, "a") as file:
                print(x[0], file=file)
            return x

        def stop_when_stuck(_):
            if (tmp_path / "stopped").exists():
                signal.raise_signal(signal.SIGINT)

        problem, out = hvdist.Problem(simulate, [0, 0], 1, 2), tmp_path / "out"
        settings = {"population": 6, "evaluations": 12, "seed": 1, "initial": [[0, 1]], "batch": 2}
        spread = {"cluster": cluster, "workers": 2, "out": out, "log": True}
        with pytest.raises(KeyboardInterrupt):
            hvdist.run(problem, "sms-emoa", progress=stop_when_stuck, **spread, **settings)
        assert len(hvdist.read_fronts(out / "evaluations.parquet")[0]) == 5
        result = hvdist.run(problem, "sms-emoa", **spread, **settings)
        assert len(calls.read_text().split()) == 12
        assert np.array_equal(result.x, hvdist.run(problem, "sms-emoa", **settings).x)

    def test_the_users_own_error_comes_back(self, cluster, own):
        with pytest.raises(KeyError, match="licence"):
            hvdist.run(
                own["broken"], "sms-emoa", population=4, evaluations=50, cluster=cluster, workers=1
            )
        lock = threading.Lock()
        with pytest.raises(ValueError, match="cannot be sent"):
            hvdist.run(
                hvdist.Problem(lambda x: lock, [0], 1, 1),
                "sms-emoa",
                evaluations=100,
                cluster=cluster,
                workers=1,
            )


def test_embedded_ray_contacts_nothing(tmp_path):
    need(shutil.which("strace"), "strace is needed to see every connection")
    np.save(tmp_path / "front.npy", WIDE)
    trace = [
        "strace",
        "-f",
        "--seccomp-bpf",
        "-e",
        "trace=connect,sendto,bind,listen",
        "-o",
        tmp_path / "trace",
    ]
    out = subprocess.check_output(
        [*trace, *HVDIST, "contrib", tmp_path / "front.npy", "-r", "1.1", "--cluster", "local"],
        timeout=300,
    )
    assert [float(line) for line in out.split()] == hvdist.contributions(WIDE, 1.1).tolist()
    # Older Rays find a free port by binding it on all addresses, but never listen there.
    addresses, bound, listeners = set(), {}, 0
    calls = r'^(\d+) +(\w+)\((\d+)(?:.*?(?:inet_addr\(|AF_INET6, )"([^"]+)")?'
    for thread, call, file, address in re.findall(calls, (tmp_path / "trace").read_text(), re.M):
        if call == "bind":
            bound[thread, file] = address
        elif call == "listen":
            address, listeners = bound[thread, file], listeners + 1
        addresses |= {address} - {""} if call != "bind" else set()
    assert addresses
    assert listeners >= 4
    assert all(map(is_loopback, addresses)), addresses


@pytest.mark.parametrize(
    ("number", "children"), [(signal.SIGINT, 2), (signal.SIGINT, 99), (signal.SIGKILL, 99)]
)
@pytest.mark.thorough
def test_no_process_is_left_behind(tmp_path, number, children):
    """Stopped while Ray starts, and while actors work."""
    np.save(tmp_path / "front.npy", sphere(400, 32))
    with started(*HVDIST, "hv", tmp_path / "front.npy", "--cluster", "local") as process:

        def is_time():
            assert process.poll() is None, process.stderr.read()
            found = alive(process.children(recursive=True))
            with suppress(psutil.Error):  # one of them may end meanwhile
                return len(found) >= children or any(
                    "CpuActor.work" in " ".join(p.cmdline()) for p in found
                )

        wait_until(is_time)
        processes = process.children(recursive=True)
        os.killpg(process.pid, number)  # as a terminal sends it
        process.wait(30)
        wait_until(lambda: not alive(processes), 30)


def test_an_address_where_nothing_listens_or_nothing_answers(cli):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(hvdist.ClusterError, match="cannot reach"):
            hvdist.connect(address)
        ours.listen()
        done = python(f"import hvdist; hvdist.connect({address!r}, timeout=2)", check=False)
        assert "did not answer as a Ray cluster" in done.stderr


JOIN_FROM_ANOTHER_PROCESS = """
    import os, subprocess, sys

    def join(mode, token):
        address = sys.modules["ray"].get_runtime_context().gcs_address
        code = f"import hvdist; hvdist.connect({address!r}).close()"
        changes = {"RAY_AUTH_MODE": mode, "RAY_AUTH_TOKEN": token}
        done = subprocess.run([sys.executable, "-c", code], env=os.environ | changes)
        print(done.returncode)
"""


@pytest.mark.parametrize("mode", ["", "disabled"])
@pytest.mark.thorough
def test_a_local_ray_always_wants_its_token(mode, tmp_path):
    code = f"""
    import hvdist, psutil
    os.environ.pop("RAY_AUTH_TOKEN")
    if not os.environ["RAY_AUTH_MODE"]:
        del os.environ["RAY_AUTH_MODE"]
    with hvdist.connect("local", cpus=1) as cluster:
        problem = hvdist.Problem(lambda x: x, [0, 0], 1, 2)
        hvdist.run(problem, population=4, evaluations=8, cluster=cluster, workers=1)
        assert os.environ.get("RAY_AUTH_MODE", "") == {mode!r}
        join("disabled", "")
        join("", "wrong")
        children = psutil.Process().children()
        join("", next(filter(None, (child.environ().get("RAY_AUTH_TOKEN") for child in children))))
    """
    done = python(JOIN_FROM_ANOTHER_PROCESS + code, RAY_AUTH_MODE=mode, HOME=tmp_path)
    assert done.stdout.split() == ["1", "1", "0"]
    assert done.stderr.count("needs its token") == 2
    assert not (tmp_path / ".ray" / "auth_token").exists()


@pytest.mark.thorough
def test_a_cluster_with_authentication_off_is_joined_only_on_request():
    code = """
    from hvdist.cluster.embedded import QUIET, on_loopback
    with on_loopback():
        import ray
        ray.init(address="local", num_cpus=1, include_dashboard=False, **QUIET)
    join("", "any")
    join("disabled", "")
    """
    done = python(JOIN_FROM_ANOTHER_PROCESS + code, RAY_AUTH_MODE="disabled")
    assert done.stdout.split() == ["1", "0"]
    assert "has authentication off" in done.stderr


@pytest.mark.thorough
def test_a_local_ray_within_a_job_and_its_notices():
    job = '{"runtime_env": {"working_dir": "gcs://_ray_pkg_0123456789abcdef.zip"}, "metadata": {}}'
    code = """
        import os, sys, time, hvdist
        with hvdist.connect("local", cpus=1) as cluster:
            problem = hvdist.Problem(lambda x: x, [0, 0], 1, 2)
            hvdist.run(problem, population=4, evaluations=8, cluster=cluster, workers=1)
            private = sys.modules["ray"]._private
            private.utils.push_error_to_driver(private.worker.global_worker, "news", "A node left")
            time.sleep(3)
        assert "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ
    """
    done = python(code, RAY_JOB_CONFIG_JSON_ENV_VAR=job)
    assert (done.stdout, "A node left" in done.stderr) == ("", True)


@pytest.mark.thorough
def test_a_worker_that_is_killed_for_memory(tmp_path):
    """To Ray's own monitor, any use of memory is too much here."""
    (tmp_path / "own.py").write_text(
        "import time, hvdist\nproblem = hvdist.Problem(lambda x: time.sleep(600), [0], 1, 2)"
    )
    config = 'evaluations = 200\nalgorithms = ["sms-emoa"]\nproblems = ["own.py:problem"]'
    (tmp_path / "grid.toml").write_text(config)
    words = ["grid", tmp_path / "grid.toml", "--out", tmp_path / "out"]
    monitor = {"RAY_memory_usage_threshold": 0.001, "RAY_memory_monitor_refresh_ms": 4000}
    with started(*HVDIST, *words, **monitor) as driver:
        out, said = driver.communicate(timeout=300)
    assert (driver.returncode, out, said.count("ran out of memory")) == (1, "", 1)
    assert "killed for lack of memory" in said


class TestNodes:
    @pytest.fixture(scope="class")
    @classmethod
    def nodes(cls, double_folder):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYTHONPATH", str(DOUBLES))
            patch.setenv("DOUBLE_FOLDER", str(double_folder))
            patch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
            with loopback_cluster({"num_cpus": 1, "num_gpus": 2}) as (nodes, _):
                yield nodes

    @pytest.fixture
    def second_node(self, nodes):
        from hvdist.cluster.embedded import on_loopback

        with on_loopback():
            node = nodes.add_node(num_cpus=1, object_store_memory=200 * 2**20)
        yield node
        if node in nodes.worker_nodes:
            nodes.remove_node(node)

    def test_a_wrong_token(self, nodes):
        code = f"import hvdist; hvdist.connect({nodes.address!r})"
        assert (
            "ClusterError: the cluster at"
            in python(code, check=False, RAY_AUTH_TOKEN="wrong").stderr
        )

    @pytest.mark.thorough
    def test_news_of_a_lost_node_is_no_result(self, nodes, second_node, replies, cli, tmp_path):
        np.save(tmp_path / "front.npy", sphere(330, 9))
        replies.after[3] = lambda _: nodes.remove_node(second_node, allow_graceful=False)
        replies.after[4] = lambda _: print("The node has been marked dead")  # as Ray does, in time
        done = cli("contrib", tmp_path / "front.npy", "-r", 1.1, "--cluster", nodes.address)
        assert len([float(line) for line in done.out.splitlines()]) == 330

    def test_another_version(self, nodes):
        code = f"import hvdist; hvdist.__version__ = '9.9'; hvdist.connect({nodes.address!r})"
        assert re.search(
            r"has an hvdist 0\..* this process has 9\.9", python(code, check=False).stderr
        )

    @pytest.fixture
    def two_gpus(self, nodes, double, monkeypatch):
        """Gives a function that connects, with a fault in the workers' double, and starts both."""
        monkeypatch.setenv("HVDIST_STREAMS", "2")
        monkeypatch.setattr("hvdist.cluster.pipeline.ACTOR_IDLE_SECONDS", 1000)
        with hvdist.connect(nodes.address) as cluster:

            def start(fault=""):
                gpus = connection_of(cluster).pipeline().gpus
                gpus.options["runtime_env"] = {"env_vars": {"DOUBLE_FAULT": fault}}
                gpus.want(2)
                wait_until(lambda: gpus.replies() or gpus.ready == 2)
                return cluster

            yield start

    @pytest.mark.thorough
    def test_two_logical_gpus_measure_and_make_limit_sets(self, two_gpus, double, replies):
        cluster, points, flat = two_gpus(), sphere(420, 4), sphere(300, 2)
        options = {"cluster": cluster, "device": "gpu"}

        def both_have_measured():
            shares = hvdist.contributions(points, 1.1, **options)
            assert_exact(shares, hvdist.contributions(points, 1.1))
            return {event.device for event in double() if event.name == "volumes"} == {"0", "1"}

        wait_until(both_have_measured)
        assert all(reply.pool is connection_of(cluster).pipeline().gpus for reply in replies)
        assert_exact(hvdist.hypervolume(points, 1.1, **options), hvdist.hypervolume(points, 1.1))
        assert_exact(hvdist.contributions(flat, 1.1, **options), hvdist.contributions(flat, 1.1))
        shares = hvdist.contributions(points, 1.1, method="wfg", **options)
        assert_exact(shares, hvdist.contributions(points, 1.1))
        on_cpus = [reply.tag for reply in replies if reply.attachment is None]
        assert {type(task.sets).__name__ for task in on_cpus} == {"ObjectRef"}
        assert len({event[:2] for event in double()}) == 2  # each actor saw one device

    @pytest.mark.thorough
    def test_a_chunk_goes_on_over_many_calls(self, two_gpus, double, monkeypatch):
        cluster, points = two_gpus("volumes=0.3"), sphere(90, 9)
        pool, replies = connection_of(cluster).pipeline().gpus, []
        answer = pool.answer
        monkeypatch.setattr(pool, "answer", lambda reply: replies.append(reply) or answer(reply))
        found = hvdist.contributions(points, 1.1, rows=[0], cluster=cluster, device="gpu")
        assert found == hvdist.contributions(points, 1.1, rows=[0], device="gpu")
        pauses = sum(reply.value is None for reply in replies)
        assert pauses > 2 + 2  # those of `start` and `forget`

    @pytest.mark.thorough
    def test_auto_leaves_the_gpus_that_a_worker_was_not_given(self, nodes):
        def sees_a_gpu():
            from hvdist.engine import gpu_use

            gpu_use.DEVICE_FILE = "/dev/null"
            return gpu_use._has_gpu.__wrapped__()

        with hvdist.connect(nodes.address):
            ray = sys.modules["ray"]
            seen = [ray.get(ray.remote(num_gpus=gpus)(sees_a_gpu).remote()) for gpus in (0, 1)]
        assert seen == [False, True]

    @pytest.mark.thorough
    def test_auto_asks_the_clusters_gpus_for_their_strength(self, two_gpus, double, monkeypatch):
        monkeypatch.setattr("hvdist.engine.gpu_use.LEAST_WAIT_SECONDS", 0.0)
        monkeypatch.setattr("hvdist.engine.gpu_use.GPU_START_SECONDS", 0.0)
        cluster, points = two_gpus(), sphere(70, 8)
        for wanted, device in [(100.0, "cpu"), (0.01, "gpu")]:
            monkeypatch.setattr("hvdist.engine.gpu_use.WANTED_GAIN", wanted)
            found = hvdist.contributions(points, 1.1, cluster=cluster)
            assert ("volumes" in {event.name for event in double()}) == (device == "gpu")
            assert np.array_equal(found, hvdist.contributions(points, 1.1, device=device))

    @pytest.mark.thorough
    @pytest.mark.parametrize(
        ("fault", "said"),
        [
            ("start@0=fail", "failed .*the double's start failed"),
            ("volumes@0#2=fail", "failed .*the double's volumes failed"),
            ("limit_sets@0=hang", "slow or hangs"),
            ("start@0=crash", "keep dying"),
        ],
    )
    def test_one_bad_gpu_leaves_the_other_at_work(self, two_gpus, double, monkeypatch, fault, said):
        monkeypatch.setattr("hvdist.work.gpu_chunks.SILENT_SECONDS", 5)
        cluster, points = two_gpus(fault), sphere(420, 4)

        def has_warned():
            shares = hvdist.contributions(points, 1.1, cluster=cluster, device="gpu")
            assert_exact(shares, hvdist.contributions(points, 1.1))
            return len(caught)

        with pytest.warns(hvdist.HvdistWarning, match=said) as caught:
            wait_until(has_warned)
            before = len(double())
            has_warned()
        assert ("1", "volumes") in {(event.device, event.name) for event in double()[before:]}

    @pytest.mark.thorough
    @pytest.mark.parametrize("fault", ["", "walk_boxes@0#3=crash", "walk_boxes@0#3=fail"])
    def test_gpus_estimate_with_the_digits_of_one_here(self, two_gpus, double, fault):
        points, options = sphere(100, 9), {"samples": 1, "seed": 1, "device": "gpu"}
        expected = hvdist.estimate_contributions(points, 1.1, **options)
        volume = hvdist.estimate_hypervolume(points, 1.1, rtol=1e-4, seed=1, device="gpu")
        cluster, before = two_gpus(fault), len(double())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", hvdist.HvdistWarning)
            found = hvdist.estimate_contributions(points, 1.1, cluster=cluster, **options)
        assert np.array_equal(found[:2], expected[:2])
        assert fault or not caught
        if not fault:
            indexed = Counter(e.device for e in double()[before:] if e.name == "index_blocks")
            assert max(indexed.values()) == 2  # the trial of the kernel, and the front
            options = {"rtol": 1e-4, "seed": 1, "device": "gpu", "cluster": cluster}
            assert hvdist.estimate_hypervolume(points, 1.1, **options) == volume

    @pytest.mark.thorough
    def test_a_grid_is_scored_on_gpus(self, nodes, double, cli, tmp_path):
        grid = tmp_path / "grid.toml"
        runs = 'population = 60\nevaluations = 60\nobjectives = 9\nalgorithms = ["ibea"]\n'
        grid.write_text(runs + 'problems = ["dtlz2"]\nref = 3\nscore_device = "gpu"')
        command = "grid", grid, "--out", tmp_path / "out", "--cluster", nodes.address
        assert "needs score_rtol" in cli(*command).err
        assert cli(*command, "--rtol", 0.01).status == 0
        assert "walk_boxes" in {event.name for event in double()}
        (run,) = pd.read_parquet(tmp_path / "out" / "runs.parquet").itertuples()
        exact = hvdist.hypervolume(hvdist.read_result(tmp_path / "out" / run.file).f, 3)
        assert abs(run.hypervolume - exact) < 4 * run.hypervolume_stderr

    @pytest.mark.thorough
    def test_doctor_checks_a_cluster(self, nodes, double, cli, monkeypatch):
        monkeypatch.setattr("hvdist.cli.doctor.CHECKED_POINTS", {4: 20})
        monkeypatch.setenv("DOUBLE_GPUS", "0")
        done = cli("doctor", "--points", 50, "--cluster", nodes.address)
        assert (done.status, "the cluster's GPUs: agrees with the CPU" in done.out) == (0, True)

    @pytest.mark.thorough
    def test_a_grid_run_may_ask_for_a_gpu(self, nodes, double, cli, tmp_path):
        settings = 'population = 6\nevaluations = 20\nobjectives = 4\ndevice = "gpu"\n'
        (tmp_path / "grid.toml").write_text(
            settings + 'algorithms = ["sms-emoa"]\nproblems = ["dtlz2"]'
        )
        assert (
            cli(
                "grid", tmp_path / "grid.toml", "--out", tmp_path, "--cluster", nodes.address
            ).status
            == 0
        )
        assert {event.device for event in double()} in ({"0"}, {"1"})
        expected = hvdist.run(
            hvdist.problem("dtlz2", 4), "sms-emoa", population=6, evaluations=20, seed=1
        )
        assert np.array_equal(hvdist.read_result(next((tmp_path / "runs").iterdir())).x, expected.x)

    @pytest.mark.parametrize(
        "function",
        [hvdist.contributions, pytest.param(hvdist.hypervolume, marks=pytest.mark.thorough)],
    )
    def test_a_killed_actor_and_a_lost_node_change_no_digit(
        self, nodes, second_node, replies, function
    ):
        points = sphere(330, 9) if function is hvdist.contributions else sphere(900, 9)
        with hvdist.connect(nodes.address) as cluster:
            pool = connection_of(cluster).pipeline().cpus
            while pool.ready < 2:
                hvdist.hypervolume(DEEP, 1.1, cluster=cluster)
            replies.clear()
            replies.after[3] = lambda _: nodes.remove_node(second_node, allow_graceful=False)
            replies.after[9] = lambda _: [
                p.kill()
                for p in alive(
                    map(
                        psutil.Process,
                        filter(psutil.pid_exists, [m.pid for m in pool.members if m.pid]),
                    )
                )
            ]
            found = function(points, 1.1, cluster=cluster)
        assert sum(reply.lost for reply in replies) >= 2
        assert np.array_equal(found, function(points, 1.1))
