"""What a cluster has just now, and how much of it this process may take."""

import inspect
import secrets
import threading
from collections import Counter
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from hvdist.actors.identity import identity, other_version
from hvdist.cluster import hooks
from hvdist.errors import ClusterError, warn

NAMESPACE = "hvdist"
_DRIVER = secrets.token_hex(6)
Resources = dict[str, float]


def on_node(node: str) -> Any:
    return NodeAffinitySchedulingStrategy(node, soft=False)


def fitting(offer: Resources, need: Resources) -> int:
    return min(int(offer.get(name, 0) // amount) for name, amount in need.items() if amount)


def _version_task() -> Any:
    def installed() -> str:  # nested, so that it travels by value to nodes without hvdist
        try:
            from hvdist.actors.identity import identity
        except ImportError as error:
            return f"that cannot be imported ({error})"
        return identity()

    return ray.remote(num_cpus=0, max_retries=2)(installed)


class Census:
    """Within a task or an actor, its own cores are lent out while it waits. Within a placement
    group that captures its children, as Tune's trials do, the group is all there is."""

    def __init__(self, is_embedded: bool) -> None:
        context = ray.get_runtime_context()
        is_worker = hooks.is_worker()
        self.own: Resources = context.get_assigned_resources() if is_worker else {}
        self.own_node: str = context.get_node_id()
        captured = is_worker and context.should_capture_child_tasks_in_placement_group
        self.group = ray.util.get_current_placement_group() if captured else None
        self._bundles: list[Resources] = self.group.bundle_specs if self.group else []
        self._is_embedded, self._task = is_embedded, _version_task()
        self._nodes: dict[str, Any] = {}
        self._asked: dict[str, Any] = {}  # by node: a reference to its answer, or None once read
        self.left_out: dict[str, ClusterError] = {}
        self._news: list[ClusterError] = []
        self._leaving_out = threading.Lock()  # the link's thread does so, and so do callers
        self._others: Counter[str] = Counter()  # the cores that other drivers hold or wait for

    @property
    def may_grow(self) -> bool:
        """Whether to ask for more than there is, for an autoscaler to see."""
        return not (self._is_embedded or self.group or self._others)

    @property
    def is_shared(self) -> bool:
        return bool(self._others)

    @property
    def is_taken(self) -> bool:
        return bool(self._nodes)

    @property
    def is_settled(self) -> bool:
        return self.is_taken and not any(self._asked.get(node) for node in self._nodes)

    def offers(self) -> list[Resources]:
        nodes = self._nodes.items()
        return self._bundles or [about["Resources"] for n, about in nodes if n not in self.left_out]

    def room(self, need: Resources) -> int:
        """For so many actors. Drivers that all want more get equal shares of the cores."""
        count = sum(fitting(offer, need) for offer in self.offers())
        if need.get("GPU"):
            return max(0, count - int(self.own.get("GPU", 0)))
        if others := self._others:
            count = max(-(-count // (len(others) + 1)), count - int(others.total() // need["CPU"]))
        return count

    def name_for(self, need: Resources) -> dict[str, Any]:
        """An actor's name tells other drivers of its claim, and goes when it or its driver does."""
        name = f"{_DRIVER}/{int(need.get('CPU', 0))}/{secrets.token_hex(6)}"
        return {} if self._is_embedded else {"name": name, "namespace": NAMESPACE}

    def ask_version(self, node: str) -> Any:
        return self._task.options(scheduling_strategy=on_node(node)).remote()

    def leave_out(self, node: str, found: str) -> None:
        address = self._nodes.get(node, {}).get("NodeManagerAddress", node[:8])
        with self._leaving_out:
            if node not in self.left_out:
                # A new dict, since other threads may be going through the old one.
                self.left_out = self.left_out | {node: other_version(f"node {address}", found)}
                self._news.append(self.left_out[node])

    def report(self) -> None:
        """Warn of nodes that were left out, or raise if no other can work."""
        if self.left_out and not any(o.get("CPU") or o.get("GPU") for o in self.offers()):
            raise next(iter(self.left_out.values()))
        with self._leaving_out:
            news, self._news = self._news, []
        for error in news:
            warn(f"{error}. It is left out")

    def take(self) -> None:
        """This asks the head, and so belongs on the link's thread."""
        # First a call that gives up in time. Bare, since its wrapper starts a Ray if there is none.
        named = inspect.unwrap(ray.util.list_named_actors)(all_namespaces=True)
        others: Counter[str] = Counter()
        for actor in named if self.group is None else ():
            driver, _, rest = actor["name"].partition("/")
            cores = rest.partition("/")[0]
            if actor["namespace"] == NAMESPACE and driver != _DRIVER and cores.isdecimal():
                others[driver] += int(cores)
        nodes = {node["NodeID"]: node for node in ray.nodes() if node["Alive"]}
        for node, about in nodes.items() if not (self._is_embedded or self.group) else ():
            if node not in self._asked and about["Resources"].keys() & {"CPU", "GPU"}:
                self._asked[node] = self.ask_version(node)
        self._others, self._nodes = +others, nodes
        self._read_versions()

    def _read_versions(self) -> None:
        waiting = {answer: node for node, answer in self._asked.items() if answer}
        for answer in (
            ray.wait([*waiting], num_returns=len(waiting), timeout=0)[0] if waiting else ()
        ):
            try:
                if (found := ray.get(answer)) != identity():
                    self.leave_out(waiting[answer], found)
            except ray.exceptions.RayError:
                pass  # a node that is going down; actors are checked again as they start
            self._asked[waiting[answer]] = None
