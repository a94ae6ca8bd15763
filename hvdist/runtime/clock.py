"""The clock for time limits and timings, which does not count the time spent compiling."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _WorkingClock:
    """Seconds, on a clock that stands still while any thread compiles or loads a kernel."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._compiling = 0
        # The time at which it stopped (or 0), and the seconds left out before that. They are one
        # tuple, so that readers need no lock.
        self._state = (0.0, 0.0)

    def __call__(self) -> float:
        stopped_at, left_out = self._state
        return (stopped_at or time.monotonic()) - left_out

    @contextmanager
    def stopped(self) -> Iterator[None]:
        with self._lock:
            if not self._compiling:
                self._state = (time.monotonic(), self._state[1])
            self._compiling += 1
        try:
            yield
        finally:
            with self._lock:
                self._compiling -= 1
                if not self._compiling:
                    self._go_on()

    def after_fork(self) -> None:
        """Start afresh in a child, which lacks the thread that was compiling or held the lock."""
        self._lock = threading.Lock()
        self._compiling = 0
        self._go_on()

    def _go_on(self) -> None:
        self._state = (0.0, time.monotonic() - self())


working_clock = _WorkingClock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=working_clock.after_fork)
