"""The one rule for names: where two things both have them, they are matched by name or refused."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hvdist.errors import unknown

_BY_ORDER = "give both the same names, or a plain array to go by order"


def numbered_names(letter: str, count: int) -> list[str]:
    return [f"{letter}{k}" for k in range(1, count + 1)]


def is_xarray(values: Any) -> bool:
    return hasattr(type(values), "dims") and getattr(values, "ndim", 0) > 0


def objectives_last(array: Any) -> Any:
    """Move the objectives of an xarray to the end. Its dimensions have names, but no order."""
    named = [dim for dim in array.dims if str(dim).lower() in ("objective", "objectives")]
    return array.transpose(..., *named)


def names_of(values: Any) -> list[Any] | None:
    """The names of the objectives, if some points or one point carry them."""
    if isinstance(values, tuple) and hasattr(values, "_fields"):
        return list(values._fields)
    if isinstance(values, list | tuple):  # of records
        is_record = len(values) > 0 and type(values[0]) not in (list, tuple, float, int)
        return names_of(values[0]) if is_record else None
    if isinstance(values, np.ndarray | np.generic):
        return list(values.dtype.names or ()) or None
    if isinstance(values, Mapping):
        return list(values)
    if is_xarray(values):
        last = objectives_last(values).dims[-1]
        return values.coords[last].values.tolist() if last in values.coords else None
    if getattr(values, "ndim", 0) == 1 and hasattr(values, "keys"):  # a Series
        return list(values.keys())
    for attribute in ("column_names", "columns"):
        if hasattr(type(values), attribute):
            return list(getattr(values, attribute))
    return None


def has_names(names: Sequence[Any] | None) -> bool:
    """The numbers 0, 1, 2 and so on, which pandas gives to unnamed columns, are no names."""
    return names is not None and list(names) != list(range(len(names)))


def fold_name(name: Any) -> str:
    return str(name).strip().casefold()


def match_names(
    argument: str,
    own: Sequence[Any],
    names: Sequence[Any],
    *,
    may_have_more: bool = False,
    remedy: str = _BY_ORDER,
) -> list[int]:
    """The position of each of `names` among an argument's `own`. Case counts only where needed."""
    own, names = list(own), list(names)
    keys, wanted = [fold_name(name) for name in own], [fold_name(name) for name in names]
    if len(set(keys)) < len(keys) or len(set(wanted)) < len(wanted):
        keys = own
        wanted = names
    is_unnamed = not (has_names(own) and has_names(names))
    if keys == wanted or (is_unnamed and set(keys).isdisjoint(wanted)):
        return list(range(len(own)))
    for name, key in zip(names, wanted, strict=True):
        if keys.count(key) > 1 or wanted.count(key) > 1:
            raise ValueError(f"{argument} cannot be matched by name, as {name!r} is there twice")
    extra = [name for name, key in zip(own, keys, strict=True) if key not in wanted]
    missing = [name for name, key in zip(names, wanted, strict=True) if key not in keys]
    if extra and (missing or not may_have_more):
        error = unknown(f"column in {argument}", extra[0], map(str, missing or names))
        raise ValueError(f"{error} ({remedy})")
    if missing:
        raise ValueError(f"{argument} has no value for the column {missing[0]!r}")
    return [keys.index(key) for key in wanted]


def _names_and_values(values: Any) -> tuple[list[Any], list[Any]] | None:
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
    if (labelled := _names_and_values(values)) is None:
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
