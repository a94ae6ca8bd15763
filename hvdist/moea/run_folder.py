"""The folder of one run: its result, its log and its state.

It holds                                    What a call does
a finished run with the same settings       it returns the result
a state that can go on with the settings    it goes on
any other run                               it is refused, and the folder left as it is
no state, and no finished run               it starts afresh, and moves the files aside
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from hvdist.errors import warn, warn_on_permission_error
from hvdist.io.stored import DamagedFileError, refuse_others_json, refuse_others_parquet
from hvdist.moea import log, result, run_state
from hvdist.moea.result import COMPLETE, Result, StopReason, read_result_file, result_bytes
from hvdist.moea.run_state import RunState
from hvdist.moea.store import RunStore, evaluations_in, obstacles_to, result_in
from hvdist.moea.witnesses import Witnesses
from hvdist.problems.definition import Problem
from hvdist.runtime.atomic import clear_unfinished, write_atomically

STATE_FILES = "checkpoint.json", "final-state.json"  # the second is from earlier releases


def is_finished(outcome: Result) -> bool:
    """A run with no budget of evaluations is also finished by time or by a callback."""
    is_stopped = outcome.stop_reason in (StopReason.TIME, StopReason.CALLBACK)
    return outcome.stop_reason in COMPLETE or (is_stopped and not outcome.settings["evaluations"])


def holds_a_run(path: Path) -> bool:
    return any((path / name).is_file() for name in (result.FILE_NAME, *STATE_FILES))


class RunFolder:
    """Making one only reads."""

    def __init__(self, path: Path) -> None:
        self.path, self._front = path, path / result.FILE_NAME
        for name in STATE_FILES:
            refuse_others_json(path / name, run_state.FORMAT)
        self._store = RunStore(*(path / name for name in STATE_FILES))
        self.state = self._store.latest
        self._stored: tuple[Result, Witnesses] | None = None
        try:
            self._stored = read_result_file(self._front) if self._front.exists() else None
        except DamagedFileError:
            if self.state is None:
                raise
            refuse_others_parquet(self._front, result.FORMAT, is_expected=True)
        self._result = self._stored and self._stored[0]
        if self._store.damage and not (self._result and is_finished(self._result)):
            raise ValueError(f"{self._store.damage}; delete it to start afresh")

    def latest(self) -> tuple[Result, Witnesses] | None:
        """The run as far as it has come."""
        made = self._result.evaluations if self._result else -1
        if self.state is not None and evaluations_in(self.state) > made:
            return result_in(self.state), Witnesses(self.state["witnesses"])
        return self._stored

    @property
    def settings(self) -> dict[str, Any]:
        """Those of the run that is stored here; none if there is no run."""
        if self.state is not None:
            return self.state["settings"]
        return self._result.settings if self._result else {}

    def is_finished_as(self, asked: dict[str, Any]) -> bool:
        """Whether its result is the one `asked` for. Raises if the run cannot become that."""
        if (stored := self._result) and is_finished(stored):
            is_as_long = all(
                stored.settings.get(n) == asked.get(n) for n in ("evaluations", "stall", "goals")
            )
            if is_as_long and not obstacles_to(asked, stored.settings, 0):
                return True
        made = evaluations_in(self.state) if self.state else stored.evaluations if stored else 0
        if self.settings and (changed := obstacles_to(asked, self.settings, made)):
            raise ValueError(f"{self.path} holds a run with other settings: {changed}")
        if stored and is_finished(stored) and self.state is None:
            raise ValueError(
                f"{self.path} holds a finished run of {made} evaluations but no state to go on "
                f"from; it is left as it is, so choose another folder, and give this one as known"
            )
        return False

    def finished_result(self, problem: Problem, wants_log: bool) -> Result:
        """The stored result, under the problem's names, which may have changed."""
        assert self._result is not None
        if (self.path / log.PARTS).exists():
            log.gathered_rows(self.path)
        elif wants_log and not log.has_log(self.path):
            warn(f"the run in {self.path} was finished without a log")
        names = {name: getattr(problem, name) for name in ("objective_names", "variable_names")}
        return replace(self._result, **names)

    def begin(self, state: RunState, wants_log: bool, say: Callable[[str], None]) -> None:
        """Restore `state`, or make room for a fresh run. A run that has a log keeps it up."""
        if self.state is not None:
            state.restore(self.state)
            say(f"going on from a checkpoint in {self.path}, after {state.told} evaluations")
        elif state.settings.known and not state.settings.known.rows:
            raise ValueError(f"{self.path} has no state to go on from, so give known again")
        elif moved := self._set_aside():
            say(f"{self.path} has no state to go on from: starting afresh, and keeping {moved}")
        files = self._front.name, *STATE_FILES, log.FILE_NAME, f"{log.PARTS}/*.parquet"
        clear_unfinished(self.path, *files)
        if wants_log or (self.state is not None and log.has_log(self.path)):
            state.keep_log(log.Log(self.path, state.problem, state.told))

    def save_checkpoint(self, state: RunState, is_last: bool) -> None:
        """Write a checkpoint. After the last one, the state must not be told any more results."""
        if is_last:
            state.log_arrived()
        if state.log is not None:
            state.log.flush()
        # Until something has worked there is nothing to keep, and a mended problem starts afresh.
        if state.any_worked:
            with warn_on_permission_error():
                self._store.save(state.checkpoint())

    def store(self, outcome: Result, state: RunState) -> None:
        if state.log is not None:
            state.log.close()
        write_atomically(self._front, result_bytes(outcome, state.witnesses))

    def _set_aside(self) -> str:
        """Rename an earlier attempt's result and log. Returns their new names."""
        earlier = [self._front] if self._result and self._result.evaluations else []
        if log.gathered_rows(self.path):
            earlier.append(self.path / log.FILE_NAME)
        for number in itertools.count(1):
            if not any(self.path.glob(f"*-{number}.parquet")):
                break
        moved = [path.rename(path.with_stem(f"{path.stem}-{number}")) for path in earlier]
        return " and ".join(path.name for path in moved)
