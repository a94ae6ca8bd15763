"""The names of the columns of variables and objectives, in the files that hvdist writes."""

import re
from collections.abc import Container, Iterable
from typing import Any, NamedTuple

from hvdist.inputs.arrays import Floats
from hvdist.inputs.names import numbered_names


def own_names(letter: str, names: list[str]) -> list[str] | None:
    """The names, or None if they are only the numbered ones."""
    return None if names == numbered_names(letter, len(names)) else names


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


class ColumnNames(NamedTuple):
    """The names of the variables and the objectives: the user's own, or else x1, f1 and so on."""

    variables: list[str]
    objectives: list[str]

    @classmethod
    def of(cls, holder: Any, variables: int, objectives: int) -> "ColumnNames":
        """The names in a `Problem` or a `Result`."""
        return cls(
            holder.variable_names or numbered_names("x", variables),
            holder.objective_names or numbered_names("f", objectives),
        )

    @classmethod
    def stored(cls, columns: list[str], about: dict[str, Any]) -> "ColumnNames":
        """The names in a result or a log that has these columns and this metadata."""
        if "variables" in about:
            return cls(about["variables"], about["objectives"])
        columns = [name for name in columns if name not in about.get("extras", ())]
        return cls(*([name for name in columns if re.fullmatch(rf"{c}\d+", name)] for c in "xf"))

    @property
    def about(self) -> dict[str, list[str]]:
        """The entries for a file's metadata. Numbered names need none."""
        is_named = own_names("x", self.variables) or own_names("f", self.objectives)
        return self._asdict() if is_named else {}

    def columns(self, variables: Iterable[Any], f: Floats) -> dict[str, Any]:
        return dict(zip(self.variables + self.objectives, (*variables, *f.T), strict=True))

    def further(self, name: str) -> str:
        """The name for a column of our own, such as `error`, changed if the user has taken it."""
        return unused_name(name, self.variables + self.objectives)
