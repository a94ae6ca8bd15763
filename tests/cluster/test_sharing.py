"""A cluster that others use too, that grows, and that loses hosts. Its nodes are on loopback."""

import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pytest
from running import HVDIST, loopback_cluster, python, started, wait_until
from samples import sphere

import hvdist
from hvdist.actors.shipping import pickle_for_workers
from hvdist.cluster.connection import connection_of
from hvdist.cluster.embedded import on_loopback
from hvdist.moea.evaluating_actor import EvaluatingActor
from hvdist.problems.definition import function_of

pytestmark = pytest.mark.slow
WIDE = sphere(20_000, 4)
NAPPING = """
import os, time, hvdist
def nap(x):
    print(os.getppid(), file=open({calls!r}, "a"))
    time.sleep(0.05 * (not os.path.exists({calls!r} + "-enough")))
    return x[0], 1 - x[0] + x[1]
problem = hvdist.Problem(nap, [0, 0], 1, 2)
"""


@pytest.fixture(scope="module")
def nodes():
    with loopback_cluster({"num_cpus": 0}) as (nodes, _):
        yield nodes


@pytest.fixture
def add_node(nodes):
    def add(cpus):
        with on_loopback():
            return nodes.add_node(num_cpus=cpus, object_store_memory=100 * 2**20, wait=False)

    yield add
    for node in list(nodes.worker_nodes):
        nodes.remove_node(node, allow_graceful=True)
    nodes.wait_for_nodes(100)  # or the next driver may attach itself to a dead one


@pytest.fixture
def napping(tmp_path):
    """A problem's name, and a function that gives the nodes which have evaluated it."""
    (tmp_path / "calls").touch()
    (tmp_path / "own.py").write_text(NAPPING.format(calls=str(tmp_path / "calls")))
    return f"{tmp_path}/own.py:problem", lambda: set((tmp_path / "calls").read_text().split())


def waiting_actors():
    actors = sys.modules["ray"]._private.state.actors().values()
    return sum(actor["State"] == "PENDING_CREATION" for actor in actors)


def start_in_background(work, *arguments, **options):
    """Only the main thread can add nodes."""
    return ThreadPoolExecutor(1).submit(work, *arguments, **options)


@pytest.mark.thorough
def test_a_grid_begun_on_a_bare_head_shows_demand_and_grows(
    nodes, add_node, napping, cli, tmp_path
):
    problem, hosts = napping
    config = f'seeds = 8\npopulation = 5\nevaluations = 150\nproblems = ["{problem}"]\n'
    (tmp_path / "grid.toml").write_text(config + 'algorithms = ["sms-emoa"]')
    words = ["grid", tmp_path / "grid.toml", "--out", tmp_path, "--cluster", "auto"]
    with hvdist.connect(nodes.address) as cluster:
        assert cluster.cpus == 0
        grid = start_in_background(cli, *words, "--workers", 3)
        wait_until(lambda: waiting_actors() >= 3)
        time.sleep(0.5)
        assert waiting_actors() == 3
        for count in (1, 2):
            add_node(1)
            wait_until(lambda count=count: len(hosts()) == count)
        (tmp_path / "calls-enough").touch()
        assert (grid.result().status, cluster.cpus) == (0, 2)
        (tmp_path / "grid.toml").write_text("threads = 2\n" + config + 'algorithms = ["ibea"]')
        assert "the largest offers 1 cores" in cli(*words, "--timeout", 1).err


@pytest.mark.thorough
def test_a_lost_host_counts_against_no_candidate(nodes, add_node, tmp_path):
    """The first candidate is on each of two hosts as it is lost. A third comes meanwhile."""

    def simulate(x):
        if x[1] == 1:
            with open(tmp_path / "hosts", "a") as file:
                print(os.getppid(), file=file)
            time.sleep(600 * (len((tmp_path / "hosts").read_text().split()) < 3))
        return x

    (tmp_path / "hosts").touch()
    settings = {"population": 4, "evaluations": 8, "initial": [[0, 1]], "asynchronous": True}
    with hvdist.connect(nodes.address) as cluster:
        problem = hvdist.Problem(simulate, [0, 0], 1, 2)
        running = start_in_background(hvdist.run, problem, cluster=cluster, **settings)
        for count in (1, 2):
            node = add_node(1)
            wait_until(lambda n=count: len((tmp_path / "hosts").read_text().split()) == n)
            nodes.remove_node(node, allow_graceful=False)
        add_node(1)
        result = running.result()
    assert (result.failed, len(set((tmp_path / "hosts").read_text().split()))) == (0, 3)


@pytest.mark.thorough
def test_a_node_with_another_hvdist_is_left_out(nodes, add_node, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import hvdist; hvdist.__version__ = '9.9'")
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
        add_node(3)
    add_node(1)
    nodes.wait_for_nodes()
    with (
        pytest.warns(hvdist.HvdistWarning, match=r"has an hvdist 9\.9.*left out"),
        hvdist.connect(nodes.address) as cluster,
    ):
        shares = hvdist.contributions(WIDE, 1.1, cluster=cluster)
        assert cluster.cpus == 1
    assert np.array_equal(shares, hvdist.contributions(WIDE, 1.1))


@pytest.mark.thorough
def test_a_busy_driver_shares_with_another_and_idle_cores_come_back(
    nodes, add_node, napping, monkeypatch
):
    monkeypatch.setattr("hvdist.cluster.pipeline.ACTOR_IDLE_SECONDS", 2)
    add_node(2)
    problem, hosts = napping
    endless = ["--problem", problem, "--asynchronous", "--time-limit", 600]
    with hvdist.connect(nodes.address) as cluster:
        ray = sys.modules["ray"]
        with started(sys.executable, "-m", "hvdist", "run", *endless, "--cluster", nodes.address):
            wait_until(lambda: hosts() and not ray.available_resources().get("CPU"))
            assert hvdist.contributions(WIDE, 1.1, cluster=cluster).all()
        assert ray.get(ray.remote(num_cpus=2)(lambda: 7).remote(), timeout=100) == 7
        assert hvdist.contributions(WIDE, 1.1, cluster=cluster).all()


@pytest.mark.thorough
def test_after_a_users_init_and_within_a_placement_group(nodes, add_node):
    add_node(1)
    with on_loopback():
        python(f"""
            import ray, hvdist
            from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy as Within

            def work():
                problem = hvdist.Problem(lambda x: x, [0, 0], 1, 2)
                result = hvdist.run(problem, population=4, evaluations=8, workers=2)
                assert ray.is_initialized()
                return result.evaluations

            ray.init({nodes.address!r})
            assert work() == 8
            group = ray.util.placement_group([{{"CPU": 1}}])  # which the trial itself fills
            trial = ray.remote(work).options(scheduling_strategy=Within(group, 0, True))
            assert ray.get(trial.remote()) == 8
        """)


@pytest.fixture
def grid_of(nodes, tmp_path):
    """Writes a config, and gives the words of its command."""

    def words(name, *lines):
        usual = ['algorithms = ["sms-emoa"]', "population = 5"]
        (tmp_path / f"{name}.toml").write_text("\n".join([*usual, *lines]))
        place = "--out", tmp_path / name, "--cluster", nodes.address
        return ["grid", tmp_path / f"{name}.toml", *place]

    return words


def stored(out):
    return len(list(out.glob("runs/*.parquet")))


@pytest.mark.thorough
def test_runs_that_fit_no_node_come_last_and_are_demand(add_node, grid_of, tmp_path):
    add_node(1)
    words = grid_of("g", "evaluations = 20", 'problems = [{name = "zdt1", threads = 2}, "zdt2"]')
    with started(*HVDIST, *words) as driver:
        wait_until(lambda: stored(tmp_path / "g") == 1)
        said = next(line for line in driver.stderr if "waiting for" in line and "2 cores" in line)
        assert "no such node yet, and the largest offers 1 cores" in said
        add_node(2)
        assert (driver.communicate(timeout=200)[0], driver.returncode) == ("", 0)
    assert stored(tmp_path / "g") == 2


@pytest.mark.thorough
def test_a_gpu_is_waited_for_but_not_beyond_the_timeout(nodes, add_node, grid_of, cli):
    add_node(1)
    nodes.wait_for_nodes()
    words = grid_of("g", "evaluations = 20", 'device = "gpu"', 'problems = ["zdt1"]')
    done = cli(*words, "--timeout", 2)
    assert (done.status, done.out) == (1, "")
    assert "within 2 s. It needs a worker with 1 core and a GPU: the cluster has no GPU" in done.err


@pytest.mark.thorough
def test_a_node_that_cannot_set_up_is_left_out(nodes, add_node, tmp_path, monkeypatch):
    (packages := tmp_path / "site-packages").mkdir()
    (packages / "licensed.py").write_text("def f(x): return x[0], 1 - x[0] + x[1]")
    monkeypatch.syspath_prepend(packages)
    problem = hvdist.Problem(__import__("licensed").f, [0, 0], 1, 2)
    settings = {"population": 4, "evaluations": 40, "seed": 1, "batch": 4, "workers": 3}
    add_node(2)
    nodes.wait_for_nodes()
    with hvdist.connect(nodes.address) as cluster:
        with pytest.raises(hvdist.ClusterError, match=r"node .* could not set up: .*'licensed'"):
            hvdist.run(problem, "sms-emoa", cluster=cluster, **settings)
        assert hvdist.contributions(WIDE, 1.1, cluster=cluster).all()  # it serves other work
        with monkeypatch.context() as patch:
            patch.setenv("PYTHONPATH", str(packages), prepend=os.pathsep)
            add_node(1)
        wait_until(lambda: cluster.cpus == 3)

        def until_left_out(_):
            time.sleep(0 if caught else 1)

        with pytest.warns(hvdist.HvdistWarning, match="'licensed'. That node is left") as caught:
            found = hvdist.run(
                problem, "sms-emoa", cluster=cluster, callback=until_left_out, **settings
            )
    assert len(caught) == 1
    assert np.array_equal(
        found.x, hvdist.run(problem, "sms-emoa", **settings | {"workers": None}).x
    )


@pytest.mark.thorough
@pytest.mark.parametrize(("cores", "threads"), [([3, 3], 3), ([2], 2)])
def test_runs_of_several_threads_get_their_turn(
    nodes, add_node, napping, grid_of, tmp_path, cores, threads
):
    """Beside a busy grid: on one of two nodes, or else in turns on the only one."""
    for count in cores:
        add_node(count)
    nodes.wait_for_nodes()
    code = "import sys, hvdist.cluster.resources as c, hvdist.cli.main as m; c.TURN_SECONDS = 20"
    driver = sys.executable, "-c", f"{code}; sys.exit(m.main())"
    endless = "seeds = 9", "evaluations = 99999", "checkpoint_seconds = 0.5"

    def workers():
        return len([p for p in nodes_processes(nodes) if "RunnerActor.run" in " ".join(p)])

    with started(*driver, *grid_of("a", *endless, f'problems = ["{napping[0]}"]')) as first:
        wait_until(lambda: workers() == sum(cores))
        words = grid_of("b", f"threads = {threads}", "evaluations = 20", 'problems = ["zdt1"]')
        with started(*driver, *words) as second:
            assert second.wait(200) == 0
        wait_until(lambda: workers() == sum(cores))
        assert first.poll() is None


def nodes_processes(nodes):
    """The command lines of the workers."""
    for node in nodes.worker_nodes:
        for process in psutil.Process(node.all_processes["raylet"][0].process.pid).children():
            with suppress(psutil.Error):
                yield process.cmdline()


@pytest.mark.thorough
def test_a_baseline_gives_way_and_sigterm_leaves_a_current_table(
    add_node, napping, grid_of, cli, tmp_path
):
    add_node(2)
    quick = '{name = "zdt1", evaluations = 20, threads = 2, seeds = 1}'
    slow = f'{{name = "{napping[0]}", algorithms = ["nsga2"], evaluations = 99999}}'
    words = grid_of("a", "seeds = 2", "checkpoint_seconds = 0.5", f"problems = [{quick}, {slow}]")
    with started(*HVDIST, *words) as first:
        wait_until(lambda: len(list(tmp_path.glob("a/states/*.json"))) == 3)
        assert cli(*grid_of("b", "evaluations = 20", 'problems = ["zdt2"]')).status == 0
        (tmp_path / "a" / "runs.parquet").unlink(missing_ok=True)
        first.send_signal(signal.SIGTERM)
        assert first.wait(60) == 1
    assert pd.read_parquet(tmp_path / "a" / "runs.parquet").problem.tolist() == ["zdt1"]


@pytest.mark.thorough
def test_a_problems_data_is_stored_once_for_all_actors(nodes, add_node):
    add_node(3)
    data = np.random.default_rng(0).random(2_500_000)
    problem = hvdist.Problem(lambda x: x + data[0], [0, 0], 1, 2)
    with hvdist.connect(nodes.address) as cluster:
        wait_until(lambda: cluster.cpus == 3)
        pool = connection_of(cluster).pool(
            EvaluatingActor, pickle_for_workers(function_of(problem)), 9
        )
        pool.want(3)
        time.sleep(2.5)
        pool.want(9)  # six of them wait, each with its call
        wait_until(lambda: pool.replies() or (pool.ready == 3 and len(pool.open_calls()) == 6))
        references = sys.modules["ray"]._private.worker.global_worker.core_worker
        summary = references.get_all_reference_counts().values()
        assert max(counts["submitted"] for counts in summary) == 6
