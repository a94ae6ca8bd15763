"""A cluster's resources as they are now, and how much of them this process may take."""

import inspect
import math
import secrets
import threading
import time
from collections import Counter
from collections.abc import Collection
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from hvdist.actors.base import identity, other_version
from hvdist.cluster import ray_internals
from hvdist.cluster.sharing import TURN_SECONDS, Claim, Places, shares
from hvdist.errors import ClusterError, warn
from hvdist.runtime.notes import plural

NAMESPACE = "hvdist"
_DRIVER = secrets.token_hex(6)
Resources = dict[str, float]


def on_node(node: str) -> Any:
    return NodeAffinitySchedulingStrategy(node, soft=False)


def fitting(offer: Resources, need: Resources) -> int:
    """How many actors with this `need` fit into a node's `offer`."""
    return min(int(offer.get(name, 0) // amount) for name, amount in need.items() if amount)


def _in_words(need: Resources) -> str:
    cores = int(need.get("CPU", 0))
    parts = [plural(cores, "core")] if cores else []
    if "GPU" in need:
        parts.append("a GPU")
    return " and ".join(parts)


def _version_task() -> Any:
    def installed() -> str:  # nested, so that it travels by value to nodes without hvdist
        try:
            from hvdist.actors.base import identity
        except ImportError as error:
            return f"that cannot be imported ({error})"
        return identity()

    return ray.remote(num_cpus=0, max_retries=2)(installed)


class ClusterResources:
    """The nodes of a cluster, and the claims of other drivers on them.

    Within a Ray task or actor, its own cores are lent out while it waits. Within a placement group
    that captures its children, as Tune's trials do, the group is all that there is.
    """

    def __init__(self, is_embedded: bool) -> None:
        context = ray.get_runtime_context()
        is_worker = ray_internals.is_worker()
        self.own: Resources = context.get_assigned_resources() if is_worker else {}
        self.own_node: str = context.get_node_id()
        captured = is_worker and context.should_capture_child_tasks_in_placement_group
        self.group = ray.util.get_current_placement_group() if captured else None
        self._bundles: list[Resources] = self.group.bundle_specs if self.group else []
        self._is_embedded = is_embedded
        self._task = _version_task()
        self._nodes: dict[str, Any] = {}
        self._asked: dict[str, Any] = {}  # by node: a reference to its answer, or None once read
        self.left_out: dict[str, ClusterError] = {}
        self._unreported: list[ClusterError] = []
        self._leaving_out = threading.Lock()  # the link's thread does so, and so do callers
        self._others: tuple[Claim, ...] = ()

    @property
    def may_grow(self) -> bool:
        """Whether an autoscaler could add nodes."""
        return not (self._is_embedded or self.group)

    @property
    def is_shared(self) -> bool:
        return bool(self._others)

    @property
    def is_surveyed(self) -> bool:
        return bool(self._nodes)

    @property
    def is_settled(self) -> bool:
        return self.is_surveyed and not any(self._asked.get(node) for node in self._nodes)

    def offers(self, without: Collection[str] = ()) -> list[Resources]:
        return self._bundles or [*self._usable(without).values()]

    def capacity(self, need: Resources, without: Collection[str] = ()) -> int:
        """How many such actors would fit if nobody else were there."""
        return sum(fitting(offer, need) for offer in self.offers(without))

    def room(self, need: Resources, without: Collection[str] = ()) -> int:
        """How many such actors we may have. Drivers that all want more get equal shares of
        cores."""
        count = self.capacity(need, without)
        if need.get("GPU"):
            return max(0, count - int(self.own.get("GPU", 0)))
        return min(count, self._share(need, math.inf).total()) if self._others else count

    def places(self, need: Resources, actors: float) -> Places | None:
        """The nodes on which so many actors belong, or None if anywhere will do.

        It matters beside actors of another size, since cores that are given up on several nodes
        make no room for a large actor.
        """
        sizes = {claim.cores for claim in self._others}
        if need.get("GPU") or self.own or sizes <= {need["CPU"]} or not self.capacity(need):
            return None
        return self._share(need, actors)

    def shortage(self, need: Resources) -> str:
        """What a pool that has no actor is waiting for, and why."""
        largest = max((offer.get("CPU", 0) for offer in self.offers()), default=0)
        if not largest:
            why = "the cluster has no node with cores yet"
        elif not self.capacity(need):
            has_gpus = any(offer.get("GPU") for offer in self.offers())
            lack = "no GPU" if "GPU" in need and not has_gpus else "no such node"
            why = f"the cluster has {lack} yet, and the largest offers {largest:g} cores"
        elif self._others:
            why = "another hvdist is using the cluster, and gives way as its calls end"
        else:
            why = "the cluster's resources are taken, or it is slow to start one"
        return f"a worker with {_in_words(need)}: {why}"

    def name_of(self, node: str) -> str:
        about = self._nodes.get(node, {})
        host, address = about.get("NodeManagerHostname"), about.get("NodeManagerAddress", node[:8])
        return f"node {host} ({address})" if host and host != address else f"node {address}"

    def name_for(self, need: Resources) -> dict[str, Any]:
        """Options that name an actor. The name shows our claim to other drivers while it lives.

        An actor that waits for a GPU which is not there claims no cores.
        """
        cores = 0 if need.get("GPU") and not self.capacity(need) else int(need.get("CPU", 0))
        name = f"{_DRIVER}/{cores}/{secrets.token_hex(6)}"
        return {} if self._is_embedded else {"name": name, "namespace": NAMESPACE}

    def ask_version(self, node: str) -> Any:
        return self._task.options(scheduling_strategy=on_node(node)).remote()

    def leave_out(self, node: str, found: str) -> None:
        with self._leaving_out:
            if node not in self.left_out:
                # A new dict, since other threads may be going through the old one.
                self.left_out = self.left_out | {node: other_version(self.name_of(node), found)}
                self._unreported.append(self.left_out[node])

    def report(self) -> None:
        """Warn of nodes that were left out, or raise if no other can work."""
        if self.left_out and not any(o.get("CPU") or o.get("GPU") for o in self.offers()):
            raise next(iter(self.left_out.values()))
        with self._leaving_out:
            news = self._unreported
            self._unreported = []
        for error in news:
            warn(f"{error}. It is left out")

    def survey(self) -> None:
        """Ask the head about nodes and other drivers. Call this only on the `HeadLink`'s thread."""
        # First a call that gives up in time. Bare, since its wrapper starts a Ray if there is none.
        named = inspect.unwrap(ray.util.list_named_actors)(all_namespaces=True)
        others: Counter[tuple[str, int]] = Counter()
        if self.group is not None:  # its resources are ours alone
            named = []
        for actor in named:
            driver, _, rest = actor["name"].partition("/")
            cores = rest.partition("/")[0]
            if actor["namespace"] == NAMESPACE and driver != _DRIVER and cores.isdecimal():
                others[driver, int(cores)] += 1
        nodes = {node["NodeID"]: node for node in ray.nodes() if node["Alive"]}
        if self.may_grow:
            for node, about in nodes.items():
                if node not in self._asked and about["Resources"].keys() & {"CPU", "GPU"}:
                    self._asked[node] = self.ask_version(node)
        claims = (Claim(driver, cores, count) for (driver, cores), count in others.items() if cores)
        self._others = tuple(sorted(claims))
        self._nodes = nodes
        self._read_versions()

    def _usable(self, without: Collection[str] = ()) -> dict[str, Resources]:
        return {
            node: about["Resources"]
            for node, about in self._nodes.items()
            if node not in self.left_out and node not in without
        }

    def _share(self, need: Resources, actors: float) -> Places:
        nodes = tuple((node, int(offer.get("CPU", 0))) for node, offer in self._usable().items())
        own = Claim(_DRIVER, int(need["CPU"]), actors)
        return shares(nodes, (own, *self._others), int(time.time() // TURN_SECONDS))[own]

    def _read_versions(self) -> None:
        waiting = {answer: node for node, answer in self._asked.items() if answer}
        if not waiting:
            return
        for answer in ray.wait([*waiting], num_returns=len(waiting), timeout=0)[0]:
            try:
                if (found := ray.get(answer)) != identity():
                    self.leave_out(waiting[answer], found)
            except ray.exceptions.RayError:
                pass  # a node that is going down; actors are checked again as they start
            self._asked[waiting[answer]] = None
