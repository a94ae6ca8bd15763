"""The folder of one run: its checkpoint while it is unfinished, and its result."""

from pathlib import Path
from typing import Any

from hvdist.moea import result
from hvdist.moea.result import Result, StopReason, read_result
from hvdist.moea.run_state import read_checkpoint
from hvdist.moea.settings import differences


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoint, self.front = path / "checkpoint.json", path / result.FILE_NAME
        self.state: dict[str, Any] | None = None
        self.result = read_result(self.front) if self.front.exists() else None
        if self.result is not None and self.result.stop_reason == StopReason.EVALUATIONS:
            return
        if self.checkpoint.exists():
            self.state = read_checkpoint(self.checkpoint)
            self.result = None

    @property
    def settings(self) -> dict[str, Any]:
        """Of the run that is here; empty if there is none."""
        return self.result.settings if self.result else self.state["settings"] if self.state else {}

    def refuse_other(self, asked: dict[str, Any]) -> None:
        if self.settings and (changed := differences(self.settings, asked)):
            raise ValueError(f"{self.path} holds a run with other settings: {changed}")

    def store(self, outcome: Result) -> None:
        """A run that stopped short of its evaluations keeps its checkpoint, and can go on."""
        outcome.save(self.front)
        if outcome.settings["evaluations"] in (None, outcome.evaluations):
            self.checkpoint.unlink(missing_ok=True)
