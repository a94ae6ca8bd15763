"""Whether a column's values bear out what its name suggests."""

import re
from collections.abc import Callable

import numpy as np

from hvdist.arrays import Flags, Floats
from hvdist.io.names import Role, role_of, words_of
from hvdist.io.table import Column


def _throughout(column: Column, holds: Callable[[Floats], Flags]) -> bool:
    """The first rows usually settle it, which spares a pass over millions."""
    numbers = column.numbers
    return numbers is not None and all(holds(some).all() for some in (numbers[:99], numbers))


def is_whole(column: Column) -> bool:
    """Labels count as whole."""
    return column.numbers is None or _throughout(column, lambda n: (n == np.rint(n)) | np.isnan(n))


def is_flag(column: Column) -> bool:
    return column.numbers is None or _throughout(
        column, lambda n: (n == 0) | (n == 1) | np.isnan(n)
    )


def is_constant(column: Column) -> bool:
    return _throughout(column, lambda n: n == n[:1])


def counts_rows(column: Column) -> bool:
    return _throughout(column, lambda n: (n == n[:1] + np.arange(len(n))) & np.isin(n[:1], (0, 1)))


def is_violation(column: Column) -> bool:
    """A `cv` that is never 0 is more likely a coefficient of variation, or a validation score."""
    if role_of(column.name) is not Role.VIOLATION:
        return False
    return words_of(column.name or "") != "cv" or not _throughout(column, lambda n: n != 0)


def _is_clock(column: Column) -> bool:
    """Seconds or milliseconds since 1970, under a name that speaks of time."""
    if not re.search(r"time|^ts?$", words_of(column.name or "")):
        return False
    return _throughout(column, lambda n: ((n > 1e9) & (n < 4e9)) | ((n > 1e12) & (n < 4e12)))


def is_index(column: Column, place: int) -> bool:
    return column.is_index or (column.name == "" and place == 0)


def is_bookkeeping(column: Column, place: int) -> bool:
    role = role_of(column.name)
    if role in (Role.GOOD_FLAG, Role.BAD_FLAG):
        return is_flag(column)
    if role in (Role.RUN, Role.COUNTER, Role.STATE):
        return is_whole(column) or column.is_index
    if (role is Role.SUSPECT or column.name == "X") and counts_rows(column):
        return True
    return (
        is_index(column, place) or role is Role.RECORD or is_violation(column) or _is_clock(column)
    )
