"""A set of like actors: starting them, calling the idle ones, and replacing the dead."""

import time
from collections import deque
from typing import Any, NamedTuple

import ray

from hvdist.actors.identity import identity, other_version
from hvdist.errors import ClusterError
from hvdist.watch import POLL_SECONDS

_DEATHS = (
    ray.exceptions.RayActorError,
    ray.exceptions.OutOfMemoryError,
    ray.exceptions.ActorUnschedulableError,
)
_HELLO = object()
FAILED_STARTS = 3  # for each actor wanted


class Member:
    def __init__(self, actor: Any) -> None:
        self.actor = actor
        self.pid: int | None = None  # known once it has said hello
        self.visible_gpus: str | None = None


class Reply(NamedTuple):
    pool: "Pool"
    member: Member
    tag: Any
    value: Any = None
    error: BaseException | None = None
    lost: bool = False  # the error is the loss of an actor or of its data, not a fault in the call
    attachment: Any = None  # a reference to the second of two results


class Pool:
    def __init__(
        self, kind: type, setup: Any, timeout: float, slots: int = 1, **resources: float
    ) -> None:
        self._class = ray.remote(max_concurrency=slots, **resources)(kind)
        self._setup, self._timeout, self._slots = setup, timeout, slots
        self.size = self._failed_starts = 0
        self.members: list[Member] = []
        self.idle: deque[Member] = deque()  # a member once for each call that it could take now
        self.calls: dict[Any, tuple[Member, Any, Any]] = {}
        self._staffed = time.monotonic()
        self._last_error: BaseException | None = None

    @property
    def ready(self) -> int:
        return sum(member.pid is not None for member in self.members)

    def grow_to(self, size: int) -> None:
        """Actors for which the cluster has no room yet wait, and join when it has."""
        self.size = max(self.size, size)
        self._refill()

    def restart_clock(self) -> None:
        self._staffed = time.monotonic()

    def call(self, tag: Any, method: str, *arguments: Any, attachment: bool = False) -> Member:
        member = self.idle.popleft()
        remote = getattr(member.actor, method)
        if attachment:
            result, attached = remote.options(num_returns=2).remote(*arguments)
        else:
            result, attached = remote.remote(*arguments), None
        self.calls[result] = member, tag, attached
        return member

    def replies(self, *others: "Pool") -> list[Reply]:
        """What has arrived, from this pool and `others`, after a short wait at most."""
        owners = {result: pool for pool in (self, *others) for result in pool.calls}
        if not owners:
            time.sleep(POLL_SECONDS)
            return []
        ready, rest = ray.wait(list(owners), timeout=POLL_SECONDS)
        if ready and len(rest) > 2:
            ready += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        return [reply for result in ready if (reply := owners[result].take_in(result))]

    def require_members(self) -> None:
        """Raise if no actor has been ready for a long time, or if none will start."""
        if self.idle or self.ready:
            self.restart_clock()
        elif self.size and not self.members:
            raise ClusterError(f"the cluster's workers die as they start: {self._last_error}")
        elif time.monotonic() - self._staffed > self._timeout:
            raise ClusterError(
                f"no worker was ready within {self._timeout:g} s: the cluster's resources are "
                f"taken, or it has none of those asked for"
            )

    def dismiss(self, member: Member, *, replace: bool = True) -> None:
        """End an actor. Its open calls come back as lost."""
        if member in self.members:
            self.members.remove(member)
            self.idle = deque(other for other in self.idle if other is not member)
            ray.kill(member.actor)
            if replace:
                self._refill()
            else:
                self.size -= 1

    def abandon(self) -> None:
        """Forget all open calls, and end the actors that are busy with them."""
        for result, (member, tag, _) in list(self.calls.items()):
            if tag is not _HELLO:
                del self.calls[result]
                self.dismiss(member, replace=False)

    def close(self) -> None:
        for member in list(self.members) if ray.is_initialized() else ():
            self.dismiss(member, replace=False)
        self.size = 0

    def _refill(self) -> None:
        while len(self.members) < self.size and self._failed_starts < FAILED_STARTS * self.size:
            member = Member(self._class.remote())
            self.members.append(member)
            self.calls[member.actor.hello.remote(identity(), self._setup)] = member, _HELLO, None

    def take_in(self, result: Any) -> Reply | None:
        member, tag, attached = self.calls.pop(result)
        try:
            reply = Reply(self, member, tag, ray.get(result), attachment=attached)
        except ray.exceptions.RayError as error:
            cause = getattr(error, "cause", None) or error
            died = isinstance(error, _DEATHS) and not isinstance(error, ray.exceptions.RayTaskError)
            lost = died or isinstance(cause, (*_DEATHS, ray.exceptions.ObjectLostError))
            reply = Reply(self, member, tag, error=cause, lost=lost)
            if died:
                self._failed_starts += tag is _HELLO
                self._last_error = error
                self.dismiss(member)
        if tag is _HELLO:
            self._greeted(reply)
            return None
        if member in self.members:
            self.idle.append(member)
        return reply

    def _greeted(self, reply: Reply) -> None:
        if reply.member not in self.members:
            return
        if reply.error is not None:
            self.dismiss(reply.member, replace=False)
            raise ClusterError(
                f"a worker could not set up: {type(reply.error).__name__}: {reply.error}"
            )
        found, reply.member.pid, reply.member.visible_gpus = reply.value
        if found != identity():
            self.dismiss(reply.member, replace=False)
            raise other_version("a worker", found)
        self._failed_starts = 0
        self.idle.extend([reply.member] * self._slots)
