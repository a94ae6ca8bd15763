"""Matching objectives by their names, whatever carries them: frames, dicts, an archive or files."""

from collections.abc import Sequence
from typing import Any

from hvdist.errors import unknown


def places_by_name(argument: str, own: Sequence[Any], names: Sequence[Any]) -> list[int] | None:
    """The position of each of `names` among an argument's `own` names, of which it may have more.

    Returns None if the two have no name in common, even ignoring case. A partial match is refused.
    """
    own, names = list(own), list(names)
    if own == names:
        return list(range(len(own)))
    if not set(map(loosely, own)) & set(map(loosely, names)):
        return None
    for name in names:
        if own.count(name) > 1 or names.count(name) > 1:
            raise ValueError(f"{argument} cannot be matched by name, as {name!r} is there twice")
    if missing := [name for name in names if name not in own]:
        if extra := [name for name in own if name not in names]:
            raise unknown(f"column in {argument}", extra[0], map(str, names))
        raise ValueError(f"{argument} has no value for the column {missing[0]!r}")
    return [own.index(name) for name in names]


def loosely(name: Any) -> str:
    return str(name).strip().casefold()
