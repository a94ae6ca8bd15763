"""Running Python functions in helper processes that end when this process does.

There are two uses. `isolated` protects this process from a library that may crash, and
`in_processes` spreads pure Python work over several cores. `multiprocessing` serves neither: it
would run the caller's script again in each helper, and leave the helpers behind after a kill.
"""

import atexit
import gc
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

from hvdist.interrupts import POLL_SECONDS

Item = TypeVar("Item")
Value = TypeVar("Value")

HELPER_IDLE_SECONDS = 2.0  # long enough for the next file of a batch to find the helper running
# New objects between two garbage collections. At Python's 700, those take a fifth of the imports.
YOUNG_OBJECTS = 200_000
_helpers: dict[int, Any] = {}  # by the id of its parent, so that a fork starts its own
_lock = threading.Lock()


def isolated(function: Callable[..., Value], *arguments: Any) -> Value:
    """Call an importable function in a helper, so that a crash there becomes an exception here.

    The helper is slow to start, so it stays for a moment in case more calls follow.
    """
    with _lock:
        if os.getpid() not in _helpers or _helpers[os.getpid()].poll() is not None:
            _end_own_helper()
            started = _helpers[os.getpid()] = _start_helper(stderr=subprocess.DEVNULL)
            threading.Thread(target=_end_when_idle, args=[started], daemon=True).start()
        helper = _helpers[os.getpid()]
        try:
            send(helper.stdin, (function, arguments))
            answer, error = pickle.load(helper.stdout)
            if error is not None:
                raise error
        except BaseException as fault:
            _end_own_helper()  # it may be half way through an answer, or have spoilt its memory
            if isinstance(fault, EOFError | BrokenPipeError):
                raise RuntimeError("the process that read it crashed") from None
            raise
        helper.last_used = time.monotonic()
        return answer


def _end_when_idle(helper: Any) -> None:
    while helper.poll() is None:
        time.sleep(HELPER_IDLE_SECONDS / 4)
        with _lock:
            if helper.poll() is None and time.monotonic() - helper.last_used > HELPER_IDLE_SECONDS:
                _end_own_helper()


@atexit.register
def _end_own_helper() -> None:
    if helper := _helpers.pop(os.getpid(), None):
        _end(helper)


def in_processes(
    function: Callable[[Any], Value],
    items: Sequence[Item],
    processes: int,
    argument: Callable[[Item], Any] = lambda item: item,
) -> Generator[tuple[Item, Value], None, None]:
    """Yield each item with `function(argument(item))`, in the order in which they finish.

    The function must be importable. An argument is made only when a helper is free for it. With
    fewer than two processes or items, this process does the work itself.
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
            helper = _start_helper(**own_group())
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
        send(helper.stdin, call)
        return pickle.load(helper.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        raise ChildProcessError("a helper process died, perhaps for lack of memory") from None


def _next_of(answers: "queue.SimpleQueue[Any]") -> Any:
    """Wait in short steps, since on Windows Ctrl-C cannot end a long wait."""
    while True:
        with suppress(queue.Empty):
            return answers.get(timeout=POLL_SECONDS)


def _start_helper(**options: Any) -> Any:
    pipe = subprocess.PIPE
    return subprocess.Popen(serving_command(__name__), stdin=pipe, stdout=pipe, **options)


def _end(helper: Any) -> None:
    with suppress(OSError), helper:
        helper.kill()


def serving_command(module: str) -> list[str]:
    """The command that runs a module's `serve` in a Python with the same import path as this."""
    start = f"import sys; sys.path[:] = sys.argv[1:]; from {module} import serve; serve()"
    return [sys.executable, "-c", start, *map(str, sys.path)]


def own_group() -> dict[str, Any]:
    """Options for `Popen` that keep a Ctrl-C at the terminal from reaching the new process."""
    flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
    return {"creationflags": flags} if flags else {"start_new_session": True}


def send(pipe: Any, message: Any) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """Answer calls in a helper. It ends when its parent does, since that closes the pipe."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    gc.set_threshold(YOUNG_OBJECTS)
    while True:
        try:
            function, arguments = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        try:
            send(answers, (function(*arguments), None))
        except Exception as error:
            send(answers, (None, error))
