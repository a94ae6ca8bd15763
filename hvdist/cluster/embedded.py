"""A Ray of our own, which listens on loopback only, contacts nothing, and leaves nothing behind.

Left to itself Ray finds its address by way of a public DNS server, listens on every interface,
reports usage, and probes the clouds' metadata addresses.
"""

import logging
import os
import secrets
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import psutil

from hvdist.cluster import cleanup

_REACH = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"  # despite its name, it works on Linux too
_SETTINGS = {
    _REACH: "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_worker_niceness": "0",  # at Ray's usual low priority, workers starve on a busy machine
}
_SET_BY_RAY = ("PYTHONBREAKPOINT", "RAY_CLIENT_MODE")
QUIET = {"logging_level": logging.CRITICAL, "log_to_driver": False}


def _nothing(*_: object, **__: object) -> None:
    pass


@contextmanager
def on_loopback() -> Iterator[None]:
    """Ray processes started within keep to loopback. The caller's environment is then restored."""
    settings = dict(_SETTINGS)
    home = Path(os.path.expanduser("~"))
    has_token = "RAY_AUTH_TOKEN" in os.environ or "RAY_AUTH_TOKEN_PATH" in os.environ
    if not (has_token or (home / ".ray" / "auth_token").exists() or os.access(home, os.W_OK)):
        settings["RAY_AUTH_TOKEN"] = secrets.token_hex(32)  # Ray would fail to write one
    earlier = {name: os.environ.get(name) for name in (*settings, *_SET_BY_RAY)}
    os.environ.update(settings)
    try:
        from ray._private import node, ray_constants

        ray_constants.ENABLE_RAY_CLUSTER = False  # it was read when Ray was first imported
        # No setting stops this server from probing metadata addresses, even with no dashboard.
        with patch.object(node.Node, "start_api_server", _nothing):
            yield
    finally:
        for name, value in earlier.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})
        if constants := sys.modules.get("ray._private.ray_constants"):
            reach = constants.env_bool(_REACH, sys.platform == "linux")
            vars(constants)["ENABLE_RAY_CLUSTER"] = reach


def forget_token() -> None:
    """Ray reads its token once, and this connection may need another than the last."""
    from ray._raylet import AuthenticationTokenLoader

    AuthenticationTokenLoader.instance().reset_cache()


class EmbeddedRay:
    def __init__(self, cpus: int, gpus: int | None) -> None:
        # The paths of Ray's sockets lie below this one, and may have 107 bytes at most.
        parent = tempfile.gettempdir() if len(tempfile.gettempdir()) < 20 else "/tmp"
        self._folder = tempfile.mkdtemp(prefix="hvdist-", dir=parent)
        self._processes: set[psutil.Process] = set()
        self._cleaner: subprocess.Popen[bytes] | None = None
        try:
            self._start(cpus, gpus)
        except BaseException:
            self.stop()
            raise

    def _start(self, cpus: int, gpus: int | None) -> None:
        before = set(psutil.Process().children())
        try:
            with on_loopback():
                import ray

                forget_token()
                ray.init(
                    address="local",
                    num_cpus=cpus,
                    num_gpus=gpus,
                    include_dashboard=False,
                    _temp_dir=self._folder,
                    **QUIET,
                )
        finally:
            self._processes = set(psutil.Process().children()) - before
        pids = [str(process.pid) for process in self._processes]
        command = [sys.executable, "-P", cleanup.__file__, self._folder, *pids]
        self._cleaner = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)

    def stop(self) -> None:
        processes = cleanup.with_descendants(self._processes)
        try:
            if ray := sys.modules.get("ray"):
                # This only disconnects, since Ray's own orderly stop takes seconds.
                with patch.object(ray._private.node.Node, "kill_all_processes", _nothing):
                    ray.shutdown()
        finally:
            cleanup.end(processes, self._folder)
            psutil.wait_procs(self._processes, timeout=5)
            if self._cleaner is not None:
                self._cleaner.kill()
                self._cleaner.communicate()
