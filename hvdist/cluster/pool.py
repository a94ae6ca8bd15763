"""A set of like actors, which follows the work and the cluster as either grows or shrinks."""

import math
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import ray
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from hvdist.actors.identity import identity
from hvdist.cluster.census import Census, Resources, fitting, on_node
from hvdist.cluster.link import Link
from hvdist.errors import ClusterError
from hvdist.watch import POLL_SECONDS

_DEATHS = (
    ray.exceptions.RayActorError,
    ray.exceptions.OutOfMemoryError,
    ray.exceptions.ActorUnschedulableError,
)
_NO_SUCH_NODE = (ray.exceptions.TaskUnschedulableError, ray.exceptions.NodeDiedError)
_HELLO = object()
FAILED_STARTS = 3  # for each actor wanted
IDLE_SECONDS = 7.0  # after which an actor gives its cores back; starting one takes a second or two
DEMAND_SECONDS = 2.0  # that work waits, before an autoscaler is shown it
LEAST_DEMAND = 16  # actors asked for beyond those that fit, or as many again if that is more


class Member:
    def __init__(self, is_lent: bool) -> None:
        self.is_lent = is_lent  # it works on a core of the caller's own
        self.actor: Any = None
        self.pid: int | None = None  # these are known once it has said hello
        self.node: str | None = None
        self.used = time.monotonic()


class Reply(NamedTuple):
    pool: "Pool"
    member: Member
    tag: Any
    value: Any = None
    error: BaseException | None = None
    lost: bool = False  # the error is the loss of an actor or of its data, not a fault in the call
    attachment: Any = None  # a reference to the second of two results
    with_host: bool = False  # its whole host was lost, so the call is not to blame


class Hiring(NamedTuple):
    """What the pools of one connection share."""

    link: Link
    census: Census
    timeout: float


class Pool:
    """`need` is each actor's resources, and `most` limits their number. A pool that is `blaming`
    finds out, for each actor that dies, whether its host still lives."""

    def __init__(
        self,
        hiring: Hiring,
        kind: type,
        setup: Any,
        need: Resources,
        most: float,
        *,
        blaming: bool = False,
    ) -> None:
        self._link, self._census, self._timeout = hiring
        self._class, self._setup, self._need = ray.remote(kind), setup, need
        self.most, self._blaming = most, blaming
        self.options: dict[str, Any] = {}
        self.members: list[Member] = []
        self.idle: deque[Member] = deque()
        self._calls: dict[Any, tuple[Member, Any, Any]] = {}
        self._arrivals: deque[tuple[Any, Member, Any]] = deque()  # calls made on the link's thread
        self._failed_starts = self._nodes_left_out = 0
        self._staffed = self._satisfied = time.monotonic()
        self._counted, self._room = -math.inf, 0
        self._last_error: BaseException | None = None

    @property
    def ready(self) -> int:
        return sum(member.pid is not None for member in self.members)

    @property
    def room(self) -> int:
        """The actors that the cluster has room for, and that are allowed."""
        if (now := time.monotonic()) - self._counted > POLL_SECONDS:
            self._counted, self._room = now, self._census.room(self._need)
        return int(min(self._room, self.most))

    def want(self, actors: float) -> None:
        """There is work for so many just now. Those that have no room yet wait, as demand."""
        now, allowed = time.monotonic(), float(self.room)
        if actors <= allowed or not self._census.may_grow:
            self._satisfied = now
        elif not allowed or now - self._satisfied > DEMAND_SECONDS:
            allowed = min(self.most, allowed + max(allowed, LEAST_DEMAND))
        if len(self._census.left_out) != self._nodes_left_out:  # that may be why they failed
            self._failed_starts, self._nodes_left_out = 0, len(self._census.left_out)
        wanted = min(actors, allowed)
        while len(self.members) < wanted and self._failed_starts < FAILED_STARTS * wanted:
            self._start_one()
        if len(self.members) > wanted:
            waiting = [member for member in reversed(self.members) if member.pid is None]
            for member in (*waiting, *self.idle):
                is_stale = now - member.used > IDLE_SECONDS
                if len(self.members) > (wanted if is_stale else allowed):
                    self.dismiss(member)

    def restart_clock(self) -> None:
        self._staffed = self._satisfied = time.monotonic()
        self._failed_starts = 0

    def call(self, tag: Any, method: str, *arguments: Any) -> Member:
        with self._link.open():
            member = self.idle.popleft()
            self._calls[getattr(member.actor, method).remote(*arguments)] = member, tag, None
        return member

    def call_on(self, member: Member, tag: Any, method: str, *arguments: Any) -> None:
        """For actors that take several calls at once, and answer each with an attachment."""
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
            if not self._link.lost and (tag is not _HELLO or member in self.members):
                self._calls[result] = member, tag, None
        return [*self._calls]

    def require_members(self) -> None:
        """Raise if no actor has been ready for a long time, or if none will start."""
        self._census.report()
        if self.idle or self.ready:
            self._staffed = time.monotonic()
        elif self._failed_starts and not self.members:
            raise ClusterError(f"the cluster's workers die as they start: {self._last_error}")
        elif time.monotonic() - self._staffed > self._timeout:
            self._link.require_head()
            raise ClusterError(
                f"no worker was ready within {self._timeout:g} s: the cluster's resources are "
                f"taken, or it has none of those asked for"
            )

    def dismiss(self, member: Member) -> None:
        """End an actor. Its open calls come back as lost."""
        if member in self.members:
            self.members.remove(member)
            self.idle = deque(other for other in self.idle if other is not member)
            self._link.send(lambda: member.actor is None or ray.kill(member.actor))

    def abandon(self) -> None:
        """Forget all open calls, end the actors that are busy with them, and withdraw demand."""
        for result, (member, tag, _) in list(self._calls.items()):
            if tag is not _HELLO:
                del self._calls[result]
                self.dismiss(member)
        self.withdraw_demand()

    def withdraw_demand(self) -> None:
        for member in self.members[::-1]:
            if member.pid is None and len(self.members) > self.room:
                self.dismiss(member)

    def close(self) -> None:
        for member in self.members[::-1]:  # those that wait go first, or they would start
            self.dismiss(member)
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
                self._failed_starts += tag is _HELLO and member in self.members
                self._last_error = error
                self.dismiss(member)
            if lost and self._blaming and member.node is not None:
                self._later(partial(self._census.ask_version, member.node), member, reply)
                return None
        if isinstance(tag, Reply):
            return tag
        member.used = time.monotonic()
        if tag is _HELLO:
            self._greeted(reply)
            return None
        if member in self.members and member not in self.idle:
            self.idle.append(member)
        return reply

    def _with_host(self, reply: Reply) -> Reply:
        for member in [other for other in self.members if other.node == reply.member.node]:
            self.dismiss(member)
        return reply._replace(with_host=True)

    def _later(self, call: Callable[[], Any], member: Member, tag: Any) -> None:
        def errand() -> None:
            try:
                self._arrivals.append((call(), member, tag))
            except Exception as error:
                self._arrivals.append((error, member, tag))

        self._link.send(errand)

    def _start_one(self) -> None:
        census, lent = self._census, sum(member.is_lent for member in self.members)
        member = Member(not self._need.get("GPU") and lent < fitting(census.own, self._need))
        options = {"num_cpus": self._need.get("CPU", 0), "num_gpus": self._need.get("GPU", 0)}
        place: dict[str, Any]
        if member.is_lent:
            place = {"num_cpus": 0, "scheduling_strategy": on_node(census.own_node)}
        elif census.group is not None:
            place = {"scheduling_strategy": PlacementGroupSchedulingStrategy(census.group)}
        else:
            place = census.name_for(self._need) | {"scheduling_strategy": "DEFAULT"}
            if census.left_out:
                place["label_selector"] = {"ray.io/node-id": f"!in({','.join(census.left_out)})"}

        def start() -> Any:
            if member in self.members:
                member.actor = self._class.options(**self.options | options | place).remote()
                with self._link.open():
                    return member.actor.hello.remote(identity(), self._setup)
            return None

        self.members.append(member)
        self._later(start, member, _HELLO)

    def _greeted(self, reply: Reply) -> None:
        member = reply.member
        if member not in self.members:
            return
        if reply.error is not None:
            self.dismiss(member)
            raise ClusterError(
                f"a worker could not set up: {type(reply.error).__name__}: {reply.error}"
            )
        found, member.pid, member.node = reply.value
        if found != identity():
            self.dismiss(member)
            self._census.leave_out(reply.value[2], found)
            return
        self._failed_starts = 0
        self.idle.append(member)
