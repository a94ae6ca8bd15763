"""The errors and warnings of hvdist. Bad input raises plain `ValueError`."""

import difflib
import re
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

LEAST_LIKENESS = 0.6  # difflib's ratio from which a name is suggested; this is its own default
_OURS = ("hvdist", "contextlib")
_is_silenced = ContextVar("silenced", default=False)
_filtering = threading.RLock()


class HvdistWarning(UserWarning):
    """Points were ignored, digits were lost, or work moved off a device that failed."""


class OutsidersWarning(HvdistWarning):
    """Some points are on or beyond the reference."""


class TimeLimitError(TimeoutError):
    """A call met its `time_limit`. The error has these attributes, each None if it does not apply:

    - `lower`: a lower bound on the answer. It is a number for a hypervolume, and an array for
      contributions.
    - `upper`: an upper bound on the answer. A finished contribution has equal bounds.
    - `estimate`: from `estimate_contributions`, the rows that are finished, with NaN in the others.
    """

    def __init__(
        self, message: str, lower: Any = None, upper: Any = None, estimate: Any = None
    ) -> None:
        super().__init__(message)
        self.lower = lower
        self.upper = upper
        self.estimate = estimate


class ClusterError(RuntimeError):
    """A cluster cannot be reached, or cannot do what was asked of it."""


class DeviceError(RuntimeError):
    """A GPU was asked for, and there is none that works."""


class _RaisedByUser(str):
    """The note on an error of the user's own code, which keeps its class so that they catch it."""


def mark_as_users(error: BaseException, note: str) -> None:
    error.add_note(_RaisedByUser(f"hvdist: {note}"))


def is_users_error(error: BaseException) -> bool:
    return any(isinstance(note, _RaisedByUser) for note in getattr(error, "__notes__", ()))


def warn(message: str, kind: type[HvdistWarning] = HvdistWarning) -> None:
    """Warn at the line of the caller's program that entered hvdist."""
    if _is_silenced.get():
        return
    level, frame = 1, sys._getframe()  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _OURS:
        level = level + 1
        frame = frame.f_back
    warnings.warn(message, kind, stacklevel=level)


@contextmanager
def without_our_warnings() -> Iterator[None]:
    """Silence hvdist's warnings on this thread. A filter would silence all other threads too."""
    token = _is_silenced.set(True)
    try:
        yield
    finally:
        _is_silenced.reset(token)


@contextmanager
def without_others_warnings() -> Iterator[None]:
    """Silence other libraries' warnings.

    Only one thread at a time may do so: two that overlapped would leave the filters set for good.
    """
    with _filtering, warnings.catch_warnings(action="ignore"):
        warnings.filterwarnings("default", category=HvdistWarning)
        yield


@contextmanager
def warn_on_permission_error() -> Iterator[None]:
    """Turn a refused write into a warning. This suits a file that will be written again later."""
    try:
        yield
    except PermissionError as error:
        warn(f"{error.filename} could not be written, and may be open elsewhere; going on")


def cause_of(error: BaseException) -> str:
    """Describe another library's error on one line."""
    words = " ".join(str(error).split())
    return words if isinstance(error, DeviceError) else f"{type(error).__name__}: {words[:500]}"


def unknown(kind: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a name that is not among the known ones. It suggests the likeliest of them."""
    given = _plain_spelling(str(name))
    choices = list(dict.fromkeys(known))
    likeness = [difflib.SequenceMatcher(None, _plain_spelling(c), given).ratio() for c in choices]
    best = max(likeness, default=0.0)
    # Where several are equally near, as all of DTLZ are to dtlz8, naming one would mislead.
    if best >= LEAST_LIKENESS and likeness.count(best) == 1:
        likeliest = choices[likeness.index(best)]
        return ValueError(f"unknown {kind} {name!r}; did you mean {likeliest!r}?")
    return ValueError(f"unknown {kind} {name!r}; choose from {', '.join(choices)}")


def _plain_spelling(name: str) -> str:
    """The name without capitals or punctuation, and a last Roman numeral as a digit: nsga2."""
    letters = re.sub(r"[\W_]", "", name.casefold())
    return re.sub("i{2,3}$", lambda numeral: str(len(numeral[0])), letters)
