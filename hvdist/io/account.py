"""The caller's choices in reading a file, and the account of what was chosen in their absence."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hvdist.errors import warn

Wanted = Sequence[str | int] | str | int | None  # columns, by name, number, range or pattern


class Reading(NamedTuple):
    columns: Wanted = None
    by: Wanted = None
    union: bool = False
    skip_incomplete: bool = False
    header: bool | None = None
    decimal: str | None = None
    array: str | None = None
    all_rows: bool = False
    skip_marked: bool = False
    transpose: bool = False
    encoding: str | None = None
    strict: bool = False

    @property
    def counts_columns(self) -> bool:
        """Whether the objectives are given by their numbers alone."""
        return isinstance(self.columns, range) or not re.search(r"[^\W\d]", str(self.columns))


class Doubt(NamedTuple):
    """About which columns are the objectives."""

    what: str
    columns: Sequence[int] = ()  # if it is borne out, these are left and not taken, or the reverse
    step: str = ""  # or else this corrects it


@dataclass
class Account:
    """What the caller or the file has settled is a note. Whatever else is decided is a guess."""

    reading: Reading
    notes: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)  # become one guess, unless columns are given

    def guess(self, what: str, if_right: str = "", if_wrong: str = "") -> None:
        """With the flags that settle it either way, or with words where there is no flag."""
        for case, step in (("right", if_right), ("wrong", if_wrong)):
            what += f". If that is {case}, {'add ' * step.startswith('--')}{step}" * bool(step)
        self.guesses.append(what)

    def blamed_for(self, error: Exception) -> str:
        return ". A guess may be the cause: ".join([str(error), *self.guesses])

    def refuse_if_strict(self, subject: str) -> None:
        if self.reading.strict and self.guesses:
            raise ValueError(f"{subject}: --strict refuses to guess: {'. '.join(self.guesses)}")

    def warn(self, subject: str) -> None:
        self.refuse_if_strict(subject)
        for guess in self.guesses:
            warn(f"{subject}: {guess}")
