"""Several test hosts on this machine, joined by a switch that has no route out. It needs root.

Each host is a set of Linux namespaces, with its own address, processes, home, /tmp and /dev/shm.
It sees the rest of this machine's files. A host ends with the process that started it.
"""

import os
import secrets
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from running import TESTS

import hvdist
from hvdist.compiling.code_cache import cache_folder

FILES = TESTS / "cluster" / "hosts"
SUBNET, PORT, MOST_HOSTS = "192.0.2", 6379, 9  # a subnet that is reserved for examples
HEAD = f"{SUBNET}.1:{PORT}"
PACKAGES = Path(hvdist.__file__).parent.parent
SMALL_STORE = "--object-store-memory=200000000"


def why_impossible():
    """What this machine lacks for test hosts, or None."""
    if os.geteuid() != 0 or not all(map(shutil.which, ("ip", "gcc", "unshare", "nsenter"))):
        return "test hosts need root, iproute2, util-linux and gcc"
    if subprocess.run(["unshare", "--net", "--mount", "true"]).returncode:
        return "this machine allows no namespaces"
    return None


@contextmanager
def _in_namespaces(script, *kinds):
    """Gives the id of a process in new namespaces, once `script` has run there."""
    command = ["unshare", *kinds, "sh", "-ec", f"{script}\necho ready\nexec cat"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"ready\n"
            yield process
        finally:
            process.kill()


class Host:
    def __init__(self, network, number):
        self.name, self._network = f"h{number}", network
        self.disk = network.folder / self.name  # which is its /tmp
        (self.disk / "home").mkdir(parents=True)
        # With this file, Ray does not probe the clouds' metadata addresses.
        (self.disk / "home" / "ray_bootstrap_config.yaml").write_text("{}")
        kinds = ["--net", "--uts", "--ipc", "--pid", "--fork", "--kill-child", "--mount-proc"]
        self._holder = network.stack.enter_context(_in_namespaces(self._boot_script(), *kinds))
        network.ip(f"link add {self.name} type veth peer name eth0 netns {self._holder.pid}")
        network.ip(f"link set {self.name} master switch up")
        for step in (
            "link set lo up",
            f"addr add {SUBNET}.{number}/24 dev eth0",
            "link set eth0 up",
        ):
            self.run(shutil.which("ip"), *step.split())

    def _boot_script(self):
        """Python, hvdist and the tests may lie under /tmp, and must show through the host's own."""
        common = self._network.common
        needed = (sys.prefix, sys.base_prefix, PACKAGES, TESTS, cache_folder(), common)
        steps = [["hostname", self.name], ["mount", "-t", "tmpfs", "shm", "/dev/shm"]]
        steps += [["mount", "--bind", common / n, f"/etc/{n}"] for n in ("hosts", "resolv.conf")]
        for folder in sorted(Path(folder).resolve() for folder in needed):
            if folder.is_relative_to("/tmp"):
                inside = self.disk / folder.relative_to("/tmp")
                steps += [["mkdir", "-p", inside], ["mount", "--bind", folder, inside]]
        steps.append(["mount", "--rbind", self.disk, "/tmp"])
        return "\n".join(shlex.join(map(str, step)) for step in steps)

    def start(self, *command, **variables):
        """Start a command here. Its output and its errors come in one pipe."""
        pid = self._holder.pid
        enter = ["nsenter", f"--target={pid}", "--net", "--uts", "--ipc", "--mount"]
        enter.append(f"--pid=/proc/{pid}/ns/pid_for_children")
        settings = [f"{k}={v}" for k, v in (self._network.variables | variables).items()]
        whole = [*enter, "env", "--ignore-environment", "--chdir=/tmp", *settings, *command]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.Popen(whole, stdin=subprocess.DEVNULL, text=True, **pipes)

    def run(self, *command, status=0, **variables):
        return output_of(self.start(*command, **variables), status)

    def start_ray(self, *options):
        role = [f"--address={HEAD}"]
        if self.name == "h1":
            role = ["--head", f"--port={PORT}", "--include-dashboard=false"]
        ray = shlex.join(["ray", "start", SMALL_STORE, "--disable-usage-stats", *role, *options])
        # Its daemons would keep a pipe open.
        self.run("sh", "-c", f"{ray} > ray.log 2>&1 || {{ cat ray.log; exit 1; }}")

    def wait_for(self, file_name, seconds=120):
        deadline = time.monotonic() + seconds
        while not (self.disk / file_name).exists():
            assert time.monotonic() < deadline, f"{file_name} never appeared on {self.name}"
            time.sleep(0.1)

    def power_off(self):
        """The link goes first, so that the others hear of no closed connection."""
        self._network.ip(f"link set {self.name} nomaster")
        self._holder.kill()


def output_of(process, status=0):
    output = process.communicate(timeout=240)[0]
    assert process.returncode == status, output
    return output


class Network:
    """The switch, and what all hosts share. `stack` ends them."""

    def __init__(self, folder, stack: ExitStack):
        self.folder, self.stack, self.common = folder, stack, folder / "common"
        self.common.mkdir()
        names = (f"{SUBNET}.{n} h{n}\n" for n in range(1, MOST_HOSTS + 1))
        (self.common / "hosts").write_text("127.0.0.1 localhost\n" + "".join(names))
        (self.common / "resolv.conf").write_text("nameserver 127.0.0.1\n")
        guard = self.common / "stay_inside.so"
        subprocess.run(
            ["gcc", "-shared", "-fPIC", "-o", guard, FILES / "stay_inside.c"], check=True
        )
        self.variables = {
            "PATH": f"{Path(sys.executable).parent}:/usr/bin:/bin",
            "HOME": "/tmp/home",
            "LANG": "C.UTF-8",
            "LD_PRELOAD": guard,
            "PYTHONPATH": PACKAGES,
            "PYTHONUNBUFFERED": 1,
            "HVDIST_CACHE_DIR": cache_folder(),
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_USAGE_STATS_ENABLED": 0,
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        }
        switch = "ip link add switch type bridge; ip link set switch up"
        self._switch = stack.enter_context(_in_namespaces(switch, "--net"))

    def ip(self, arguments):
        enter = ["nsenter", f"--target={self._switch.pid}", "--net"]
        subprocess.run([*enter, "ip", *arguments.split()], check=True)

    def boot(self, count):
        """The hosts h1, h2 and so on. Ray's head belongs on the first."""
        return [Host(self, number) for number in range(1, count + 1)]
