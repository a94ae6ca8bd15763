"""The folder of one run: its result, its log, and a checkpoint or the state in which it ended."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hvdist.atomic import clear_unfinished, write_atomically
from hvdist.errors import unless_refused, warn
from hvdist.io.stored import refuse_others_json
from hvdist.moea import log, result, run_state
from hvdist.moea.result import COMPLETE, Result, column_names, read_result_and_data, result_bytes
from hvdist.moea.resuming import Action, Decision, StoredResult, StoredRun
from hvdist.moea.run_state import RunState
from hvdist.problems.definition import Problem


def _is_finished(outcome: Result) -> bool:
    """A run with no budget of evaluations is finished however it ends."""
    return outcome.stop_reason in COMPLETE or outcome.settings["evaluations"] is None


class RunFolder:
    """Reads and writes the folder, and carries out what its `stored` run decides."""

    def __init__(self, path: Path) -> None:
        self.path, self._front = path, path / result.FILE_NAME
        self._checkpoint, self._final_state = path / "checkpoint.json", path / "final-state.json"
        names = (self._front.name, self._checkpoint.name, self._final_state.name, log.FILE_NAME)
        clear_unfinished(path, *names, f"{log.PARTS}/*.parquet")
        for state in (self._checkpoint, self._final_state):
            refuse_others_json(state, run_state.FORMAT)
        self._result, self._data, summary = None, None, None
        if self._front.exists():
            found, data = read_result_and_data(self._front)
            self._result, self._data = found, data
            summary = StoredResult(found.settings, found.evaluations, _is_finished(found), data)
        final_state = self._final_state if summary else None
        self.stored = StoredRun(str(path), summary, self._checkpoint, final_state)

    def finished_result(self, problem: Problem, wants_log: bool) -> Result:
        """The stored result. It and its files take the problem's names, which may have changed."""
        assert self._result is not None
        found = replace(
            self._result,
            objective_names=problem.objective_names,
            variable_names=problem.variable_names,
        )
        is_renamed = column_names(found) != column_names(self._result)
        if not log.has_log(self.path):
            if wants_log:
                warn(f"the run in {self.path} was finished without a log")
        elif is_renamed or (self.path / log.PARTS).exists():
            log.Log(self.path, problem, found.evaluations).close()
        if is_renamed:
            write_atomically(self._front, result_bytes(found, self._data))
        return found

    def begin(
        self, decision: Decision, state: RunState, wants_log: bool, say: Callable[[str], None]
    ) -> None:
        """Restore `state`, or make room for a fresh run. A run that has a log keeps it up."""
        if decision.state is not None:
            state.restore(decision.state)
        elif moved := self._set_aside():
            say(f"{self.path} has no state to go on from: starting afresh, and keeping {moved}")
        if wants_log or (decision.action != Action.START and log.has_log(self.path)):
            state.log = log.Log(self.path, state.problem, state.told)
            if missing := state.told - state.log.rows:
                warn(f"the log lacks {missing} evaluations that were made without it")

    def save_checkpoint(self, state: RunState, is_last: bool) -> None:
        """Write a checkpoint. After the last one, the state must not be told any more results."""
        if is_last:
            state.note_data()
            state.log_arrived()
        if state.log is not None:
            state.log.flush()
        # Until something has worked there is nothing to keep, and a mended problem starts afresh.
        if state.any_worked:
            with unless_refused():
                write_atomically(self._checkpoint, state.checkpoint())

    def store(self, outcome: Result, state: RunState) -> None:
        """Write the result. The checkpoint stays if the run is unfinished, or if that fails."""
        if state.log is not None:
            state.log.close()
        if _is_finished(outcome):
            write_atomically(self._final_state, state.checkpoint())
        write_atomically(self._front, result_bytes(outcome, vars(state.data)))
        if _is_finished(outcome):
            with suppress(FileNotFoundError, PermissionError):
                self._checkpoint.unlink()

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
