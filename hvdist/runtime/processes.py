"""Running Python functions in helper processes that end when this process does.

They are loky's, since those of `multiprocessing` would run the caller's script again.
"""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from itertools import islice
from typing import Any, TypeVar

from hvdist.runtime.interrupts import POLL_SECONDS

Item = TypeVar("Item")
Value = TypeVar("Value")

HELPER_IDLE_SECONDS = 2.0  # long enough for the next file of a batch to find the helper running
# New objects between two garbage collections. At Python's 700, those take a fifth of the imports.
YOUNG_OBJECTS = 200_000
_isolating: dict[int, Any] = {}  # by the id of their parent, so that a fork starts its own


def start_helpers(count: int, idle_seconds: float | None = None) -> Any:
    """An executor. Each helper leads a group of processes, which the terminal's Ctrl-C misses."""
    import multiprocessing

    from loky import ProcessPoolExecutor

    # Or a worker of a `multiprocessing.Pool` may start none, lest they outlive it. These do not.
    multiprocessing.current_process().daemon = False
    return ProcessPoolExecutor(
        count, timeout=idle_seconds, initializer=_set_up_helper, initargs=[os.getpid()]
    )


def _set_up_helper(parent: int) -> None:
    if hasattr(os, "setsid"):
        os.setsid()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a helper prints is not the command's result
    os.environ["HVDIST_QUIET"] = "1"
    gc.set_threshold(YOUNG_OBJECTS)
    threading.Thread(target=_end_with_parent, args=[parent], daemon=True).start()


def _end_with_parent(parent: int) -> None:
    import psutil

    while getattr(psutil.Process().parent(), "pid", None) == parent:
        time.sleep(POLL_SECONDS)
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            process.kill()
    kill_group(os.getpid())
    os._exit(1)


def kill_group(helper: int) -> None:
    """Kill a helper's group, which also has those of its programs whose own parents are gone."""
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(helper, signal.SIGKILL)


def call_isolated(function: Callable[..., Value], *arguments: Any) -> Value:
    """Call a function in a helper, so that a crash there becomes an exception here."""
    if os.getpid() not in _isolating:
        _isolating[os.getpid()] = start_helpers(1, HELPER_IDLE_SECONDS)
    helper = _isolating[os.getpid()]
    try:
        return helper.submit(_call_silently, function, *arguments).result()
    except BaseException as error:
        _isolating.pop(os.getpid(), None)  # the error may have spoilt its memory
        helper.shutdown(kill_workers=True)
        if isinstance(error, BrokenExecutor):
            raise RuntimeError("the process that read it crashed") from None
        raise


def _call_silently(function: Callable[..., Value], *arguments: Any) -> Value:
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 2)
    return function(*arguments)


def map_in_processes(
    function: Callable[[Any], Value],
    items: Sequence[Item],
    processes: int,
    argument: Callable[[Item], Any] = lambda item: item,
) -> Generator[tuple[Item, Value], None, None]:
    """Yield each item with `function(argument(item))`, in the order in which they finish.

    An argument is made only when a helper is nearly free for it. With fewer than two processes or
    items, this process does the work itself.
    """
    processes = min(processes, len(items))
    if processes < 2:
        yield from ((item, function(argument(item))) for item in items)
        return
    helpers = start_helpers(processes)
    waiting = iter(items)
    running: dict[Future[Value], Item] = {}
    try:
        while True:
            for item in islice(waiting, 2 * processes - len(running)):
                running[helpers.submit(function, argument(item))] = item
            if not running:
                return
            for future in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    except BrokenExecutor:
        raise ChildProcessError("a helper process died, perhaps for lack of memory") from None
    finally:
        helpers.shutdown(kill_workers=True)


def batches(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]
