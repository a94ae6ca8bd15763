"""What a column's values show, and whether they bear out what its name suggests."""

import re
from collections.abc import Callable

import numpy as np

from hvdist.arrays import Flags, Floats
from hvdist.io.names import Role
from hvdist.io.table import Column

_IDENTIFIER = re.compile(r"(?:.+ |solution|trial|run)?(?:id|uu?id|guid|seed)|id .+")


def _throughout(column: Column, holds: Callable[[Floats], Flags]) -> bool:
    """The first rows usually settle it, which spares a pass over millions."""
    numbers = column.numbers
    return numbers is not None and all(holds(some).all() for some in (numbers[:99], numbers))


def is_whole(column: Column) -> bool:
    """Labels count as whole."""
    return column.numbers is None or _throughout(column, lambda n: (n == np.rint(n)) | np.isnan(n))


def is_constant(column: Column) -> bool:
    return _throughout(column, lambda n: n == n[:1])


def counts_rows(column: Column) -> bool:
    return _throughout(column, lambda n: (n == n[:1] + np.arange(len(n))) & np.isin(n[:1], (0, 1)))


def numbers_sets(column: Column, may_be_single: bool) -> bool:
    """Whether it is like 1, 1, 2, 2. A set of one row is allowed only if they count up."""
    if (numbers := column.numbers) is None or not is_whole(column):
        return False
    starts = np.flatnonzero(np.append(True, numbers[1:] != numbers[:-1]))
    values, lengths = numbers[starts], np.diff(starts, append=len(numbers))
    is_plain = lengths.min() > 1 or (may_be_single and counts_rows(Column(None, values, values)))
    return is_plain and 1 < len(values) == len(np.unique(values)) < len(numbers)


def is_mark(column: Column) -> bool:
    """Whether it tells which rows count. A `cv` that is never 0 may be a validation score."""
    if column.role in (Role.GOOD_FLAG, Role.BAD_FLAG):
        is_flag = _throughout(column, lambda n: (n == 0) | (n == 1) | np.isnan(n))
        return column.numbers is None or is_flag
    if column.words == "cv" and column.name != "CV":
        return not _throughout(column, lambda n: n != 0)
    return column.role is Role.VIOLATION or (column.role is Role.STATE and is_whole(column))


def is_surely_bookkeeping(column: Column, is_first: bool) -> bool:
    """Its name says so, and its values are such as no objective has."""
    if column.is_index or _IDENTIFIER.fullmatch(column.words):
        return column.is_index or is_whole(column)
    if re.search(r"time|^ts?$", column.words):  # in seconds or milliseconds since 1970
        return _throughout(column, lambda n: ((n > 1e9) & (n < 4e9)) | ((n > 1e12) & (n < 4e12)))
    is_counter = column.role in (Role.COUNTER, Role.RUN) or column.name == "X"  # R's row names
    return is_first and is_counter and "rank" not in column.words and counts_rows(column)


def seems_bookkeeping(column: Column, is_first: bool = False) -> bool:
    if column.role in (Role.RUN, Role.COUNTER):
        return is_whole(column)
    is_index = column.name == "" or (column.role is Role.SUSPECT and counts_rows(column))
    return column.role is Role.RECORD or (is_first and is_index) or is_mark(column)
