"""The caller's options for reading a file, and the refusal that says which of them to give."""

import re
import shlex
from collections.abc import Sequence
from typing import Any, NamedTuple

from hvdist.inputs import checks

Wanted = Sequence[str | int] | str | int | None  # columns, by name, number, range or pattern


class ReadOptions(NamedTuple):
    """The arguments of `read_fronts` that say how to read."""

    columns: Wanted = None
    by: Wanted = None
    union: bool = False
    skip_incomplete: bool = False
    header: bool | None = None
    decimal: str | None = None
    array: str | None = None
    all_rows: bool = False
    skip_marked: bool = False
    transpose: bool | None = None
    encoding: str | None = None
    hidden: bool | None = None
    objectives: int | None = None  # how many there are, if the caller's reference point shows that

    @property
    def counts_columns(self) -> bool:
        """Whether the objectives are given by their numbers alone."""
        return isinstance(self.columns, range) or not re.search(r"[^\W\d]", str(self.columns))

    def check(self) -> None:
        for name in ("union", "skip_incomplete", "all_rows", "skip_marked"):
            checks.flag(name, getattr(self, name))
        for name in ("header", "transpose", "hidden"):
            if getattr(self, name) is not None:
                checks.flag(name, getattr(self, name))
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.union and self.by is not None:
            raise ValueError("by makes several sets and union makes one; give one of them")
        if self.all_rows and self.skip_marked:
            raise ValueError("--all-rows counts the rows that --skip-marked leaves out; give one")
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise ValueError(f"unknown encoding {self.encoding!r}; give one like cp1250") from None


class Reading:
    """One way to read a file: the `condition` under which it is right, and its options."""

    def __init__(self, condition: str, **options: Any) -> None:
        self.condition = condition
        self.options = options

    def then(self, other: "Reading") -> "Reading":
        return Reading(f"{self.condition} and {other.condition}", **self.options | other.options)

    def __str__(self) -> str:
        flags = []
        for name, value in self.options.items():
            flag = f"--{'no-' if value is False else ''}{name.replace('_', '-')}"
            joint = "=" if str(value).startswith("-") else " "
            flags.append(flag if isinstance(value, bool) else flag + joint + shlex.quote(value))
        return f"If {self.condition}, add {' '.join(flags)}"


class FileError(ValueError):
    """A fault in a file, or if it has `readings` a doubt. The reader adds the file's name."""

    def __init__(self, cause: str, *readings: Reading, place: str = "") -> None:
        super().__init__(cause.replace("\n", " "))  # libraries write several lines
        self.readings = readings
        self.place = place
