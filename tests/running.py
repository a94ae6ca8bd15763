"""Running hvdist in other processes."""

import os
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

TESTS = Path(__file__).parent
DOUBLES = TESTS / "doubles"
HVDIST = [sys.executable, "-m", "hvdist"]


def need(found, reason):
    """Skip on a machine that lacks a tool; in CI, which installs them all, fail."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def environment(**changes):
    return os.environ | {name: str(value) for name, value in changes.items()}


def python(code, check=True, **changes):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        env=environment(**changes),
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0 or not check, done.stderr
    return done


@contextmanager
def started(*words, **changes):
    """A command in the background. It and its children are ended afterwards, by their ids."""
    command = [str(word) for word in words]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with psutil.Popen(
        command, env=environment(**changes), text=True, start_new_session=True, **pipes
    ) as process:
        try:
            yield process
        finally:
            with suppress(psutil.Error):
                for each in [*process.children(recursive=True), process]:
                    with suppress(psutil.Error):
                        each.kill()


def wait_until(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return value


def alive(processes):
    living = []
    for process in processes:
        with suppress(psutil.Error):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


def helpers_and_servers():
    """This process's descendants, but for Python's resource trackers, which last as long as it."""
    found = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if "resource_tracker import main" not in " ".join(process.cmdline()):
                found.append(process)
    return found


@contextmanager
def loopback_cluster(*nodes):
    """A Ray cluster of several nodes on this machine. Gives it, and its nodes but the head."""
    from hvdist.cluster.embedded import on_loopback

    with on_loopback():
        from ray.cluster_utils import Cluster

        cluster = Cluster()
    try:
        with on_loopback():
            small = {"object_store_memory": 200 * 2**20, "include_dashboard": False}
            added = [cluster.add_node(**small, **node) for node in nodes]
        yield cluster, added[1:]
    finally:
        cluster.shutdown()
