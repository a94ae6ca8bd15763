"""The folder of one run: its result, and a checkpoint or the state in which it ended."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from hvdist.atomic import write_whole
from hvdist.errors import unless_refused
from hvdist.io.stored import DamagedFileError
from hvdist.moea import result
from hvdist.moea.result import Result, StopReason, read_result
from hvdist.moea.run_state import RunState, read_checkpoint
from hvdist.moea.settings import differences_from, is_longer


class RunFolder:
    """It has a `result` to return, or a `state` to go on from, or neither."""

    def __init__(self, path: Path) -> None:
        self.path, self._front = path, path / result.FILE_NAME
        self._checkpoint, self._final_state = path / "checkpoint.json", path / "final-state.json"
        self.state: dict[str, Any] | None = None
        self.result = read_result(self._front) if self._front.exists() else None
        if self.result is not None and self.result.stop_reason == StopReason.EVALUATIONS:
            with suppress(FileNotFoundError, DamagedFileError):
                if (later := read_checkpoint(self._checkpoint))["told"] > self.result.evaluations:
                    self.state, self.result = later, None
        elif self._checkpoint.exists():
            self.state, self.result = read_checkpoint(self._checkpoint), None

    @property
    def settings(self) -> dict[str, Any]:
        """Of the run that is here; empty if there is none."""
        return self.result.settings if self.result else self.state["settings"] if self.state else {}

    def admit(self, asked: dict[str, Any]) -> None:
        """Refuse other settings than those of the run that is here, but for more evaluations."""
        if not (stored := self.settings):
            return
        told = self.result.evaluations if self.result else (self.state or {})["told"]
        if changed := differences_from(stored, told, asked):
            raise ValueError(f"{self.path} holds a run with other settings: {changed}")
        if is_longer(stored, told, asked) and self.state is None:
            final = read_checkpoint(self._final_state) if self._final_state.exists() else None
            if not final or final["told"] < told or differences_from(final["settings"], 0, asked):
                raise ValueError(
                    f"{self.path} holds a finished run of {told} evaluations but no state to go on "
                    f"from, which the first release did not keep; it is left as it is, so choose "
                    f"another folder"
                )
            self.state, self.result = final, None

    def save_checkpoint(self, state: RunState) -> None:
        if state.log is not None:
            state.log.flush()
        # Until something has worked there is nothing to keep, and a mended problem starts afresh.
        if state.can_resume and state.any_worked:
            with unless_refused():
                write_whole(self._checkpoint, state.checkpoint())

    def store(self, outcome: Result, state: RunState) -> None:
        """A run that stopped short of its evaluations keeps its checkpoint, and can go on."""
        if state.log is not None:
            state.log.close()
        is_over = outcome.settings["evaluations"] in (None, outcome.evaluations)
        try:
            if is_over or not state.can_resume:
                write_whole(self._final_state, state.checkpoint())
            outcome.save(self._front)
        except PermissionError:
            self.save_checkpoint(state)  # so that the same call only has to write it
            raise
        if is_over:
            with suppress(FileNotFoundError, PermissionError):
                self._checkpoint.unlink()
