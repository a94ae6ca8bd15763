"""Calls to a pool's actors, which are made again when a worker dies."""

import math
import time
from collections import deque
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from hvdist.cluster.pool import Pool
    from hvdist.cluster.replies import PoolMember


class WorkerLost(NamedTuple):
    """Stands for the value of a call that has been given up."""

    death: str  # what befell its workers, in words
    was_overdue: bool


@dataclass(eq=False)
class Call:
    tag: Any
    argument: Any
    deaths_left: int  # Ray's own retries cannot tell a lost host from a call that kills its worker
    seconds: float = math.inf  # after which a silent worker is killed


class Executor:
    def __init__(self, pool: "Pool", method: str) -> None:
        self._pool = pool
        self._method = method
        self.waiting: deque[Call] = deque()
        self._under_way: dict[Call, tuple[float, PoolMember]] = {}  # with their deadlines

    def __len__(self) -> int:
        return len(self.waiting) + len(self._under_way)

    def start_calls(self) -> None:
        while self.waiting and self._pool.idle:
            call = self.waiting.popleft()
            member = self._pool.call(call, self._method, call.argument)
            self._under_way[call] = time.monotonic() + call.seconds, member

    def completed(self) -> list[tuple[Any, Any]]:
        """The tags and values of the calls that end within a short wait."""
        ended = []
        for reply in self._pool.replies():
            call: Call = reply.tag
            is_overdue = time.monotonic() > self._under_way.pop(call)[0]
            if reply.error is None:
                ended.append((call.tag, reply.value))
                continue
            if not reply.lost:
                raise reply.error
            call.deaths_left -= not reply.with_host
            if is_overdue or not call.deaths_left:
                ended.append((call.tag, WorkerLost(reply.death, is_overdue)))
            else:
                self.waiting.appendleft(call)
        for deadline, member in self._under_way.values():
            if time.monotonic() > deadline:
                self._pool.dismiss(member)
        return ended
