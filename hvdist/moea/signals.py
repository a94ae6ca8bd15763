"""Ending a run on SIGINT or SIGTERM at a moment when its state is whole."""

import signal
import threading
from typing import Any

from hvdist.monitor import Monitor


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
