"""Keeping a Ctrl-C that lands where Python prints an exception and drops it."""

import _thread
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

RETRY_SECONDS = 0.02


@contextmanager
def keeping_interrupts() -> Iterator[None]:
    """Such a Ctrl-C is sent again a moment later.

    Those places are destructors, the hooks that run as Ray forks, and LLVM's callbacks.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = sys.unraisablehook

    def send_again(dropped: "sys.UnraisableHookArgs") -> None:
        if issubclass(dropped.exc_type, KeyboardInterrupt):
            threading.Timer(RETRY_SECONDS, _thread.interrupt_main).start()
        else:
            usual(dropped)

    sys.unraisablehook = send_again
    try:
        yield
    finally:
        sys.unraisablehook = usual
