"""Handing numbered items to runner actors through the scheduler, and surviving their deaths."""

import time
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from hvdist.clock import working_clock
from hvdist.experiments.run_file import FAILED, TIMEOUT
from hvdist.monitor import Monitor
from hvdist.work.scheduler import Scheduler
from hvdist.work.tasks import Rows, Task

if TYPE_CHECKING:
    from hvdist.cluster.pool import Pool, Reply

ACTOR_CHUNK_SECONDS = 0.2  # the aim for one call: far above the driver's millisecond for it
# After this, what is done goes back to be stored, even if more was asked for.
LONGEST_CHUNK_SECONDS = 0.5
MOST_DEATHS = 3  # in a row, with no progress between them, before an item counts as their cause
OVERDUE_SECONDS = 300.0  # past its time limit before a silent actor is killed; it may be compiling
Answer = TypeVar("Answer")


class Items(Protocol):
    method: str  # the actor's, which takes a list of requests and answers the first of them
    monitor: Monitor

    def __len__(self) -> int: ...

    def request(self, item: int) -> Any: ...

    def time_limit(self, item: int) -> float | None: ...

    def deliver(self, item: int, answer: Any) -> bool:
        """Store an answer, and say whether the item is finished."""

    def give_up(self, item: int, status: str, error: str) -> None: ...

    def tick(self) -> None:
        """Show the progress. This is called often."""


def within_a_chunk(
    work: Callable[[Any], Answer], requests: list[Any]
) -> tuple[list[Answer], float]:
    """On an actor: answer requests until the time is up. Also returns the time taken."""
    answers, started = [], working_clock()
    for request in requests:
        answers.append(work(request))
        if working_clock() - started > LONGEST_CHUNK_SECONDS:
            break
    return answers, working_clock() - started


def dispatch(items: Items, pool: "Pool") -> None:
    scheduler = Scheduler([Rows(0, len(items))], 1, ACTOR_CHUNK_SECONDS)
    deaths: Counter[int] = Counter()
    deadlines: dict[int, tuple[float, Any]] = {}  # by a chunk's first item
    while not scheduler.finished:
        items.tick()
        pool.want(len(deadlines) + scheduler.spare_tasks)
        pool.require_members(items.monitor)
        scheduler.workers = max(1, pool.room)
        while pool.idle and (chunk := scheduler.take()):
            assert isinstance(chunk, Rows)
            numbers = range(chunk.start, chunk.stop)
            member = pool.call(chunk, items.method, [items.request(item) for item in numbers])
            allowed = max(items.time_limit(item) or float("inf") for item in numbers)
            deadlines[chunk.start] = time.monotonic() + allowed + OVERDUE_SECONDS, member
        for reply in pool.replies():
            overdue = time.monotonic() > deadlines.pop(reply.tag.start)[0]
            if reply.error is None:
                scheduler.finish(reply.tag, _delivered(items, reply, deaths), reply.value[1])
            elif reply.with_host:
                scheduler.give_back(reply.tag)
            elif reply.lost:
                scheduler.finish(reply.tag, _after_death(items, reply, deaths, overdue))
            else:
                raise reply.error
        for deadline, member in deadlines.values():
            if time.monotonic() > deadline:
                pool.dismiss(member)


def _delivered(items: Items, reply: "Reply", deaths: Counter[int]) -> list[Task]:
    chunk, answers = reply.tag, reply.value[0]
    rest: list[Task] = [Rows(chunk.start + len(answers), chunk.stop)]
    for item, answer in enumerate(answers, chunk.start):
        del deaths[item]
        if not items.deliver(item, answer):
            rest.append(Rows(item, item + 1))
    return rest


def _after_death(items: Items, reply: "Reply", deaths: Counter[int], overdue: bool) -> list[Task]:
    chunk, item = reply.tag, reply.tag.start
    if chunk.stop > item + 1:  # one by one from now on, to find the cause
        return [Rows(each, each + 1) for each in reversed(range(item, chunk.stop))]
    deaths[item] += 1
    if overdue:
        items.give_up(item, TIMEOUT, "it did not answer at its time limit")
    elif deaths[item] == MOST_DEATHS:
        items.give_up(item, FAILED, f"its worker {reply.death} {MOST_DEATHS} times")
    else:
        return [Rows(item, item + 1)]
    return []
