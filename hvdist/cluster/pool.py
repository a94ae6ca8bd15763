"""A set of like actors, which follows the work and the cluster as either grows or shrinks."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import ray
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from hvdist.actors.base import Actor, identity
from hvdist.cluster.head_link import HeadLink
from hvdist.cluster.replies import PoolMember, Reply, is_for_memory
from hvdist.cluster.resources import ClusterResources, Resources, fitting, on_node
from hvdist.cluster.sharing import Places
from hvdist.errors import ClusterError, cause_of, warn
from hvdist.runtime.interrupts import POLL_SECONDS
from hvdist.runtime.monitor import Monitor

_DEATHS = (
    ray.exceptions.RayActorError,
    ray.exceptions.OutOfMemoryError,
    ray.exceptions.ActorUnschedulableError,
)
_NO_SUCH_NODE = (ray.exceptions.TaskUnschedulableError, ray.exceptions.NodeDiedError)
_HANDSHAKE = object()
FAILED_STARTS = 3  # allowed for each actor wanted, before the pool gives up
ACTOR_IDLE_SECONDS = 7.0  # before an actor gives its cores back; starting one takes a second or two
# That work waits before an autoscaler is shown it, so short jobs start no node.
DEMAND_SECONDS = 2.0
LEAST_DEMAND = 16  # actors asked for beyond those that fit, or as many again if that is more
USUAL_TIMEOUT = 60.0  # seconds to wait for workers, where the work can also be done without them
# Without a worker, the user is told after the first of these, and again after each of the second.
NOTICE_SECONDS, REMINDER_SECONDS = 10.0, 600.0


class PoolContext(NamedTuple):
    """What the pools of one connection share."""

    link: HeadLink
    resources: ClusterResources
    timeout: float


class Pool:
    """Actors of one `kind`. `need` is each actor's resources, and `most` limits their number.

    With `checks_hosts`, it finds out for each actor that dies whether its host still lives.
    """

    def __init__(
        self,
        context: PoolContext,
        kind: type,
        setup: Any,
        need: Resources,
        most: float,
        *,
        checks_hosts: bool = False,
    ) -> None:
        self._link, self._resources, self._timeout = context
        self._class = ray.remote(kind)
        self._setup = setup
        self._need = need
        self.most = most
        self._checks_hosts = checks_hosts
        self.options: dict[str, Any] = {}
        self.members: list[PoolMember] = []
        self.idle: deque[PoolMember] = deque()
        self._calls: dict[Any, tuple[PoolMember, Any, Any]] = {}
        # Calls that the thread of the `HeadLink` has made, and that are not in `_calls` yet.
        self._arrivals: deque[tuple[Any, PoolMember, Any]] = deque()
        self._failed_starts = self._nodes_left_out = 0
        self._last_had_worker = self._satisfied = time.monotonic()
        self._counted = -math.inf
        self._room = 0
        self._capacity = 0
        self._unfit: dict[str, ClusterError] = {}  # the nodes on which an actor could not set up
        self._claim: PoolMember | None = None  # stands for the pool while it waits for its turn
        self._noticed = -math.inf
        self._last_error: BaseException | None = None

    @property
    def ready(self) -> int:
        return sum(member.pid is not None for member in self.members)

    @property
    def room(self) -> int:
        """The actors that the cluster has room for, and that are allowed."""
        if (now := time.monotonic()) - self._counted > POLL_SECONDS:
            self._counted = now
            self._room = self._resources.room(self._need, self._unfit)
            self._capacity = self._resources.capacity(self._need, self._unfit)
        return int(min(self._room, self.most))

    def want(self, actors: float) -> None:
        """Grow or shrink towards so many actors. Those without room wait, as demand on an
        autoscaler."""
        now = time.monotonic()
        allowed = float(self.room)
        is_sharing = self._resources.is_shared and self._capacity > 0
        self._keep_claim(is_sharing and not allowed and self.most > 0)
        if actors <= allowed or is_sharing or not self._resources.may_grow:
            self._satisfied = now
        elif not allowed or now - self._satisfied > DEMAND_SECONDS:
            allowed = min(self.most, allowed + max(allowed, LEAST_DEMAND))
        if len(self._resources.left_out) != self._nodes_left_out:  # that may be why they failed
            self._failed_starts = 0
            self._nodes_left_out = len(self._resources.left_out)
        wanted = min(actors, allowed)
        vacant = self._release_others_share(max(wanted, min(len(self.members), allowed)))
        while len(self.members) < wanted and self._failed_starts < FAILED_STARTS * wanted:
            self._start_one(vacant.pop() if vacant else None)
        if len(self.members) > wanted:
            waiting = [member for member in reversed(self.members) if member.pid is None]
            for member in (*waiting, *self.idle):
                is_stale = now - member.used > ACTOR_IDLE_SECONDS
                if len(self.members) > (wanted if is_stale else allowed):
                    self.dismiss(member)

    def restart_clock(self) -> None:
        self._last_had_worker = self._satisfied = time.monotonic()
        self._failed_starts = 0

    def call(self, tag: Any, method: str, *arguments: Any) -> PoolMember:
        with self._link.open():
            member = self.idle.popleft()
            self._calls[getattr(member.actor, method).remote(*arguments)] = member, tag, None
        return member

    def call_on(self, member: PoolMember, tag: Any, method: str, *arguments: Any) -> None:
        """Call an actor that takes several calls at once, and answers each with an attachment."""
        with self._link.open():
            remote = getattr(member.actor, method).options(num_returns=2)
            result, attached = remote.remote(*arguments)
        self._calls[result] = member, tag, attached

    def replies(self, *others: "Pool") -> list[Reply]:
        """What has arrived, from this pool and `others`, after a short wait at most."""
        owners = {result: pool for pool in (self, *others) for result in pool.open_calls()}
        with self._link.open():
            ready, rest = ray.wait([*owners], timeout=POLL_SECONDS) if owners else ([], [])
            if ready and len(rest) > 2:
                ready += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
            replies = [reply for result in ready if (reply := owners[result].take_in(result))]
        if not owners:
            time.sleep(POLL_SECONDS / 5)
        return replies

    def open_calls(self) -> list[Any]:
        while self._arrivals:
            result, member, tag = self._arrivals.popleft()
            if isinstance(result, Exception) and not self._link.lost:
                self.dismiss(member)
                raise ClusterError(f"Ray refused to start a worker: {result}")
            if not self._link.lost and (tag is not _HANDSHAKE or member in self.members):
                self._calls[result] = member, tag, None
        return [*self._calls]

    def require_members(self, monitor: Monitor | None = None, patience: float = math.inf) -> None:
        """Raise if no actor will start, or if none has been ready for too long.

        That is the connection's timeout, or `patience` if it has none. Meanwhile `monitor` says
        what is being waited for.
        """
        self._resources.report()
        now = time.monotonic()
        timeout = patience if self._timeout == math.inf else self._timeout
        if self.idle or self.ready:
            self._last_had_worker = now
            self._noticed = -math.inf
            return
        if self._failed_starts and not self.members and self._claim is None:
            cause = "are killed for lack of memory" if is_for_memory(self._last_error) else "die"
            raise ClusterError(f"the cluster's workers {cause} as they start: {self._last_error}")
        if now - self._last_had_worker > timeout and self._claim is None:  # a turn is sure to come
            self._link.require_head()
            wanted = self._resources.shortage(self._need)
            raise ClusterError(f"no worker was ready within {timeout:g} s. It needs {wanted}")
        if monitor and now > max(
            self._last_had_worker + NOTICE_SECONDS, self._noticed + REMINDER_SECONDS
        ):
            self._noticed = now
            how_long = "" if timeout == math.inf else f" up to {timeout:g} s"
            monitor.say(f"waiting{how_long} for {self._resources.shortage(self._need)}")

    def dismiss(self, member: PoolMember) -> None:
        """End an actor. Its open calls come back as lost."""
        if member in self.members:
            self.members.remove(member)
            self.idle = deque(other for other in self.idle if other is not member)
            self._end(member)

    def abandon(self) -> None:
        """Forget all open calls, end the actors that are busy with them, and withdraw demand."""
        for result, (member, tag, _) in list(self._calls.items()):
            if tag is not _HANDSHAKE:
                del self._calls[result]
                self.dismiss(member)
        self.withdraw_demand()

    def withdraw_demand(self) -> None:
        self._keep_claim(False)
        for member in self.members[::-1]:
            if member.pid is None and len(self.members) > self.room:
                self.dismiss(member)

    def close(self) -> None:
        for member in self.members[::-1]:  # those that wait go first, or they would start
            self.dismiss(member)
        self._keep_claim(False)
        self._calls.clear()

    def take_in(self, result: Any) -> Reply | None:
        member, tag, attached = self._calls.pop(result)
        try:
            reply = Reply(self, member, tag, ray.get(result), attachment=attached)
        except ray.exceptions.RayError as error:
            if isinstance(tag, Reply):
                return self._with_host(tag) if isinstance(error, _NO_SUCH_NODE) else tag
            cause = getattr(error, "cause", None) or error
            died = isinstance(error, _DEATHS) and not isinstance(error, ray.exceptions.RayTaskError)
            lost = died or isinstance(cause, (*_DEATHS, ray.exceptions.ObjectLostError))
            reply = Reply(self, member, tag, error=cause, lost=lost)
            if died:
                if tag is _HANDSHAKE and member in self.members:
                    self._failed_starts += 1
                if is_for_memory(error) and not is_for_memory(self._last_error):
                    where = self._resources.name_of(member.node) if member.node else "its node"
                    warn(f"a worker was killed because {where} ran out of memory; use fewer")
                self._last_error = error
                self.dismiss(member)
            if lost and self._checks_hosts and member.node is not None:
                self._later(partial(self._resources.ask_version, member.node), member, reply)
                return None
        if isinstance(tag, Reply):
            return tag
        member.used = time.monotonic()
        if tag is _HANDSHAKE:
            self._on_handshake(reply)
            return None
        if member in self.members and member not in self.idle:
            self.idle.append(member)
        return reply

    def _with_host(self, reply: Reply) -> Reply:
        for member in [other for other in self.members if other.node == reply.member.node]:
            self.dismiss(member)
        return reply._replace(with_host=True)

    def _later(self, call: Callable[[], Any], member: PoolMember, tag: Any) -> None:
        def request() -> None:
            try:
                self._arrivals.append((call(), member, tag))
            except Exception as error:
                self._arrivals.append((error, member, tag))

        self._link.send(request)

    def _end(self, member: PoolMember) -> None:
        self._link.send(lambda: member.actor is None or ray.kill(member.actor))

    def _keep_claim(self, is_wanted: bool) -> None:
        """Hold our claim by an actor with no cores. A real one would take any core that came
        free."""
        if is_wanted and self._claim is None:
            claim = self._claim = PoolMember(uses_callers_core=False)
            named = ray.remote(Actor).options(num_cpus=0, **self._resources.name_for(self._need))
            self._link.send(lambda: setattr(claim, "actor", named.remote()))
        elif not is_wanted and self._claim is not None:
            self._end(self._claim)
            self._claim = None
            self._last_had_worker = time.monotonic()

    def _release_others_share(self, actors: float) -> list[str]:
        """End the idle actors on nodes that are others' share. Returns our own vacant places."""
        places: Places | None = None if self._unfit else self._resources.places(self._need, actors)
        if places is None:
            return []
        held = Counter(member.node or "" for member in self.members)
        for member in (*(m for m in self.members if m.pid is None), *self.idle):
            if held[node := member.node or ""] > places[node]:
                held[node] -= 1
                self.dismiss(member)
        return [*(places - held).elements()]

    def _start_one(self, node: str | None) -> None:
        resources = self._resources
        lent = sum(member.uses_callers_core for member in self.members)
        uses_callers_core = not self._need.get("GPU") and lent < fitting(resources.own, self._need)
        member = PoolMember(uses_callers_core and resources.own_node not in self._unfit, node)
        options = {"num_cpus": self._need.get("CPU", 0), "num_gpus": self._need.get("GPU", 0)}
        place: dict[str, Any]
        if member.uses_callers_core:
            place = {"num_cpus": 0, "scheduling_strategy": on_node(resources.own_node)}
        elif resources.group is not None:
            place = {"scheduling_strategy": PlacementGroupSchedulingStrategy(resources.group)}
        else:
            place = resources.name_for(self._need) | {"scheduling_strategy": "DEFAULT"}
            if node is not None:
                place["scheduling_strategy"] = on_node(node)
            elif avoided := resources.left_out | self._unfit:
                place["label_selector"] = {"ray.io/node-id": f"!in({','.join(avoided)})"}

        def start() -> Any:
            if member in self.members:
                member.actor = self._class.options(**self.options | options | place).remote()
                with self._link.open():
                    if self._setup is not None and not isinstance(self._setup, ray.ObjectRef):
                        self._setup = ray.put(self._setup)  # or each call would store a copy
                    return member.actor.handshake.remote(identity(), self._setup)
            return None

        self.members.append(member)
        self._later(start, member, _HANDSHAKE)

    def _on_handshake(self, reply: Reply) -> None:
        member = reply.member
        if member not in self.members:
            return
        if reply.error is not None:
            self.dismiss(member)
            raise ClusterError(f"a worker could not set up: {cause_of(reply.error)}")
        found, pid, node, fault = reply.value
        if found != identity():
            self.dismiss(member)
            self._resources.leave_out(node, found)
        elif fault is not None:
            self.dismiss(member)
            self._leave_out(node, fault)
        else:
            member.pid = pid
            member.node = node
            self._failed_starts = 0
            self.idle.append(member)

    def _leave_out(self, node: str, fault: str) -> None:
        """Leave a node out of this pool alone, since it may well serve another problem."""
        if node in self._unfit:
            return
        error = ClusterError(
            f"a worker on {self._resources.name_of(node)} could not set up: {fault}"
        )
        self._unfit = self._unfit | {node: error}
        self._counted = -math.inf
        if self._resources.group or not self._resources.capacity(self._need, self._unfit):
            raise error
        warn(f"{error}. That node is left out")
        for member in [member for member in self.members if member.pid is None]:
            self.dismiss(member)  # it may be waiting for that node
