"""The kinds of variable that a user can declare."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from numbers import Real as Number
from typing import Any

import numpy as np

from hvdist.inputs import checks

Label = str | int | float | bool | None  # what stands for an option in results and files


def _check_range(kind: str, lower: Any, upper: Any, log: Any) -> None:
    are_numbers = all(isinstance(end, Number) and math.isfinite(end) for end in (lower, upper))
    if not are_numbers or lower > upper:
        raise ValueError(
            f"{kind} needs two finite numbers, the lower first, not {lower!r}, {upper!r}"
        )
    if checks.flag("log", log) and lower <= 0:
        raise ValueError(f"{kind} on a log scale needs a lower bound above 0, not {lower!r}")


@dataclass(frozen=True)
class Real:
    """A variable that takes any number between two bounds.

    - `lower`: its least value.
    - `upper`: its greatest value.
    - `log`: whether to search it on a logarithmic scale, which suits a range of several decades.
    """

    lower: float
    upper: float
    log: bool = False

    def __post_init__(self) -> None:
        _check_range("Real", self.lower, self.upper, self.log)


@dataclass(frozen=True)
class Integer:
    """A variable that takes the whole numbers between two bounds, both included.

    The parameters are those of `Real`.
    """

    lower: int
    upper: int
    log: bool = False

    def __post_init__(self) -> None:
        _check_range("Integer", self.lower, self.upper, self.log)
        if self.lower % 1 or self.upper % 1 or max(-self.lower, self.upper) > 2**53:
            raise ValueError(
                f"Integer needs whole numbers up to 2**53, not {self.lower}, {self.upper}"
            )


def label_of(option: Any) -> Label:
    if isinstance(option, Enum):
        return option.name
    option = option.item() if isinstance(option, np.generic) else option
    is_finite = not isinstance(option, float) or math.isfinite(option)
    if isinstance(option, Label) and is_finite:
        return option
    return str(getattr(option, "__name__", option))


@dataclass(frozen=True, init=False)
class Choice:
    """A variable that takes one of some options, whose order means nothing.

    - `options`: a list of them. The function gets the option itself. In results and files, one that
      is no text, number, bool or None stands as its name, or else as its `str`.
    """

    options: tuple[Any, ...]

    def __init__(self, options: Iterable[Any]) -> None:
        if isinstance(options, str | set | frozenset) or not np.iterable(options):
            raise ValueError(f"Choice needs a list of options, not {options!r}")
        object.__setattr__(self, "options", tuple(options))
        texts = [str(label) for label in self.labels]
        if not texts:
            raise ValueError("Choice needs at least one option")
        for text in texts:
            if texts.count(text) > 1:
                raise ValueError(f"Choice has the option {text} twice")
            if " at 0x" in text:
                raise ValueError(
                    f"the option {text} has no name that could be stored; give it a text"
                )

    @property
    def labels(self) -> list[Label]:
        """What stands for each option in results and files."""
        return [label_of(option) for option in self.options]
