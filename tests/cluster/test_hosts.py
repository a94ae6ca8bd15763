"""What loopback nodes cannot show, on test hosts: network namespaces with no route out."""

import os
import shutil
import threading
from contextlib import ExitStack

import pytest
from hosts import FILES, HEAD, SMALL_STORE, Network, output_of, why_impossible
from samples import ROOT, sphere

import hvdist

pytestmark = [pytest.mark.slow, pytest.mark.thorough]


@pytest.fixture
def network(tmp_path):
    if reason := why_impossible():
        pytest.skip(reason)
    hvdist.contributions(sphere(20_000, 4), 1.1)  # so that no host has to compile
    hvdist.run("zdt1", "sms-emoa", population=4, evaluations=50)
    with ExitStack() as stack:
        yield Network(tmp_path, stack)


def test_a_lost_head_and_drivers_in_odd_places(network):
    head, worker, outsider = network.boot(3)
    head.start_ray("--num-cpus=0", "--temp-dir=/tmp/elsewhere")
    worker.start_ray("--num-cpus=3")
    names = ("volumes", "timed", "run")
    drivers = [worker.start("python", FILES / "drivers.py", HEAD, name) for name in names]

    doctor = outsider.run("python", "-m", "hvdist", "doctor", "--cluster", HEAD, status=1)
    assert "this machine is not a node" in doctor
    counting = "import hvdist; print('auto has', hvdist.connect('auto').cpus)"
    assert "auto has 3" in head.run("python", "-c", counting)

    for name in names:
        worker.wait_for(name)
    head.power_off()
    (worker.disk / "lost").touch()
    volumes, timed, run = map(output_of, drivers)
    assert "head has not answered for 6 s; this machine finishes the job" in volumes
    assert "without a head, the time limit" in timed
    assert "the run goes on: True" in run


def test_the_slurm_script_outlives_a_node(network):
    """The job has a third node, which is down. Slurm's own commands have stand-ins."""
    hosts = {host.name: host for host in network.boot(2)}
    first, started = hosts["h1"], []
    os.mkfifo(first.disk / "steps")

    def launch_steps():
        with open(first.disk / "steps", "r+b", buffering=0) as steps:
            for _ in range(3):
                node, _, words = steps.readline().decode().strip().partition(" ")
                if node in hosts:
                    started.append(hosts[node].start("bash", "-c", f"env {words} {SMALL_STORE}"))

    threading.Thread(target=launch_steps, daemon=True).start()
    script = shutil.copy(ROOT / "cluster" / "slurm.sbatch", network.common)
    path = f"{FILES / 'slurm'}:{network.variables['PATH']}"
    job = {"PATH": path, "SLURM_JOB_NODELIST": "all", "SLURM_JOB_ID": 7}
    # The steps outlive the job here, and would keep a pipe open.
    command = f"bash {script} doctor --points 3000 > job.log 2>&1 || {{ cat job.log; exit 1; }}"
    first.run("sh", "-c", command, **job)
    out = (first.disk / "job.log").read_text()
    assert len(started) == 2
    assert "h1:20007 has 2 cores" in out
    assert "agrees with the CPU" in out
