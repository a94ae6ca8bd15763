"""The caller's options for reading a file, and the log of what was decided without them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hvdist.errors import warn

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
    transpose: bool = False
    encoding: str | None = None
    strict: bool = False

    @property
    def counts_columns(self) -> bool:
        """Whether the objectives are given by their numbers alone."""
        return isinstance(self.columns, range) or not re.search(r"[^\W\d]", str(self.columns))


class Doubt(NamedTuple):
    """A reason to doubt that the right columns were taken as objectives."""

    what: str
    # If the doubt is right, these should be left out, or should have been taken.
    columns: Sequence[int] = ()
    step: str = ""  # otherwise, the flag or the advice that corrects it


@dataclass
class ReadingLog:
    """What the caller or the file has settled becomes a note. Any other decision is a guess."""

    options: ReadOptions
    notes: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)  # become one guess, unless columns are given

    def guess(self, what: str, if_right: str = "", if_wrong: str = "") -> None:
        """Record a guess, with the flags or the advice that settle it either way."""
        for case, step in (("right", if_right), ("wrong", if_wrong)):
            if step:
                advice = f"add {step}" if step.startswith("--") else step
                what += f". If that is {case}, {advice}"
        self.guesses.append(what)

    def blamed_for(self, error: Exception) -> str:
        """The error's message, followed by the guesses that may have caused it."""
        return ". A guess may be the cause: ".join([str(error), *self.guesses])

    def refuse_if_strict(self, subject: str) -> None:
        if self.options.strict and self.guesses:
            raise ValueError(f"{subject}: --strict refuses to guess: {'. '.join(self.guesses)}")

    def warn(self, subject: str) -> None:
        self.refuse_if_strict(subject)
        for guess in self.guesses:
            warn(f"{subject}: {guess}")
