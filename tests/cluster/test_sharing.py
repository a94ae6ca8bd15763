"""A cluster that others use too, that grows, and that loses hosts. Its nodes are on loopback."""

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from running import loopback_cluster, python, started, wait_until
from samples import sphere

import hvdist
from hvdist.cluster.embedded import on_loopback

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


def in_background(work, *arguments, **options):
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
        grid = in_background(cli, *words, "--workers", 3)
        wait_until(lambda: waiting_actors() >= 3)
        time.sleep(0.5)
        assert waiting_actors() == 3
        for count in (1, 2):
            add_node(1)
            wait_until(lambda count=count: len(hosts()) == count)
        (tmp_path / "calls-enough").touch()
        assert (grid.result().status, cluster.cpus) == (0, 2)
        (tmp_path / "grid.toml").write_text("threads = 2\n" + config + 'algorithms = ["ibea"]')
        assert "the largest offers 1 cores" in cli(*words).err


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
        running = in_background(hvdist.run, problem, cluster=cluster, **settings)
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
    monkeypatch.setattr("hvdist.cluster.pipeline.IDLE_SECONDS", 2)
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
