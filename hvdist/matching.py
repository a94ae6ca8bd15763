"""The one rule for names: where two things both have them, they are matched by name or refused."""

from collections.abc import Sequence
from typing import Any

from hvdist.errors import unknown

_BY_ORDER = "give both the same names, or a plain array to go by order"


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
        keys, wanted = own, names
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
