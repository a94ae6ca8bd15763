"""Saying, once, that exact selection is heading for many minutes and that `rtol` exists."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from hvdist.clock import working_clock
from hvdist.engine.method_choice import MANY_SECONDS
from hvdist.watch import Watch, say

EVIDENCE_SECONDS = 2.0  # of selecting, before anything is forecast
USUAL_EVALUATIONS = 30_000  # taken to be left, in a run whose budget is not known
LEAST_SHARE = 0.02  # taken to be done, while the first step of a selection lasts
STEPS_AVERAGED = 20
ADVICE = "rtol=0.05 (--rtol 0.05) decides on estimates instead, and is far quicker"


class Forecast:
    def __init__(self, subject: str) -> None:
        self._subject, self._said = subject, bool(os.environ.get("HVDIST_QUIET"))
        self._started, self._spent, self._pace = working_clock(), 0.0, 0.0

    def check_share(self, done: float) -> None:
        """For one call, which began when this was made."""
        taken = working_clock() - self._started
        self._judge(taken, taken / max(done, LEAST_SHARE))

    @contextmanager
    def step(self, watch: Watch, steps_left: float) -> Iterator[None]:
        """Time one of many selections. Even the first can take minutes, so `watch` looks in."""

        def check(_: float) -> None:
            taken = working_clock() - started
            pace = self._pace + (taken - self._pace) / STEPS_AVERAGED
            self._judge(self._spent + taken, pace * steps_left)

        started, watch.reminder = working_clock(), check
        try:
            yield
        finally:
            watch.reminder = None
        check(1.0)
        taken = working_clock() - started
        self._spent += taken
        self._pace += (taken - self._pace) / STEPS_AVERAGED

    def _judge(self, spent: float, heading_for: float) -> None:
        if not self._said and spent > EVIDENCE_SECONDS and heading_for > MANY_SECONDS:
            self._said = True
            say(f"this exact {self._subject} is heading for many minutes; {ADVICE}")
