"""What becomes of stored work: the one place where that is decided, for runs and grids alike.

    What is stored                                      What is done
    a run with other settings, or of other data         it is refused, and left as it is
    a finished run                                      it is kept
    a finished run, and more evaluations are asked for  it is extended, from its final state
    an unfinished run                                   it is resumed, from its latest state
    nothing, or no state to go on from                  a run starts afresh

Nothing is written here. Whoever starts afresh must first move aside what would be overwritten.
"""

from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from typing import Any, NamedTuple

from hvdist.io.stored import DamagedFileError
from hvdist.moea.run_state import can_go_on_from, evaluations_in, read_checkpoint
from hvdist.moea.settings import differences_from, is_longer

State = dict[str, Any]
# Raises unless a stored `DataRecord`, from the place named, is of the problem's present data.
DataGuard = Callable[[dict[str, Any] | None, str], None]


class Action(Enum):
    KEEP = auto()
    RESUME = auto()
    EXTEND = auto()
    START = auto()


class Decision(NamedTuple):
    action: Action
    state: State | None = None


class StoredResult(NamedTuple):
    settings: dict[str, Any]
    evaluations: int
    is_finished: bool
    data: dict[str, Any] | None


class StoredRun:
    """All that `place` has of one run. With `redo_damaged`, a damaged state counts as missing."""

    def __init__(
        self,
        place: str,
        result: StoredResult | None,
        checkpoint: Path,
        final_state: Path | None,
        redo_damaged: bool = False,
    ) -> None:
        self._place, self._result = place, result
        self._final_state, self._redo_damaged = final_state, redo_damaged
        finished_at = result.evaluations if result and result.is_finished else -1
        state = _read(checkpoint, redo_damaged or finished_at >= 0)
        # A crash can leave behind a checkpoint that the result has overtaken.
        self._checkpoint = state if state and evaluations_in(state) > finished_at else None

    @property
    def settings(self) -> dict[str, Any]:
        """The settings of the run that is stored here, or none if there is no run."""
        if self._checkpoint is not None:
            return self._checkpoint["settings"]
        return self._result.settings if self._result else {}

    def decide(self, asked: dict[str, Any], require_same_data: DataGuard) -> Decision:
        """What to do about a run with the `asked` settings. Raises `ValueError` to refuse it."""
        result, checkpoint = self._result, self._checkpoint
        told = result.evaluations if result else 0
        if checkpoint:
            told = checkpoint["told"]
        if self.settings and (changed := differences_from(self.settings, told, asked)):
            raise ValueError(f"{self._place} holds a run with other settings: {changed}")
        if checkpoint is not None:
            require_same_data(checkpoint.get("data"), self._place)
            return Decision(Action.RESUME, checkpoint)
        if result and result.is_finished and not is_longer(result.settings, told, asked):
            require_same_data(result.data, self._place)
            return Decision(Action.KEEP)
        if (final := self._final_state_for(asked)) is not None:
            require_same_data(final.get("data"), self._place)
            has_more = is_longer(final["settings"], final["told"], asked)
            return Decision(Action.EXTEND if has_more else Action.RESUME, final)
        if result and result.is_finished:
            raise ValueError(
                f"{self._place} holds a finished run of {told} evaluations but no state to go on "
                f"from; it is left as it is, so choose another folder"
            )
        return Decision(Action.START)

    def _final_state_for(self, asked: dict[str, Any]) -> State | None:
        result = self._result
        final = _read(self._final_state, self._redo_damaged) if self._final_state else None
        if final is None or not can_go_on_from(final):
            return None
        if differences_from(final["settings"], final["told"], asked):
            return None
        if result is None:  # whoever removed it wants the run done again
            return final if is_longer(final["settings"], final["told"], asked) else None
        is_outdated = result.is_finished and evaluations_in(final) < result.evaluations
        return None if is_outdated else final


def _read(path: Path, may_be_damaged: bool) -> State | None:
    ignored = (FileNotFoundError, DamagedFileError) if may_be_damaged else (FileNotFoundError,)
    with suppress(*ignored):
        return read_checkpoint(path)
    return None
