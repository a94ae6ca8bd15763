"""Keeping time over a long call: its limit, its progress bar and notes, and Ctrl-C."""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from hvdist import checks
from hvdist.clock import working_clock
from hvdist.errors import TimeLimitError

Progress = bool | Callable[[float], object] | None
Value = TypeVar("Value")

QUIET_SECONDS = 1.0  # work shorter than this shows no bar
POLL_SECONDS = 0.05
BRIEF_POINTS = 100_000  # one pass over fewer points is over before anyone could press Ctrl-C


class Watch:
    """`progress`: True for a bar, None for one on a terminal, or a function of the share done.

    The time that kernels take to compile does not count.
    """

    note = ""
    stage = (0.0, 1.0)  # the part of the whole that the current step's shares fill
    reminder: Callable[[float], None] | None = None  # is told the share done, bar or no bar
    _bar: Any = None
    _done = 0.0

    def __init__(
        self, label: str, progress: Progress = False, time_limit: float | None = None
    ) -> None:
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise ValueError(f"progress must be a bool, None or a function, not {progress!r}")
        self.label, self._progress = label, progress
        self.started = self._shown = working_clock()
        self.limit = math.inf if time_limit is None else checks.positive("time_limit", time_limit)

    def __enter__(self) -> "Watch":
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
        elif callable(self._progress) and error is None:
            self._progress(1.0)

    @property
    def elapsed(self) -> float:
        return working_clock() - self.started

    @property
    def expired(self) -> bool:
        return self.elapsed > self.limit

    @property
    def is_quiet(self) -> bool:
        return self._progress is False

    @contextmanager
    def within(self, first: float, last: float) -> Iterator[None]:
        """For a while, shares done fill only this part of the current stage."""
        whole = start, end = self.stage
        self.stage = (start + first * (end - start), start + last * (end - start))
        try:
            yield
        finally:
            self.stage = whole

    @contextmanager
    def overtime(self, seconds: float) -> Iterator[None]:
        """For a while, at least so much time is left."""
        limit, self.limit = self.limit, max(self.limit, self.elapsed + seconds)
        try:
            yield
        finally:
            self.limit = limit

    def leave_out(self, seconds: float) -> None:
        """From the time that counts, because another process spent them compiling."""
        self.started += seconds

    def check(self, done: float = 0.0) -> None:
        """Show the share done, and raise if time is up."""
        if self.expired:
            raise TimeLimitError(f"the time limit of {self.limit:g} s was reached")
        self.show(done)

    def show(self, done: float) -> None:
        now = working_clock()
        if (self._progress is False and self.reminder is None) or now - self._shown < 0.1:
            return
        self._shown = now
        start, end = self.stage
        self._done = min(1.0, max(self._done, start + done * (end - start)))
        if self.reminder is not None:
            self.reminder(self._done)
        if self._progress is False:
            return
        if callable(self._progress):
            self._progress(self._done)
        elif now - self.started > QUIET_SECONDS and (self._progress or sys.stderr.isatty()):
            self._draw()

    def say(self, message: str) -> None:
        """A note on the work, unless progress is turned off."""
        if not self.is_quiet:
            say(message)

    def _draw(self) -> None:
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc}: {percentage:5.1f}%|{bar}| {elapsed}<{remaining}{postfix}"
            self._bar = tqdm(
                desc=self.label, total=1.0, initial=self._done, bar_format=layout, leave=False
            )
        self._bar.n = self._done
        self._bar.set_postfix_str(self.note)

    def attending(self, points: int, work: Callable[..., Value], *arguments: Any) -> Value:
        """Do a step that takes n log n on one thread, without becoming deaf to Ctrl-C."""
        if points < BRIEF_POINTS:
            return work(*arguments)
        return self.wait_for(lambda: work(*arguments))

    def wait_for(self, work: Callable[[], Value]) -> Value:
        """Do work that cannot be interrupted on another thread, so that this one still can be."""
        future = in_background(work)
        while not wait([future], POLL_SECONDS).done:
            self.check()
        return future.result()

    def interrupting(self, work: Callable[[], Value]) -> Value:
        """`wait_for` a long loop in Python, which is stopped once nobody waits for it."""
        import ctypes

        at_work: list[int] = []
        lock = threading.Lock()

        def stoppable() -> Value:
            at_work.append(threading.get_ident())
            try:
                return work()
            finally:
                with lock:
                    at_work.clear()

        try:
            return self.wait_for(stoppable)
        finally:
            with lock:
                for thread in map(ctypes.c_ulong, at_work):
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(SystemExit))


def fulfil(future: Future[Value], work: Callable[..., Value], *arguments: Any) -> None:
    try:
        future.set_result(work(*arguments))
    except BaseException as error:
        future.set_exception(error)


def in_background(work: Callable[[], Value]) -> Future[Value]:
    """On a thread that does not keep the process from ending."""
    future: Future[Value] = Future()
    threading.Thread(target=fulfil, args=(future, work), daemon=True, name="hvdist").start()
    return future


def printable(text: str) -> str:
    """On one line, and with nothing in it that steers a terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else repr(c)[1:-1] for c in text)


def say(message: str) -> None:
    """One line on standard error, above any progress bar."""
    line = printable(message)
    if "tqdm" in sys.modules:
        sys.modules["tqdm"].tqdm.write(f"hvdist: {line}", file=sys.stderr)
    else:
        print(f"hvdist: {line}", file=sys.stderr, flush=True)
