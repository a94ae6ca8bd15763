"""Joining a running Ray cluster, with a clear error in place of every way that it could hang."""

import ipaddress
import os
import socket
import subprocess
import sys
from contextlib import nullcontext, suppress

import psutil

from hvdist.cluster import ray_internals
from hvdist.cluster.embedded import (
    AUTH_MODE,
    FOLDER_PREFIX,
    QUIET,
    on_loopback,
    with_token_by_default,
)
from hvdist.errors import ClusterError, TimeLimitError
from hvdist.runtime.monitor import Monitor

HEAD_ANSWER_SECONDS = 10  # a healthy head answers within a fraction of this
# Otherwise Ray ends this process a minute after it misses its head.
_OUTLIVE_THE_HEAD = {"RAY_gcs_rpc_server_reconnect_timeout_s": str(10**9)}


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _host_and_port(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if "://" in address or not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise ValueError(
            f"a cluster's address is 'local', 'auto' or HOST:PORT of its head node, not {address!r}"
        )
    return host.strip("[]"), int(port)


def _heads_of_own_nodes() -> list[str]:
    """The heads of this user's running nodes, apart from those that hvdist started for itself.

    They are found by their processes, since a node started with --temp-dir leaves no note behind.
    """
    heads = set()
    user = psutil.Process().username()
    for process in psutil.process_iter(["name", "username", "cmdline"]):
        about = process.info
        if (about["name"] or "").startswith("raylet") and about["username"] == user:
            options = dict(word.partition("=")[::2] for word in about["cmdline"] or ())
            if not os.path.basename(options.get("--temp_dir", "")).startswith(FOLDER_PREFIX):
                heads.add(options.get("--gcs-address", ""))
    return sorted(heads - {""})


def _found_address() -> str:
    if (address := os.environ.get("RAY_ADDRESS") or "auto") != "auto":
        return address
    heads = _heads_of_own_nodes()
    noted = ray_internals.last_started_address()
    if noted and (noted in heads or len(heads) != 1):
        return noted
    if len(heads) == 1:
        return heads[0]
    found = f"several Ray clusters run here ({', '.join(heads)})" if heads else ""
    raise ClusterError(
        f"{found or 'no Ray cluster runs on this machine'}; give its head's HOST:PORT"
    )


def _answers_without_token(address: str) -> bool:
    """Try it in another process, since Ray settles its mode of authentication as it is loaded."""
    code = f"import sys, {ray_internals.__name__} as h; sys.exit(not h.nodes_at(sys.argv[1], 3))"
    plain = os.environ | {AUTH_MODE: "disabled"}
    with suppress(subprocess.TimeoutExpired):
        command = [sys.executable, "-c", code, address]
        ended = subprocess.run(command, env=plain, capture_output=True, timeout=HEAD_ANSWER_SECONDS)
        return ended.returncode == 0
    return False


def join(address: str, timeout: float) -> None:
    with ray_internals.environment(_OUTLIVE_THE_HEAD | with_token_by_default()):
        _join(_found_address() if address == "auto" else address, min(timeout, HEAD_ANSWER_SECONDS))


def _join(address: str, seconds: float) -> None:
    try:
        socket.create_connection(_host_and_port(address), seconds).close()
    except OSError as error:
        raise ClusterError(
            f"cannot reach a Ray cluster at {address}: {error.strerror or error}"
        ) from None

    import ray

    ray_internals.read_settings_again()
    try:
        ray_internals.require_token()
        nodes = Monitor("", time_limit=seconds).wait_for(
            lambda: ray_internals.nodes_at(address, seconds)
        )
        if nodes and not any("://" in path or os.path.exists(path) for _, path in nodes):
            raise ClusterError(
                f"this machine is not a node of the cluster at {address}: run hvdist on one, or "
                f"make it one with `ray start --address={address} --num-cpus=0`"
            )
        # A cluster that lives on loopback can only be joined from there.
        hosts = [host for host, _ in nodes] if nodes else [_host_and_port(address)[0]]
        with on_loopback() if all(map(_is_loopback, hosts)) else nullcontext():
            ray_internals.divert_notices()
            ray.init(address=address, **QUIET)
    except ray.exceptions.AuthenticationError:
        if _answers_without_token(address):
            raise ClusterError(
                f"the cluster at {address} has authentication off, and hvdist has it on: "
                f"to join it all the same, set RAY_AUTH_MODE=disabled"
            ) from None
        raise ClusterError(
            f"the cluster at {address} needs its token, and ours is wrong or missing: "
            f"set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH, and leave RAY_AUTH_MODE unset"
        ) from None
    except ClusterError:
        raise
    except TimeLimitError:
        raise ClusterError(
            f"{address} did not answer as a Ray cluster within {seconds:g} s"
        ) from None
    except (ConnectionError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        raise ClusterError(
            f"cannot join the cluster at {address}: {' '.join(str(error).split())}"
        ) from None
