"""The caller's choices in reading a file."""

from collections.abc import Sequence
from typing import NamedTuple

Wanted = Sequence[str | int] | str | int | None  # columns, by name, number, range or pattern


class Reading(NamedTuple):
    columns: Wanted = None
    by: Wanted = None
    union: bool = False
    skip_incomplete: bool = False
    header: bool | None = None
    decimal: str | None = None
    array: str | None = None
