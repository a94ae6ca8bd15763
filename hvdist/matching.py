"""Matching objectives by their names, whatever carries them: frames, dicts, an archive or files."""

from collections.abc import Sequence
from typing import Any

from hvdist.errors import unknown


def places_by_name(argument: str, own: Sequence[Any], names: Sequence[Any]) -> list[int] | None:
    """Where each of `names` is among the `own` names of an argument, which may have more.

    None if they have nothing in common, even loosely. What fits only in part is refused.
    """
    own, names = list(own), list(names)
    if own == names:
        return list(range(len(own)))
    if not set(map(loosely, own)) & set(map(loosely, names)):
        return None
    for name in names:
        if own.count(name) > 1 or names.count(name) > 1:
            raise ValueError(f"{argument} cannot be matched by name, as {name!r} is there twice")
    for name in (name for name in names if name not in own):
        for other in (other for other in own if other not in names):
            raise unknown(f"column in {argument}", other, map(str, names))
        raise ValueError(f"{argument} has no value for the column {name!r}")
    return [own.index(name) for name in names]


def loosely(name: Any) -> str:
    return str(name).strip().casefold()
