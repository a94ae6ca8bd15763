"""Calling another library's code in a helper process, where its crash does not end this one."""

import atexit
import gc
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

Value = TypeVar("Value")
IDLE_SECONDS = 2.0
YOUNG_OBJECTS = 200_000  # between searches for cycles: at 700, they take a fifth of the imports
_helpers: dict[int, Any] = {}  # by the process that started it, which a fork is not
_lock = threading.Lock()


def isolated(function: Callable[..., Value], *arguments: Any) -> Value:
    """Of a function that can be imported. The helper is slow to start, so it waits for more."""
    with _lock:
        if os.getpid() not in _helpers or _helpers[os.getpid()].poll() is not None:
            _end_helper()
            command, pipe = serving_command(__name__), subprocess.PIPE
            started = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
            _helpers[os.getpid()] = started
            threading.Thread(target=_end_when_idle, args=[started], daemon=True).start()
        helper = _helpers[os.getpid()]
        try:
            send(helper.stdin, (function, arguments))
            answer, error = pickle.load(helper.stdout)
            if error is not None:
                raise error
        except BaseException as fault:
            _end_helper()  # it may be half way through an answer, or have spoilt its memory
            if isinstance(fault, EOFError | BrokenPipeError):
                raise RuntimeError("the process that read it crashed") from None
            raise
        helper.last_used = time.monotonic()
        return answer


def _end_when_idle(helper: Any) -> None:
    while helper.poll() is None:
        time.sleep(IDLE_SECONDS / 4)
        with _lock:
            if helper.poll() is None and time.monotonic() - helper.last_used > IDLE_SECONDS:
                _end_helper()


@atexit.register
def _end_helper() -> None:
    if helper := _helpers.pop(os.getpid(), None):
        with suppress(OSError), helper:
            helper.kill()


def serving_command(module: str) -> list[str]:
    """Runs a module's `serve` in a Python that finds the same modules as this one."""
    start = f"import sys; sys.path[:] = sys.argv[1:]; from {module} import serve; serve()"
    return [sys.executable, "-c", start, *map(str, sys.path)]


def own_group() -> dict[str, Any]:
    """For `Popen`: a process that a Ctrl-C at the terminal does not reach."""
    flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
    return {"creationflags": flags} if flags else {"start_new_session": True}


def send(pipe: Any, message: Any) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """The helper. It ends with its parent, whose end closes the pipe."""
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
