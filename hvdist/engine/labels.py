"""Arguments that carry names: a reference or directions by column, and directions in words."""

from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np

from hvdist.errors import unknown, warn

_DIRECTIONS = {
    f"{stem}{ending}": stem == "max" for stem in ("min", "max") for ending in ("", "imise", "imize")
}


def either_spelling(maximise: Any, maximize: Any) -> Any:
    if maximize is None:
        return maximise
    if maximise is not False:
        raise ValueError("give maximise or maximize, not both")
    return maximize


def column_names(points: Any) -> list[Any] | None:
    """Of a data frame of pandas, Polars or Arrow, or of one point as a Series or a dict."""
    if (labels := labels_of(points)) is not None:
        return list(labels)
    names = getattr(points, "column_names", None) or getattr(points, "columns", None)
    return None if names is None else list(names)


def labels_of(values: Any) -> dict[Any, Any] | None:
    if isinstance(values, Mapping):
        return dict(values)
    if getattr(values, "ndim", 0) != 1 or not hasattr(values, "to_dict"):
        return None
    if len(labels := values.to_dict()) < len(values):
        return None  # a name that is there twice tells nothing
    return dict(labels)


def in_order(argument: str, values: Any, names: list[Any] | None, absent: Any = None) -> Any:
    """A dict or a Series as a list in the order of `names`; anything else as it is."""
    if (labels := labels_of(values)) is None:
        return values
    is_dict = isinstance(values, Mapping)
    if names is None:
        if is_dict:
            raise ValueError(f"{argument} is a dict, but the points' columns have no names")
        return list(labels.values())
    if all(name in labels for name in names):
        return [labels[name] for name in names]
    if absent is not None and all(label in names for label in labels):
        return [labels.get(name, absent) for name in names]
    numbered = list(range(len(labels))) in (list(labels), names)
    if not is_dict and (numbered or not any(name in labels for name in names)):
        if not numbered:
            warn(f"the labels of {argument} are not the points' columns, so it is taken in order")
        return list(labels.values())
    missing = next(name for name in names if name not in labels)
    for label in (label for label in labels if label not in names):
        raise unknown(f"column in {argument}", label, map(str, names))
    raise ValueError(f"{argument} has no value for the column {missing!r}")


def matched_columns(argument: str, own: list[Any], names: list[Any]) -> list[int]:
    """Where each of `names` is among a second table's columns. With none in common, in order."""
    if not set(own) & set(names):
        if list(range(len(own))) not in (own, names):
            warn(f"the columns of {argument} are not the points', so they are taken in order")
        return list(range(len(own)))
    if len(set(names)) < len(names):
        raise ValueError(f"{argument} cannot be matched by name, as points has a name twice")
    return in_order(argument, {label: place for place, label in enumerate(own)}, names)


def is_direction(word: Any) -> bool:
    return isinstance(word, str) and word.strip().lower() in _DIRECTIONS


def _as_flag(direction: Any) -> Any:
    """Optuna's directions are numbers, of which the one for minimising is true."""
    if isinstance(direction, Enum):
        direction = direction.name
        if not is_direction(direction):
            raise ValueError(f"maximise has the direction {direction}, which is neither")
    return _DIRECTIONS[direction.strip().lower()] if is_direction(direction) else direction


def as_flags(maximise: Any, names: list[Any] | None = None) -> Any:
    """Directions in words, or the names of the columns to maximise, as bools."""
    maximise = in_order("maximise", maximise, names, absent=False)
    is_single = isinstance(maximise, str | Enum) or not np.iterable(maximise)
    items = [_as_flag(item) for item in ([maximise] if is_single else maximise)]
    if names is not None and items and all(isinstance(item, str) for item in items):
        return in_order("maximise", dict.fromkeys(items, True), names, absent=False)
    return items[0] if is_single else items
