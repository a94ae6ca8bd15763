"""The `Monitor` that a long call checks in with: it keeps the time limit and shows the progress."""

import math
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from typing import Any, TypeVar

from hvdist.errors import TimeLimitError
from hvdist.inputs import checks
from hvdist.runtime.clock import working_clock
from hvdist.runtime.interrupts import POLL_SECONDS, start_in_background
from hvdist.runtime.notes import logger

Progress = bool | Callable[[float], object] | None
Value = TypeVar("Value")

QUIET_SECONDS = 1.0  # work shorter than this shows no bar
REFRESH_SECONDS = 0.1  # between two updates of the progress: the eye follows no more
# Sorting fewer points than this is over before anyone could press Ctrl-C.
INTERRUPTIBLE_POINTS = 100_000


class Monitor:
    """The time limit and the progress of one call. Time spent compiling kernels does not count.

    `progress` is True for a bar, None for a bar on a terminal only, False for none, or a function
    that is given the fraction done.
    """

    note = ""
    stage = (0.0, 1.0)  # the range of the whole call's progress that the current step fills
    _bar: Any = None
    _done = 0.0

    def __init__(
        self, label: str, progress: Progress = False, time_limit: float | None = None
    ) -> None:
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise ValueError(f"progress must be a bool, None or a function, not {progress!r}")
        self.label = label
        self._progress = progress
        self.started = self._shown = working_clock()
        self.limit = math.inf if time_limit is None else checks.positive("time_limit", time_limit)

    def __enter__(self) -> "Monitor":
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
        """Within the block, progress from 0 to 1 fills only this range of the current stage."""
        whole = start, end = self.stage
        self.stage = (start + first * (end - start), start + last * (end - start))
        try:
            yield
        finally:
            self.stage = whole

    @contextmanager
    def overtime(self, seconds: float) -> Iterator[None]:
        """Within the block, extend the limit so that at least `seconds` are left."""
        limit = self.limit
        self.limit = max(self.limit, self.elapsed + seconds)
        try:
            yield
        finally:
            self.limit = limit

    def leave_out(self, seconds: float) -> None:
        """Do not count these seconds, which another process spent compiling."""
        self.started += seconds

    def check(self, done: float = 0.0) -> None:
        """Raise `TimeLimitError` if time is up, and otherwise show the fraction done."""
        if self.expired:
            raise TimeLimitError(f"the time limit of {self.limit:g} s was reached")
        self.show(done)

    def show(self, done: float) -> None:
        now = working_clock()
        if self._progress is False or now - self._shown < REFRESH_SECONDS:
            return
        self._shown = now
        start, end = self.stage
        self._done = min(1.0, max(self._done, start + done * (end - start)))
        if callable(self._progress):
            self._progress(self._done)
        elif now - self.started > QUIET_SECONDS and (self._progress or sys.stderr.isatty()):
            self._draw()

    def say(self, message: str) -> None:
        """Print a note about the work, unless progress is turned off."""
        if not self.is_quiet:
            logger.info(message)

    def _draw(self) -> None:
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc}: {percentage:5.1f}%|{bar}| {elapsed}<{remaining}{postfix}"
            self._bar = tqdm(
                desc=self.label, total=1.0, initial=self._done, bar_format=layout, leave=False
            )
        self._bar.n = self._done
        self._bar.set_postfix_str(self.note)

    def run_interruptibly(self, points: int, work: Callable[..., Value], *arguments: Any) -> Value:
        """Do an n log n step on `points` points. If it is long, Ctrl-C and the limit still work."""
        if points < INTERRUPTIBLE_POINTS:
            return work(*arguments)
        return self.wait_for(lambda: work(*arguments))

    def wait_for(self, work: Callable[[], Value]) -> Value:
        """Do uninterruptible work on another thread, so that this one can still be interrupted."""
        future = start_in_background(work)
        while not wait([future], POLL_SECONDS).done:
            self.check()
        return future.result()
