"""A Ray of our own, which listens on loopback only, contacts nothing, and leaves nothing behind."""

import logging
import os
import secrets
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import psutil

from hvdist.cluster import cleanup, ray_internals
from hvdist.errors import ClusterError

_RAY_ENVIRONMENT = {
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_worker_niceness": "0",  # at Ray's usual low priority, workers starve on a busy machine
}
# Within a Ray job these name the job's cluster, and a runtime environment that only it can supply.
_JOB_VARIABLES = dict.fromkeys(("RAY_JOB_CONFIG_JSON_ENV_VAR", "RAY_JOB_ID", "RAY_ADDRESS"))
AUTH_MODE = "RAY_AUTH_MODE"
QUIET = {"logging_level": logging.CRITICAL, "log_to_driver": False}
FOLDER_PREFIX = "hvdist-"


def with_token_by_default() -> dict[str, str]:
    """The setting that turns tokens on, unless the user has chosen. Older Rays have them off."""
    return {AUTH_MODE: os.environ.get(AUTH_MODE) or "token"}


@contextmanager
def on_loopback() -> Iterator[None]:
    """Ray processes started within keep to loopback."""
    settings = _RAY_ENVIRONMENT | with_token_by_default()
    with ray_internals.environment(settings), ray_internals.contacting_nothing():
        yield


def folder_for_ray() -> str:
    """A new folder with a short path: Ray's Unix sockets lie below it, and allow 107 bytes."""
    usual = tempfile.gettempdir()
    fits = len(usual) < 20 or sys.platform == "win32" or not os.access("/tmp", os.W_OK)
    return tempfile.mkdtemp(prefix=FOLDER_PREFIX, dir=usual if fits else "/tmp")


def start_ray(cpus: int, gpus: int | None) -> "EmbeddedRay":
    """Start a Ray. On a busy machine it now and then fails to come up, so this tries twice."""
    for _ in range(2):
        try:
            return EmbeddedRay(cpus, gpus)
        except Exception as error:
            if type(error) is not Exception:  # the only kind that Ray has for this
                raise
            cause = str(error)
    raise ClusterError(f"a local Ray did not start: {cause}")


class EmbeddedRay:
    def __init__(self, cpus: int, gpus: int | None) -> None:
        self._folder = folder_for_ray()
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
            # Without a token, any user of this machine could run code as this one. Ray would write
            # one into the home folder, where some versions let everybody read it.
            token = os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32)
            settings = _JOB_VARIABLES | {AUTH_MODE: "token", "RAY_AUTH_TOKEN": token}
            with on_loopback(), ray_internals.environment(settings):
                import ray

                ray_internals.read_settings_again()
                ray_internals.divert_notices()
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
        self._cleaner = subprocess.Popen(  # in a group of its own, which Ctrl-C misses
            command,
            stdin=subprocess.PIPE,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def stop(self, disconnect: bool = True) -> None:
        processes = cleanup.with_descendants(self._processes)
        try:
            if disconnect and "ray" in sys.modules:
                ray_internals.disconnect_only()
        finally:
            cleanup.end(processes, self._folder)
            psutil.wait_procs(self._processes, timeout=5)
            if self._cleaner is not None:
                self._cleaner.kill()
                self._cleaner.communicate()
