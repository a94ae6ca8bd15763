"""Between a user's values of the variables, the floats that a run holds, and the scale it searches.

A run holds each design as a row of floats, with the position of its option for a choice.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.inputs.conversion import as_floats, as_named_points
from hvdist.inputs.names import match_names, names_of
from hvdist.problems.variables import Choice, Integer, Label, Real, label_of

Kind = str | list[Label]  # as it is stored: "real" or "integer", with "log " before it, or labels
# Of a value on a log scale: few enough that it comes back the same from its logarithm.
KEPT_BITS = 40


def kind_of(name: str, variable: Any) -> Kind:
    if isinstance(variable, Choice):
        return variable.labels
    if not isinstance(variable, Real | Integer):
        raise ValueError(
            f"the variable {name!r} must be a Real, Integer or Choice, not {variable!r}"
        )
    return "log " * variable.log + type(variable).__name__.lower()


def position_in(labels: list[Label], value: Any) -> int | None:
    """It may have been through a file, and so be text, or in another case."""
    label = label_of(value)
    if (text := str(label)) in (texts := [str(each) for each in labels]):
        return texts.index(text)
    if text in ("", "nan", "<NA>") and None in labels:
        return labels.index(None)
    for number, each in enumerate(labels):
        with suppress(TypeError, ValueError):
            if isinstance(each, int | float) and float(text.replace(",", ".")) == each:
                return number
    folded = [each.strip().casefold() for each in texts]
    wanted = text.strip().casefold()
    return folded.index(wanted) if folded.count(wanted) == 1 else None


class Space:
    """Variables that were given only by their bounds have no `kinds`, and pass as they are."""

    def __init__(
        self,
        kinds: list[Kind] | None = None,
        names: list[Any] | None = None,
        options: Mapping[int, Sequence[Any]] | None = None,
    ) -> None:
        self.kinds, self.names = kinds or [], names
        self.labels = {k: kind for k, kind in enumerate(self.kinds) if isinstance(kind, list)}
        self._options = options or self.labels
        self.logs = [k for k, kind in enumerate(self.kinds) if kind in ("log real", "log integer")]
        self._whole = [k for k, kind in enumerate(self.kinds) if kind in ("integer", "log integer")]

    def _cells(self, x: Floats, choices: Mapping[int, Sequence[Any]]) -> list[list[Any]]:
        """By column."""
        columns: list[list[Any]] = x.T.tolist()
        for k in self._whole:
            columns[k] = list(map(int, columns[k]))
        for k, options in choices.items():
            columns[k] = [options[int(position)] for position in columns[k]]
        return columns

    def designs(self, x: Floats) -> Any:
        """Each row as the function takes it."""
        if not self.kinds:
            return x.copy()
        rows = zip(*self._cells(x, self._options), strict=True)
        return [dict(zip(self.names or (), row, strict=True)) for row in rows]

    def batch(self, x: Floats) -> Any:
        """All rows as a vectorised function takes them."""
        if not self.kinds:
            return x.copy()
        columns = zip(self.names or (), self._cells(x, self._options), strict=True)
        return {name: _as_array(cells) for name, cells in columns}

    def values(self, x: Floats) -> Any:
        """The rows as a result has them: of objects, if there are choices."""
        if not self.labels:
            return x
        values = np.empty(x.shape, object)
        for k, cells in enumerate(self._cells(x, self.labels)):
            values[:, k] = cells
        return values

    def columns(self, x: Floats) -> list[Any]:
        """For a table. Each has the same type whichever rows there are."""
        import pyarrow as pa

        columns = [c.astype(np.int64) if k in self._whole else c for k, c in enumerate(x.T)]
        for k, labels in self.labels.items():
            if len({type(label) for label in labels if label is not None}) > 1:
                labels = [label if label is None else str(label) for label in labels]
            columns[k] = pa.array(labels).take(x[:, k].astype(np.int64))
        return columns

    def positions(self, k: int, cells: Sequence[Any], argument: str) -> list[int]:
        labels, found = self.labels[k], dict[str, int | None]()
        for cell in cells:
            if repr(cell) not in found:
                found[repr(cell)] = position_in(labels, cell)
            if found[repr(cell)] is None:
                name = self.names[k] if self.names else k
                raise ValueError(f"{argument} has {cell!r} for {name}, whose options are {labels}")
        return [found[repr(cell)] or 0 for cell in cells]

    def rows(self, argument: str, given: Any) -> Floats:
        """One design or several, in the user's values, as a run holds them."""
        if not self.kinds or not (self.labels or _has_records(given)):
            return as_named_points(argument, given, self.names)
        cells, is_one = self._given_columns(argument, given)
        for k in self.labels:
            cells[k] = self.positions(k, cells[k], argument)
        x = np.column_stack([as_floats(argument, column) for column in cells])
        return x[0] if is_one else x

    def _given_columns(self, argument: str, given: Any) -> tuple[list[Any], bool]:
        names, own = self.names or [], names_of(given)
        if own is not None and not isinstance(given, list):
            columns = given._asdict() if hasattr(given, "_asdict") else given
            places = match_names(argument, own, names, may_have_more=True)
            cells = [columns[own[place]] for place in places]
            is_one = self._is_one(cells)
            return [[cell] if is_one else _as_list(cell) for cell in cells], is_one
        rows = _as_list(given)
        if _has_records(rows):
            records = (self._given_columns(argument, row)[0] for row in rows)
            rows = [[cell for (cell,) in record] for record in records]
        rows = [rows] if (is_one := len(rows) == len(names) and self._is_one(rows)) else rows
        if not all(len(_as_list(row)) == len(names) for row in rows):
            raise ValueError(f"each row of {argument} needs a value for each of {names}")
        return [[row[k] for row in rows] for k in range(len(names))], is_one

    def _is_one(self, cells: list[Any]) -> bool:
        """Whether they are one design's values, and not lists. An option may itself be a list."""
        return all(
            not np.iterable(cell)
            or isinstance(cell, str)
            or (k in self.labels and str(label_of(cell)) in self.labels[k])
            for k, cell in enumerate(cells)
        )

    def searched(self, x: Floats) -> Floats:
        if not self.logs:
            return x
        x = x.copy()
        x[:, self.logs] = np.log(np.maximum(x[:, self.logs], 5e-324))  # unused rows hold 0
        return x

    def from_searched(self, u: Floats, lower: Floats, upper: Floats) -> Floats:
        """It changes `u`, whose other columns are valid already."""
        for k in self.logs:
            mantissas, exponents = np.frexp(np.exp(u[:, k]))
            x = np.ldexp(np.rint(np.ldexp(mantissas, KEPT_BITS)), exponents - KEPT_BITS)
            x[u[:, k] <= np.log(lower[k])], x[u[:, k] >= np.log(upper[k])] = lower[k], upper[k]
            u[:, k] = (np.rint(x) if k in self._whole else x).clip(lower[k], upper[k])
        return u


def _has_records(given: Any) -> bool:
    return isinstance(given, list | tuple) and any(isinstance(row, Mapping) for row in given[:1])


def _as_list(cells: Any) -> list[Any]:
    if not np.iterable(cells):
        return [cells]
    return list(cells.to_pylist() if hasattr(cells, "to_pylist") else cells)


def _as_array(cells: list[Any]) -> Any:
    is_plain = len({type(cell) for cell in cells}) == 1 and isinstance(cells[0], Label)
    return np.array(cells) if is_plain else np.fromiter(cells, object, len(cells))
