"""What loopback nodes cannot show, on test hosts: network namespaces with no route out."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from running import TESTS, environment
from samples import ROOT, sphere

import hvdist
from hvdist.cache import cache_folder

pytestmark = pytest.mark.slow
HOSTS = ROOT.parent / "shared" / "bin" / "hosts"


@pytest.fixture
def scenario(tmp_path):
    if not (HOSTS.exists() and os.geteuid() == 0 and shutil.which("ip") and shutil.which("gcc")):
        pytest.skip("test hosts need ../shared/bin/hosts, root, iproute2 and gcc")
    if subprocess.run(["unshare", "--net", "--mount", "true"]).returncode:
        pytest.skip("this machine allows no namespaces")
    folder = shutil.copytree(TESTS / "cluster" / "hosts", tmp_path / "hosts")
    shutil.copytree(Path(hvdist.__file__).parent, folder / "hvdist")
    shutil.copy(ROOT / "cluster" / "slurm.sbatch", folder)
    hvdist.contributions(sphere(20_000, 4), 1.1)  # so that no host has to compile
    hvdist.run("zdt1", population=4, evaluations=50)

    def run(name):
        changes = environment(VENV=sys.prefix, WARM=cache_folder(), LIMIT=300)
        done = subprocess.run([HOSTS, folder / name], env=changes, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.mark.thorough
def test_a_lost_head_and_drivers_in_odd_places(scenario):
    out = scenario("lost-head.sh")
    assert "head has not answered for 6 s; this machine finishes the job" in out
    assert "without a head, the time limit" in out
    assert "the run goes on: True" in out
    assert "this machine is not a node" in out
    assert "auto has 3" in out


@pytest.mark.thorough
def test_the_slurm_script_outlives_a_node(scenario):
    out = scenario("slurm.sh")
    assert "h1:20007 has 2 cores" in out
    assert "agrees with the CPU" in out
