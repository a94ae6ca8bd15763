"""A Ray of our own, which listens on loopback only, contacts nothing, and leaves nothing behind.

Left to itself Ray finds its address by way of a public DNS server, listens on every interface,
reports usage, and probes the clouds' metadata addresses.
"""

import logging
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

_REACH = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"  # despite its name, it works on Linux too
_SETTINGS = {
    _REACH: "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_SET_BY_RAY = ("PYTHONBREAKPOINT", "RAY_CLIENT_MODE")
QUIET = {"logging_level": logging.CRITICAL, "log_to_driver": False}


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
        with patch.object(node.Node, "start_api_server", lambda *_, **__: None):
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
        import psutil

        # The paths of Ray's sockets lie below this one, and may have 107 bytes at most.
        parent = tempfile.gettempdir() if len(tempfile.gettempdir()) < 20 else "/tmp"
        self._folder = tempfile.mkdtemp(prefix="hvdist-", dir=parent)
        before = set(psutil.Process().children())
        self._processes: list[psutil.Process] = []
        try:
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
                self._processes = list(set(psutil.Process().children()) - before)
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        import psutil

        processes = list(self._processes)
        for process in self._processes:
            with suppress(psutil.Error):
                processes += process.children(recursive=True)
        try:
            if ray := sys.modules.get("ray"):
                with patch.object(
                    ray._private.node.Node, "kill_all_processes", lambda *_, **__: None
                ):
                    ray.shutdown()  # only disconnects: its own orderly stop takes seconds
        finally:
            for process in processes:
                with suppress(psutil.Error):
                    process.kill()
            psutil.wait_procs(self._processes, timeout=5)
            shutil.rmtree(self._folder, ignore_errors=True)
