"""From each old version of a checkpoint or a result to the next. Other code knows only the newest.

A step changes its JSON in place. The earliest releases wrote the lowest version that would do, so
no step may count on a key being absent.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hvdist.io.stored import packed
from hvdist.moea.failures import OTHER_CAUSES, Failure, Failures
from hvdist.moea.witnesses import Witnesses

Stored = dict[str, Any]
_PYMOOS = ("nsga2", "spea2", "moead", "nsga3")  # up to version 3


def _causes_in(run: Stored) -> dict[str, int]:
    failures = Failures()
    for failure in run["failures"]:
        failures.add(Failure(*failure))
    causes = failures.causes
    if unlisted := run["failed"] - failures.count:
        causes[OTHER_CAUSES] = causes.get(OTHER_CAUSES, 0) + unlisted
    return causes


def _witnesses_in(data: Stored | None, objectives: int) -> Stored:
    """From the one evaluation that was stored beside fingerprints of the problem's data."""
    witnesses = Witnesses()
    if evaluation := (data or {}).get("evaluation"):
        f, g = np.split(np.array(evaluation["values"], float), [objectives])
        witnesses.note(np.array(evaluation["x"], float), f, float(np.maximum(g, 0).sum()), g)
    return witnesses.stored()


def _checkpoint_to_2(state: Stored) -> None:
    history = state["history"]
    history["records"] = [[*record, 0.0][:3] for record in history["records"]]  # all were exact


def _checkpoint_to_3(state: Stored) -> None:
    own = state["strategy"]
    own.setdefault("tickets", [-1] * len(own["x"]))  # nothing used the ids
    own.setdefault("unjudged", [])
    for name in ("x", "f", "violation"):
        if isinstance(own[name], list):
            own[name] = packed(np.array(own[name], float), "<f8")


def _checkpoint_to_4(state: Stored) -> None:
    """Of one of pymoo's algorithms only the population was kept, which must be complete."""
    state.setdefault("arrived", [])
    state.setdefault("held", [])
    if state["settings"]["algorithm"] in _PYMOOS:
        is_complete = state["told"] >= state["settings"]["population"]
        state["strategy"] = {"population": state["strategy"]} if is_complete else None
        state |= {"asked": state["told"], "pending": [], "held": []}


def _checkpoint_to_5(state: Stored) -> None:
    state.setdefault("stall", {"stalled at": False, "snapshots": []})


def _checkpoint_to_6(state: Stored) -> None:
    state["arrived"] = [[*entry, []][:5] for entry in state["arrived"]]  # no constraints' values


def _checkpoint_to_7(state: Stored) -> None:
    state["history"].setdefault("fronts", None)


def _checkpoint_to_8(state: Stored) -> None:
    state["witnesses"] = _witnesses_in(state.get("data"), state["settings"]["objectives"])
    state |= {"failure_causes": _causes_in(state), "penalties": [], "late_faults": []}
    state["names"] = {"objective_names": None, "variable_names": None}
    own = state["strategy"] or {}
    # At its budget, one of pymoo's algorithms ended its generation, and dropped the rest of it.
    if "generation" in own and "x" in own:
        state["held"] = []


def _result_to_2(about: Stored) -> None:
    about["run"].setdefault("history_stderr", [0.0] * len(about["run"]["history"]))


def _result_to_7(about: Stored) -> None:
    about["run"]["failure_causes"] = _causes_in(about["run"])
    about["witnesses"] = _witnesses_in(about.get("data"), about["run"]["settings"]["objectives"])


# By the version that each leads to. The other versions only added what may be left out.
_RESULT_STEPS = {2: _result_to_2, 7: _result_to_7}
# Likewise.
_CHECKPOINT_STEPS = {
    2: _checkpoint_to_2,
    3: _checkpoint_to_3,
    4: _checkpoint_to_4,
    5: _checkpoint_to_5,
    6: _checkpoint_to_6,
    7: _checkpoint_to_7,
    8: _checkpoint_to_8,
}


def _migrated(stored: Stored, steps: Mapping[int, Callable[[Stored], None]]) -> Stored:
    for version, step in steps.items():
        if stored["version"] < version:
            step(stored)
    return stored


def migrated_checkpoint(state: Stored) -> Stored:
    """Its `strategy` is None if the run cannot go on from it."""
    return _migrated(state, _CHECKPOINT_STEPS)


def migrated_result(about: Stored) -> Stored:
    return _migrated(about, _RESULT_STEPS)
