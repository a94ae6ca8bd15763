"""Noticing that a function has ceased to work at all, and taking back what failed meanwhile.

A steady-state algorithm must be told of one failure before it gives the next candidate. So the run
is later rewound to its last success: by a recent checkpoint, and the steps since.
"""

import json
import math
import time
from collections.abc import Callable

from hvdist.moea.run_state import RunState

SHORTEST_OUTAGE = 5  # failures in a row
STREAK_CHANCE = 1e-3  # with which a whole run has such a streak, at its earlier rate of failures
# The least time between two of the checkpoints in memory, and their most share of the run's time.
REWIND_SECONDS, REWIND_SHARE = 0.02, 0.01


class OutageWatch:
    def __init__(self, state: RunState) -> None:
        self._state = state
        self.streak = 0
        self._next_test = SHORTEST_OUTAGE
        self._start_anew()

    def _start_anew(self) -> None:
        started = time.monotonic()
        self._checkpoint = self._state.checkpoint()
        self._steps: list[Callable[[], object]] = []
        self._state.journal, self._good_steps = self._steps, 0
        ended = time.monotonic()
        self._expiry = ended + max(REWIND_SECONDS, (ended - started) / REWIND_SHARE)

    def note(self, has_failed: bool) -> bool:
        """After each result that is told. Returns whether the function should now be tested."""
        if not has_failed:
            self.streak, self._next_test = 0, SHORTEST_OUTAGE
            self._good_steps = len(self._steps)
            if time.monotonic() > self._expiry:
                self._start_anew()
            return False
        self.streak += 1
        told = self._state.told - self.streak
        failed = max(0, self._state.failures.count - self.streak)
        if self.streak < self._next_test or told <= failed:
            return False
        # Laplace's rule of succession, which allows for how little a short run tells of its rate.
        chance = math.prod((failed + 1 + k) / (told + 2 + k) for k in range(self.streak))
        return told * chance < STREAK_CHANCE

    def accept_streak(self) -> None:
        """The function still works, so these failures were the candidates' own."""
        self._next_test = 2 * self.streak
        self._start_anew()

    def rewind(self) -> None:
        state = self._state
        worked = {number: each for number, each in state.arrived.items() if each.fault is None}
        log, state.log, state.journal = state.log, None, None
        with state.workers.monitor.overtime(math.inf):
            state.restore(json.loads(self._checkpoint))
            state.run_due_selection()
            for step in self._steps[: self._good_steps]:
                step()
        state.arrived.clear()
        state.arrived.update({number: worked[number] for number in worked if number in state.out})
        if log is not None:
            state.keep_log(log)
            log.rewind(state.told)
