"""Keeping Ctrl-C working: background threads for work that ignores it, and resending a lost one."""

import _thread
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

Value = TypeVar("Value")

POLL_SECONDS = 0.05  # the longest single wait, so that Ctrl-C and time limits feel immediate
RESEND_SECONDS = 0.02  # long enough for Python to have left the place that dropped a Ctrl-C


def fulfil(future: Future[Value], work: Callable[..., Value], *arguments: Any) -> None:
    """Do the work, and put its result or its exception into `future`."""
    try:
        future.set_result(work(*arguments))
    except BaseException as error:
        future.set_exception(error)


def start_in_background(work: Callable[[], Value]) -> Future[Value]:
    """Start the work on a thread that does not keep the process from ending."""
    future: Future[Value] = Future()
    threading.Thread(target=fulfil, args=(future, work), daemon=True, name="hvdist").start()
    return future


@contextmanager
def resend_interrupts() -> Iterator[None]:
    """Send a Ctrl-C again if it lands where Python prints an exception and then drops it.

    Those places are destructors, the hooks that run as Ray forks, and LLVM's callbacks.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = sys.unraisablehook

    def send_again(dropped: "sys.UnraisableHookArgs") -> None:
        if issubclass(dropped.exc_type, KeyboardInterrupt):
            threading.Timer(RESEND_SECONDS, _thread.interrupt_main).start()
        else:
            usual(dropped)

    sys.unraisablehook = send_again
    try:
        yield
    finally:
        sys.unraisablehook = usual
