"""Arguments that carry names: a reference or directions by column, and directions in words."""

from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np

from hvdist.engine.conversion import names_of
from hvdist.matching import fold_name, has_names, match_names

_DIRECTIONS = {
    f"{stem}{ending}": stem == "max" for stem in ("min", "max") for ending in ("", "imise", "imize")
}


def either_spelling(maximise: Any, maximize: Any) -> Any:
    if maximize is None:
        return maximise
    if maximise is not False:
        raise ValueError("give maximise or maximize, not both")
    return maximize


def _labelled(values: Any) -> tuple[list[Any], list[Any]] | None:
    """The names and the values of a dict, a Series, a labelled vector or a frame of one row."""
    if (own := names_of(values)) is None:
        return None
    if isinstance(values, Mapping):
        return own, list(values.values())
    cells = np.asarray(values).ravel().tolist()
    return (own, cells) if len(cells) == len(own) else None


def in_order(argument: str, values: Any, names: list[Any] | None, absent: Any = None) -> Any:
    """Put values that carry names in the order of `names`. Anything else is returned as it is.

    If `absent` is given, it stands in for the names that the values leave out.
    """
    if (labelled := _labelled(values)) is None:
        return values
    own, cells = labelled
    if not has_names(names) and isinstance(values, Mapping) and not set(own) <= set(names or ()):
        raise ValueError(f"{argument} is a dict, but the points' columns have no names")
    if names is None:
        return cells
    left_out = []
    if absent is not None and (isinstance(values, Mapping) or has_names(own)):
        given = {fold_name(label) for label in own if label not in names}
        left_out = [name for name in names if name not in own and fold_name(name) not in given]
    cells += [absent] * len(left_out)
    places = match_names(argument, own + left_out, names, may_have_more=not left_out)
    return [cells[place] for place in places]


def is_direction(word: Any) -> bool:
    return isinstance(word, str) and word.strip().lower() in _DIRECTIONS


def _as_flag(direction: Any) -> Any:
    """A direction as a bool. Optuna's go by their names, since its MINIMIZE is a true number."""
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
