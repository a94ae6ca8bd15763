"""The stored state of one run, in a folder of its own or in a grid, and when it can be used."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hvdist.io.stored import DamagedFileError, read_stored_json
from hvdist.moea import run_state
from hvdist.moea.baselines import stored_members
from hvdist.moea.best_seen import BestSeen
from hvdist.moea.extras import Extras
from hvdist.moea.failures import Failures
from hvdist.moea.migrations import migrated_checkpoint
from hvdist.moea.population import Members
from hvdist.moea.result import Result, StopReason
from hvdist.moea.run_state import State
from hvdist.moea.settings import BASELINES, apart_from_budget
from hvdist.problems.definition import DEFINITION, is_built_in
from hvdist.problems.space import Space
from hvdist.runtime.atomic import write_atomically


def read_checkpoint(path: Path) -> State:
    return migrated_checkpoint(read_stored_json(path, run_state.FORMAT, run_state.VERSION))


def evaluations_in(state: State) -> int:
    return int(state["told"]) + len(state["arrived"])


def obstacles_to(asked: dict[str, Any], stored: dict[str, Any], evaluations: int) -> str:
    """In words, what keeps a run with so many `evaluations` from going on as it is `asked` to.

    It must end as an unbroken run with those settings would. A problem of the user's own is not
    judged by its name or its source, but by its values: see value_check.py.
    """
    old, new = apart_from_budget(stored), apart_from_budget(asked)
    ignored = () if is_built_in(asked[DEFINITION]) else ("problem", DEFINITION)
    changed = [name for name in new | old if name not in ignored and old.get(name) != new.get(name)]
    if (asked["evaluations"] or math.inf) < evaluations:
        changed.append("evaluations")
    if asked.get("stall", math.inf) < stored.get("stall", math.inf):
        changed.append("stall")

    def short(value: Any) -> str:
        return text if len(text := repr(value)) <= 40 else f"{text[:37]}..."

    return "; ".join(
        f"{n} was {short(stored.get(n))}, is now {short(asked.get(n))}" for n in changed
    )


class RunStore:
    """A run's latest state is in one file, which is never deleted.

    There is a `spare` for a run of a grid that is shorter than the one stored, and earlier releases
    left states there too.
    """

    def __init__(self, main: Path, spare: Path) -> None:
        self._main, self._spare, self._target = main, spare, main
        self._states: dict[Path, State] = {}
        self.damage: DamagedFileError | None = None
        for path in (main, spare):
            try:
                with suppress(FileNotFoundError):
                    if (state := read_checkpoint(path))["strategy"] is not None:
                        self._states[path] = state
            except DamagedFileError as error:
                self.damage = error

    @property
    def latest(self) -> State | None:
        return max(self._states.values(), key=evaluations_in, default=None)

    def take_state_for(self, asked: dict[str, Any]) -> State | None:
        """The latest that can go on with these settings. Any other will not be replaced."""
        states, self._states = self._states, {}  # a grid has many stores open
        fitting = {
            path: state
            for path, state in states.items()
            if not obstacles_to(asked, state["settings"], evaluations_in(state))
        }
        if self._main in states and self._main not in fitting:
            self._target = self._spare
        return max(fitting.values(), key=evaluations_in, default=None)

    def save(self, checkpoint: bytes) -> None:
        if self._target == self._spare:
            self._spare.parent.mkdir(exist_ok=True)
        write_atomically(self._target, checkpoint)
        if self._target == self._main:
            with suppress(FileNotFoundError, PermissionError):
                self._spare.unlink()


def result_in(state: State) -> Result:
    """A run as far as it has come, with all the undominated points that its state holds."""
    settings, own = state["settings"], state["strategy"]
    sizes = len(settings["lower"]), settings["objectives"]
    read = stored_members if settings["algorithm"] in BASELINES else Members.restored
    members = read(own, *sizes)
    front = members.joined(BestSeen(*sizes, own.get("best", "")).members()).front().once_each()
    signs = np.where(settings["maximise"], -1.0, 1.0)
    history = np.reshape(state["history"]["records"], (-1, 3))
    space = Space(settings.get("kinds"))
    failures = Failures(state["failures"], state["failure_causes"])
    return Result(
        x=space.values(front.x),
        extras=Extras(state.get("extras", ())).of(front.x),
        f=front.f * signs,
        violation=front.violation,
        population_x=space.values(members.x),
        population_f=members.f * signs,
        history=history[:, :2],
        history_stderr=history[:, 2],
        history_ref=state["history"]["ref"],
        failures=tuple(failures.first),
        failure_causes=failures.causes,
        failed=failures.count,
        settings=settings,
        evaluations=state["told"],
        seed=settings["seed"],
        seconds=state["seconds"],
        stop_reason=StopReason.RUNNING,
        **state["names"],
    )
