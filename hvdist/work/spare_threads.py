"""Threads that are used again, since starting one takes as long as handing out several tasks.

The standard executors do not serve: their threads keep a process alive if one hangs in a GPU's
driver, and they stay for good, which makes a later fork unsafe.
"""

import os
import queue
import threading
from collections.abc import Callable
from contextlib import suppress

LINGER_SECONDS = 0.05  # that an idle thread waits for more: longer than between two steps of a run

Work = Callable[[], object]
_idle: list[queue.SimpleQueue[Work]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # a child has none of the threads


def start_on_a_thread(work: Work) -> None:
    """Start `work`, which must raise nothing."""
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = queue.SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), daemon=True, name="hvdist").start()
    inbox.put(work)


def _serve(inbox: queue.SimpleQueue[Work]) -> None:
    while True:
        try:
            inbox.get(timeout=LINGER_SECONDS)()
            _idle.append(inbox)
        except queue.Empty:
            with suppress(ValueError):  # it has been taken, so work is on its way
                _idle.remove(inbox)
                return
