"""Work in Python on several cores at once, in helper processes that end with this one.

`multiprocessing` would run a caller's script again in each, and leave them behind after a kill.
"""

import pickle
import queue
import subprocess
import threading
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

from hvdist import isolated
from hvdist.watch import POLL_SECONDS

Item = TypeVar("Item")
Value = TypeVar("Value")


def in_processes(
    function: Callable[[Any], Value],
    items: Sequence[Item],
    processes: int,
    argument: Callable[[Item], Any] = lambda item: item,
) -> Generator[tuple[Item, Value], None, None]:
    """Each item and its value, as they are done. The function must be importable.

    It is given each item's `argument`, which is made only then. With fewer than two processes
    or items, this process does the work.
    """
    if (processes := min(processes, len(items))) < 2:
        yield from ((item, function(argument(item))) for item in items)
        return
    waiting, answers = iter(items), queue.SimpleQueue[Any]()
    taking = threading.Lock()

    def feed(helper: Any) -> None:
        try:
            while True:
                with taking:
                    item = next(waiting)
                answers.put((item, *_answer_of(helper, (function, [argument(item)]))))
        except StopIteration:
            pass
        except Exception as error:
            answers.put((None, None, error))

    with ExitStack() as helpers:
        for _ in range(processes):
            command, pipe = isolated.serving_command(isolated.__name__), subprocess.PIPE
            helper = subprocess.Popen(command, stdin=pipe, stdout=pipe, **isolated.own_group())
            helpers.callback(_end, helper)
            threading.Thread(target=feed, args=[helper], daemon=True, name="hvdist").start()
        for _ in items:
            item, value, error = _next_of(answers)
            if error is not None:
                raise error
            yield item, value


def batches(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _answer_of(helper: Any, call: Any) -> Any:
    try:
        isolated.send(helper.stdin, call)
        return pickle.load(helper.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        raise ChildProcessError("a helper process died, perhaps for lack of memory") from None


def _next_of(answers: "queue.SimpleQueue[Any]") -> Any:
    """In short waits, since on Windows a long one is deaf to Ctrl-C."""
    while True:
        with suppress(queue.Empty):
            return answers.get(timeout=POLL_SECONDS)


def _end(helper: Any) -> None:
    with suppress(OSError), helper:
        helper.kill()
