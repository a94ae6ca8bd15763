"""Saying, once, that an exact selection will take many minutes, and that `rtol` is quicker."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from hvdist.clock import working_clock
from hvdist.engine.method_choice import MANY_SECONDS
from hvdist.errors import say
from hvdist.monitor import Monitor

# Of selecting before anything is forecast, so that one slow step does not count.
EVIDENCE_SECONDS = 2.0
USUAL_EVALUATIONS = 30_000  # assumed to be left in a run whose budget is not known
LEAST_SHARE = 0.02  # the fraction assumed to be done while a selection's first step lasts
STEPS_AVERAGED = 20  # in the running mean of a step's time, to even out single steps
ADVICE = "rtol=0.05 (--rtol 0.05) decides on estimates instead, and is far quicker"


class Forecast:
    def __init__(self, subject: str) -> None:
        self._subject, self._said = subject, bool(os.environ.get("HVDIST_QUIET"))
        self._started, self._spent, self._pace = working_clock(), 0.0, 0.0

    def check_share(self, done: float) -> None:
        """Judge one call, which began when this was made, from the fraction that is done."""
        taken = working_clock() - self._started
        self._advise_if_long(taken, taken / max(done, LEAST_SHARE))

    @contextmanager
    def step(self, monitor: Monitor, steps_left: float) -> Iterator[None]:
        """Time one of many selections. Even the first can take minutes, so `monitor` checks on
        it."""

        def check(_: float) -> tuple[float, float]:
            taken = working_clock() - started
            spent, pace = self._spent + taken, self._pace + (taken - self._pace) / STEPS_AVERAGED
            self._advise_if_long(spent, pace * steps_left)
            return spent, pace

        started, monitor.reminder = working_clock(), check
        try:
            yield
        finally:
            monitor.reminder = None
        self._spent, self._pace = check(1.0)

    def _advise_if_long(self, spent: float, heading_for: float) -> None:
        if not self._said and spent > EVIDENCE_SECONDS and heading_for > MANY_SECONDS:
            self._said = True
            say(f"this exact {self._subject} is heading for many minutes; {ADVICE}")
