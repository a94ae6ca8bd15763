"""Ending a run by signals: on SIGINT or SIGTERM when its state is whole, or at its time limit."""

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hvdist.runtime.monitor import Monitor


class Interrupted(BaseException):
    """Not an Exception, so that a user's function cannot swallow it by accident."""


class Signals:
    """Handles the two signals within a `with` block, and passes a signal on when it ends.

    While `at_once` is set, a signal raises `Interrupted`. Otherwise it only makes the monitor's
    time run out, which ends any long computation at a safe moment.
    """

    def __init__(self, monitor: Monitor, wanted: bool) -> None:
        self.received: int | None = None
        self.at_once = False
        self._monitor = monitor
        self._wanted = wanted and threading.current_thread() is threading.main_thread()
        self._earlier: dict[int, Any] = {}

    def __enter__(self) -> "Signals":
        for number in (signal.SIGINT, signal.SIGTERM):
            if self._wanted and signal.getsignal(number) not in (None, signal.SIG_IGN):
                self._earlier[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, handler)
        if self.received is not None and kind in (None, Interrupted):
            signal.raise_signal(self.received)
            raise KeyboardInterrupt  # the program's own handler returned, but the run is over

    def _note(self, number: int, _: object) -> None:
        self.received, self._monitor.limit = number, 0.0
        if self.at_once:
            self.at_once = False
            raise Interrupted


@contextmanager
def alarm(monitor: Monitor) -> Iterator[None]:
    """Break into a user's function that runs on past the time limit."""
    if monitor.limit == math.inf or threading.current_thread() is not threading.main_thread():
        yield
        return
    has_alarms, timers = hasattr(signal, "SIGALRM"), []
    number = signal.SIGALRM if has_alarms else signal.SIGINT  # Windows has only the second

    def set_for(seconds: float) -> None:
        if has_alarms:
            signal.setitimer(signal.ITIMER_REAL, seconds)
        else:
            timers.append(threading.Timer(seconds, signal.raise_signal, [number]))
            timers[-1].start()

    def ring(*_: object) -> None:
        if (left := limit - monitor.elapsed) <= 0:
            raise Interrupted
        set_for(min(left + 1, 1e8, threading.TIMEOUT_MAX))  # compiling does not count

    limit, earlier = monitor.limit, signal.signal(number, ring)
    try:
        set_for(min(limit + 1, 1e8, threading.TIMEOUT_MAX))
        yield
    finally:
        if has_alarms:
            signal.setitimer(signal.ITIMER_REAL, 0)
        else:
            timers[-1].cancel()
        signal.signal(number, earlier or signal.SIG_DFL)
