"""Which objectives are maximised, in any of the ways in which a caller may say it."""

from enum import Enum
from functools import cache
from typing import Any

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.inputs.names import in_order

_DIRECTIONS = {
    f"{stem}{ending}": stem == "max" for stem in ("min", "max") for ending in ("", "imise", "imize")
}


def either_spelling(maximise: Any, maximize: Any) -> Any:
    if maximize is None:
        return maximise
    if maximise is not False:
        raise ValueError("give maximise or maximize, not both")
    return maximize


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


@cache
def same_signs(objectives: int, maximise: bool) -> Floats:
    return np.full(objectives, -1.0 if maximise else 1.0)


def signs_of(maximise: Any, objectives: int) -> Floats:
    """The factor for each objective that makes smaller better."""
    if maximise is False or maximise is True:
        return same_signs(objectives, maximise)
    flags = np.asarray(as_flags(maximise))
    if flags.ndim > 1 or flags.dtype.kind not in "biu" or not np.isin(flags, (0, 1)).all():
        raise ValueError(
            f"maximise must be a bool or a direction, or one for each objective, not {maximise!r}"
        )
    if flags.ndim and len(flags) != objectives:
        raise ValueError(f"maximise has {len(flags)} values but there are {objectives} objectives")
    return np.where(flags, -1.0, 1.0) * np.ones(objectives)
