"""Handing numbered items to runner actors through the scheduler, and surviving their deaths."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from hvdist.cluster.executor import Call, Executor, WorkerLost
from hvdist.experiments.run_file import FAILED, TIMEOUT
from hvdist.runtime.clock import working_clock
from hvdist.runtime.monitor import Monitor
from hvdist.work.scheduler import Scheduler
from hvdist.work.tasks import Rows, Task

if TYPE_CHECKING:
    from hvdist.cluster.pool import Pool

ACTOR_CHUNK_SECONDS = 0.2  # the aim for one call: far above the driver's millisecond for it
# After this, what is done goes back to be stored, even if more was asked for.
LONGEST_CHUNK_SECONDS = 0.5
MOST_DEATHS = 3  # in a row, with no progress between them, before an item counts as their cause
OVERDUE_SECONDS = 300.0  # past its time limit before a silent actor is killed; it may be compiling
Answer = TypeVar("Answer")


class Items(Protocol):
    monitor: Monitor

    def __len__(self) -> int: ...

    def request(self, item: int) -> Any:
        """What the actor needs, with the `seconds` that it may take, or None."""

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


def dispatch(items: Items, pool: "Pool", method: str) -> None:
    """The actors' `method` takes a list of requests, and answers the first of them."""
    scheduler = Scheduler([Rows(0, len(items))], 1, ACTOR_CHUNK_SECONDS)
    executor = Executor(pool, method)
    while not scheduler.finished:
        items.tick()
        pool.want(len(executor) + scheduler.spare_tasks)
        pool.require_members(items.monitor)
        scheduler.workers = max(1, pool.room)
        while len(pool.idle) > len(executor.waiting) and (chunk := scheduler.take()):
            assert isinstance(chunk, Rows)
            requests = [items.request(item) for item in range(chunk.start, chunk.stop)]
            seconds = max(request.seconds or math.inf for request in requests) + OVERDUE_SECONDS
            deaths = MOST_DEATHS if len(requests) == 1 else 1
            executor.waiting.append(Call(chunk, requests, deaths, seconds))
        executor.start_calls()
        for chunk, value in executor.completed():
            if isinstance(value, WorkerLost):
                scheduler.finish(chunk, _after_loss(items, chunk, value))
            else:
                answers, seconds = value
                scheduler.finish(chunk, _after_answers(items, chunk, answers), seconds)


def _after_answers(items: Items, chunk: Rows, answers: list[Any]) -> list[Task]:
    rest: list[Task] = [Rows(chunk.start + len(answers), chunk.stop)]
    for item, answer in enumerate(answers, chunk.start):
        if not items.deliver(item, answer):
            rest.append(Rows(item, item + 1))
    return rest


def _after_loss(items: Items, chunk: Rows, loss: WorkerLost) -> list[Task]:
    if chunk.stop > chunk.start + 1:  # one by one from now on, to find the cause
        return [Rows(item, item + 1) for item in reversed(range(chunk.start, chunk.stop))]
    if loss.was_overdue:
        items.give_up(chunk.start, TIMEOUT, "it did not answer at its time limit")
    else:
        items.give_up(chunk.start, FAILED, f"its worker {loss.death} {MOST_DEATHS} times")
    return []
