"""Joining a running Ray cluster, with a clear error in place of every way that it could hang."""

import ipaddress
import os
import socket
from contextlib import nullcontext
from typing import Any

from hvdist.actors.identity import identity, other_version
from hvdist.cluster.embedded import QUIET, forget_token, on_loopback
from hvdist.errors import ClusterError, TimeLimitError
from hvdist.watch import Watch

ANSWER_SECONDS = 10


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


def _node_addresses(address: str) -> list[str]:
    from ray._raylet import GcsClient

    nodes: Any = GcsClient(address=address).get_all_node_info(timeout=ANSWER_SECONDS)
    return [node.node_manager_address for node in nodes.values()]


def join(address: str, timeout: float) -> None:
    if address == "auto":
        from ray._private.services import find_bootstrap_address

        address = os.environ.get("RAY_ADDRESS", "auto")
        address = find_bootstrap_address(None) if address == "auto" else address
        if not address:
            raise ClusterError("no Ray cluster runs on this machine; give its head's HOST:PORT")
    seconds = min(timeout, ANSWER_SECONDS)
    try:
        socket.create_connection(_host_and_port(address), seconds).close()
    except OSError as error:
        raise ClusterError(
            f"cannot reach a Ray cluster at {address}: {error.strerror or error}"
        ) from None

    import ray
    from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled

    forget_token()
    try:
        ensure_token_if_auth_enabled(create_token_if_missing=False)
        nodes = Watch("", time_limit=seconds).wait_for(lambda: _node_addresses(address))
        # A cluster that lives on loopback can only be joined from there.
        with on_loopback() if all(map(_is_loopback, nodes)) else nullcontext():
            ray.init(address=address, **QUIET)
    except ray.exceptions.AuthenticationError:
        raise ClusterError(
            f"the cluster at {address} needs its token, and ours is wrong or missing: "
            f"set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH"
        ) from None
    except TimeLimitError:
        raise ClusterError(
            f"{address} did not answer as a Ray cluster within {seconds:g} s"
        ) from None
    except (ConnectionError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        raise ClusterError(
            f"cannot join the cluster at {address}: {' '.join(str(error).split())}"
        ) from None


def check_nodes(timeout: float) -> None:
    """Raise if a node that could work has another hvdist, or none."""
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    def installed() -> str:  # nested, so that it travels by value to nodes without hvdist
        try:
            from hvdist.actors.identity import identity
        except ImportError as error:
            return f"that cannot be imported ({error})"
        return identity()

    ask = ray.remote(num_cpus=0, max_retries=0)(installed)
    asked = {
        ask.options(
            scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
        ).remote(): node
        for node in ray.nodes()
        if node["Alive"] and (node["Resources"].get("CPU") or node["Resources"].get("GPU"))
    }
    ready, _ = ray.wait(list(asked), num_returns=len(asked), timeout=timeout) if asked else ([], [])
    for answer in ready:
        try:
            found = ray.get(answer)
        except ray.exceptions.RayError:
            continue  # a node that is going down; actors are checked again as they start
        if found != identity():
            raise other_version(f"node {asked[answer]['NodeManagerAddress']}", found)
