"""The result of a run, and its file."""

import os
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hvdist.inputs.arrays import Floats
from hvdist.io.column_names import ColumnNames, own_names, unused_name
from hvdist.io.stored import read_stored_parquet
from hvdist.io.writing import metadata, parquet_bytes
from hvdist.moea.extras import arrow_column
from hvdist.moea.failures import Failure
from hvdist.moea.migrations import migrated_result
from hvdist.moea.witnesses import Witnesses
from hvdist.problems.space import Space
from hvdist.runtime.atomic import write_alone

FORMAT, VERSION = "result", 7
FILE_NAME = "front.parquet"
OWN_COLUMNS = ("violation", "algorithm", "problem", "seed", "settings", "versions")


class StopReason(StrEnum):
    """Why a run ended. Each value equals its name in lower case."""

    EVALUATIONS = "evaluations"
    TIME = "time"
    CALLBACK = "callback"
    STALL = "stall"
    OUTAGE = "outage"  # the problem's function has ceased to work at all
    RUNNING = "running"  # a result taken from an optimiser that has not ended


COMPLETE = (StopReason.EVALUATIONS, StopReason.STALL)  # the ends that a run's settings decide


@dataclass(frozen=True, eq=False)
class Result:
    """What a run found, and how it went. Objectives are in the problem's own signs and units.

    - `x`: the variables of the final front, which is the feasible members that no other dominates.
      If no member is feasible, they are those with the least violation. With a `Choice` it is an
      array of objects.
    - `f`: the objectives of the final front.
    - `violation`: each row's sum of the constraints' excesses, which is 0 if it is feasible.
    - `extras`: by name, a list with each row's value of a named constraint, or of a further key
      that the function returned.
    - `population_x`: the variables of all members, dominated ones too.
    - `population_f`: the objectives of all members.
    - `history`: rows of a number of evaluations and the hypervolume then.
    - `history_ref`: the reference point of `history`.
    - `history_stderr`: the standard errors of `history`, which are 0 where it is exact.
    - `failures`: the id, variables and message of each of the first 100 failed evaluations.
    - `failure_causes`: how many evaluations failed of each cause, the commonest first.
    - `settings`: the run's settings. One that decided on estimates has `settings["rtol"]`.
    - `evaluations`: how many evaluations were made.
    - `failed`: how many of those failed.
    - `seed`: the seed of the run.
    - `seconds`: the time that it took.
    - `stop_reason`: why it ended, as a `StopReason`.
    - `objective_names`: the problem's names for its objectives, or None.
    - `variable_names`: the problem's names for its variables, or None.
    """

    x: NDArray[Any] = field(repr=False)
    f: Floats = field(repr=False)
    violation: Floats = field(repr=False)
    population_x: NDArray[Any] = field(repr=False)
    population_f: Floats = field(repr=False)
    history: Floats = field(repr=False)
    history_ref: list[float] | None = field(repr=False)
    failures: tuple[Failure, ...] = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    evaluations: int
    failed: int
    seed: int
    seconds: float
    stop_reason: StopReason
    history_stderr: Floats = field(repr=False, default_factory=lambda: np.empty(0))
    objective_names: list[str] | None = field(repr=False, default=None)
    variable_names: list[str] | None = field(repr=False, default=None)
    failure_causes: dict[str, int] = field(repr=False, default_factory=dict)
    extras: dict[str, list[Any]] = field(repr=False, default_factory=dict)

    def table(self) -> Any:
        """The front as a `pyarrow.Table`: variables, objectives and `extras`, under their names."""
        import pyarrow as pa

        return pa.table(columns_of(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a Parquet file: variables and objectives as columns, and all else as metadata."""
        write_alone(Path(path), result_bytes(self, None))


def result_bytes(result: Result, witnesses: Witnesses | None) -> bytes:
    from hvdist import __version__

    about: dict[str, Any] = {
        "hvdist": __version__,
        "run": details_of(result),
        **about_columns(result),
    }
    about["witnesses"] = witnesses and witnesses.stored()
    stored = metadata(FORMAT, VERSION, **about)
    return parquet_bytes(result.table(), stored)


def column_names(result: Result) -> ColumnNames:
    return ColumnNames.of(result, result.x.shape[1], result.f.shape[1])


def held_rows(result: Result, values: Any) -> Floats:
    """Some of its designs as a run holds them."""
    space = Space(result.settings.get("kinds"), column_names(result).variables)
    return space.rows("a result", values.tolist()).reshape(values.shape) if space.labels else values


def _extra_columns(result: Result) -> dict[str, str]:
    """The key of each. The names of hvdist's own columns in any file of a result are kept free."""
    names = column_names(result)
    taken = [*names.variables, *names.objectives, *map(names.further, OWN_COLUMNS)]
    columns: dict[str, str] = {}
    for key in result.extras:
        columns[unused_name(key, [*taken, *columns])] = key
    return columns


def about_columns(result: Result) -> dict[str, Any]:
    """The entries for a file's metadata."""
    extras = _extra_columns(result)
    return column_names(result).about | ({"extras": extras} if extras else {})


def columns_of(result: Result) -> dict[str, Any]:
    names, space = column_names(result), Space(result.settings.get("kinds"))
    columns = names.columns(space.columns(held_rows(result, result.x)), result.f)
    columns |= {
        name: arrow_column(result.extras[key]) for name, key in _extra_columns(result).items()
    }
    return columns | (
        {names.further("violation"): result.violation} if result.violation.any() else {}
    )


def details_of(result: Result) -> dict[str, Any]:
    """All of a result but its columns and their names, as plain values."""
    return {
        name: value.tolist() if isinstance(value, np.ndarray) else value
        for name, value in vars(result).items()
        if name not in ("x", "f", "violation", "objective_names", "variable_names", "extras")
    }


def front_and_directions(points: Any, maximise: Any) -> tuple[Any, Any]:
    """A result's front with named columns, and its directions. Other points stay as they are."""
    if not isinstance(points, Result):
        return points, maximise
    fields = np.dtype([(name, np.float64) for name in column_names(points).objectives])
    front = np.ascontiguousarray(points.f).view(fields)[:, 0]
    return front, points.settings["maximise"] if maximise is False else maximise


def stacked(table: Any, names: list[str]) -> Floats:
    return np.column_stack([table[name].to_numpy() for name in names] or [np.empty((0, 0))])


def read_result(path: str | os.PathLike[str]) -> Result:
    """The `Result` that a run stored.

    - `path`: a run's `out` folder, a file from `Result.save`, or a run's file in a grid.
    """
    return read_result_file(Path(path, FILE_NAME) if Path(path).is_dir() else Path(path))[0]


def read_result_file(file: Path) -> tuple[Result, Witnesses]:
    if not file.is_file():
        raise ValueError(f"{file}: no such file")
    table, about = read_stored_parquet(file, FORMAT, VERSION)
    if not about.get("run"):
        raise ValueError(f"{file} holds no finished run of hvdist's")
    run = migrated_result(about)["run"]
    names = ColumnNames.stored(table.column_names, about)
    space, f = (
        Space(run["settings"].get("kinds"), names.variables),
        stacked(table, names.objectives),
    )
    if space.labels:
        cells = zip(*(table[name].to_pylist() for name in names.variables), strict=True)
        x = space.values(
            space.rows(str(file), [*map(list, cells)]).reshape(len(f), len(space.kinds))
        )
    else:
        x = stacked(table, names.variables).astype(float)
    column = names.further("violation")
    violation = np.array(table[column]) if column in table.column_names else np.zeros(len(x))
    converted = {
        "x": x,
        "f": f,
        "violation": violation,
        "objective_names": own_names("f", names.objectives),
        "variable_names": own_names("x", names.variables),
        "population_x": np.array(run["population_x"], x.dtype).reshape(-1, x.shape[1]),
        "population_f": np.array(run["population_f"]).reshape(-1, f.shape[1]),
        "history": np.array(run["history"]).reshape(-1, 2),
        "history_stderr": np.array(run["history_stderr"]),
        "extras": {key: table[name].to_pylist() for name, key in about.get("extras", {}).items()},
        "failures": tuple(Failure(*failure) for failure in run["failures"]),
        "stop_reason": StopReason(run["stop_reason"]),
    }
    return Result(**(run | converted)), Witnesses(about.get("witnesses"))
