"""All that hvdist uses of Ray's private parts. pyproject.toml bounds Ray's version for it."""

import atexit
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any
from unittest.mock import patch

from hvdist.errors import ClusterError

_MULTI_NODE_VARIABLE = (
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"  # despite its name, it works on Linux too
)
_LOOPBACK = {
    _MULTI_NODE_VARIABLE: "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
}
_SET_BY_RAY = ("PYTHONBREAKPOINT", "RAY_CLIENT_MODE")
_LISTENERS = ("gcs_error_subscriber", "gcs_log_subscriber", "listener_thread", "logger_thread")
LEAVING_SECONDS = 10.0  # to wait at exit for a disconnection from a lost head, which may never end
_leaving: list[threading.Thread] = []


def _private(module: str) -> Any:
    """One of Ray's modules. Ray must not be imported before its environment is set."""
    return import_module(f"ray.{module}")


def _nothing(*_: object, **__: object) -> None:
    pass


@contextmanager
def environment(settings: Mapping[str, str | None]) -> Iterator[None]:
    """Set variables while starting or joining Ray (None unsets), and then restore the caller's."""
    earlier = {name: os.environ.get(name) for name in (*settings, *_SET_BY_RAY)}
    _set(settings)
    try:
        yield
    finally:
        _set(earlier)


def _set(settings: Mapping[str, str | None]) -> None:
    for name, value in settings.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextmanager
def contacting_nothing() -> Iterator[None]:
    """Keep a Ray that starts within the block off the network.

    Left to itself, Ray finds its address by way of a public DNS server, listens on every interface,
    reports usage, and probes the clouds' metadata addresses.
    """
    usual_reach = os.environ.get(_MULTI_NODE_VARIABLE, str(sys.platform == "linux")).lower() in (
        "1",
        "true",
    )
    with environment(_LOOPBACK):
        constants = _private("_private.ray_constants")
        node = _private("_private.node").Node
        if not (hasattr(constants, "ENABLE_RAY_CLUSTER") and hasattr(node, "start_api_server")):
            raise ClusterError(
                f"Ray {sys.modules['ray'].__version__} cannot be kept off the network, so no local "
                f"one is started: install ray==2.61.*, or start your own and join it with 'auto'"
            )
        constants.ENABLE_RAY_CLUSTER = False  # it was read when Ray was first imported
        try:
            # No setting stops this server from probing metadata addresses, even with no dashboard.
            with patch.object(node, "start_api_server", _nothing):
                yield
        finally:
            constants.ENABLE_RAY_CLUSTER = usual_reach


@cache
def divert_notices() -> None:
    """Send Ray's news of lost nodes and waiting actors to standard error from now on.

    On standard output it would pass for a result. What a user's own tasks print stays there.
    """
    module = _private("_private.worker")
    usual = module.print_to_stdstream

    def diverting(data: dict[str, Any], *rest: Any, **options: Any) -> None:
        is_notice = data.get("pid") in ("raylet", "autoscaler")
        usual(data | {"is_err": True} if is_notice else data, *rest, **options)

    module.print_to_stdstream = diverting


def read_settings_again() -> None:
    """Ray reads its settings and its token once, and this connection may need others."""
    _private("_raylet").Config().initialize("")
    _private("_raylet").AuthenticationTokenLoader.instance().reset_cache()


def require_token() -> None:
    """Raise at once, if authentication is on and there is no token."""
    setup = _private("_private.authentication.authentication_token_setup")
    setup.ensure_token_if_auth_enabled(create_token_if_missing=False)


def is_worker() -> bool:
    """Whether this is one of Ray's tasks or actors, and not a driver."""
    ray = sys.modules["ray"]
    return bool(ray.get_runtime_context().worker.mode == ray.WORKER_MODE)


def last_started_address() -> str | None:
    return _private("_private.services").find_bootstrap_address(None)


def nodes_at(address: str, seconds: float) -> list[tuple[str, str]]:
    """Each node's address and socket, without joining."""
    client = _private("_raylet").GcsClient(address=address)
    nodes = client.get_all_node_info(timeout=seconds).values()
    return [(node.node_manager_address, node.raylet_socket_name) for node in nodes]


def disconnect_only() -> None:
    """Disconnect without Ray's orderly stop, which takes seconds. The caller ends its processes."""
    with patch.object(_private("_private.node").Node, "kill_all_processes", _nothing):
        sys.modules["ray"].shutdown()


def stop_reporting_exceptions() -> None:
    """Ray tells its head of an uncaught exception before it is shown, and would wait for that."""
    if str(getattr(sys.excepthook, "__module__", "")).startswith("ray."):
        sys.excepthook = _private("_private.worker").normal_excepthook


def leave_without_head() -> None:
    """Disconnect before Ray ends this process, which it does a while after losing its head."""
    ray = sys.modules["ray"]
    worker = _private("_private.worker").global_worker
    for name in _LISTENERS:  # closing these would wait for the head
        vars(worker).pop(name, None)
    atexit.unregister(ray.shutdown)
    _leaving.append(threading.Thread(target=ray.shutdown, daemon=True, name="hvdist"))
    _leaving[-1].start()


@atexit.register
def finish_leaving() -> None:
    while _leaving:
        _leaving.pop().join(LEAVING_SECONDS)
