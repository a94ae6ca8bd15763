"""Failed evaluations: their messages, and how many there are of each cause."""

import re
from collections import Counter
from collections.abc import Iterable
from subprocess import CalledProcessError
from typing import Any, NamedTuple

# With their variables and messages, so that a result stays small; all are counted.
FAILURES_KEPT = 100
MOST_CAUSES, OTHER_CAUSES = 20, "other causes"  # since messages may all differ
# Characters: the start of an error's text, the end of a program's standard error, and a cause.
LONGEST_ERROR, LONGEST_STDERR, LONGEST_CAUSE = 1000, 2000, 200
_STDERR_HEADING = "\nIts standard error:\n"
_VARYING = re.compile(
    r"-?\d*\.\d+(?:e[-+]?\d+)?|\d{3,}|(?<![\w<])[/\\]\S+"
)  # values, ids and paths


class Failure(NamedTuple):
    id: int
    x: list[Any]
    message: str


def message_of(error: BaseException) -> str:
    """With the end of what a failed program wrote, which its error's own text leaves out."""
    message = f"{type(error).__name__}: {error}"[:LONGEST_ERROR]
    if isinstance(error, CalledProcessError):  # its text begins with the whole command
        message = f"CalledProcessError: exit status {error.returncode}\n{error}"[:LONGEST_ERROR]
    chain = error, error.__cause__, error.__context__
    stderr = next(filter(None, (getattr(each, "stderr", None) for each in chain)), "")
    text = stderr.decode(errors="replace") if isinstance(stderr, bytes) else str(stderr)
    if text.strip():
        message += _STDERR_HEADING + text.strip()[-LONGEST_STDERR:]
    return message.encode(errors="backslashreplace").decode()


def headline_of(message: str) -> str:
    """Its first line, and the last that a failed program wrote."""
    head, _, stderr = message.partition(_STDERR_HEADING)
    return ": ".join(head.splitlines()[:1] + stderr.splitlines()[-1:])


def _cause_in(message: str) -> str:
    if message.startswith("returned ["):
        return "returned NaN or infinity"
    cause = headline_of(message)
    return (cause if cause.startswith("returned") else _VARYING.sub("#", cause))[:LONGEST_CAUSE]


class Failures:
    def __init__(self, first: Iterable[Any] = (), causes: dict[str, int] | None = None) -> None:
        self.first = [Failure(*failure) for failure in first]
        self._causes = Counter(causes)
        self.count = self._causes.total()

    @property
    def causes(self) -> dict[str, int]:
        return dict(self._causes.most_common())

    def add(self, failure: Failure) -> None:
        cause = _cause_in(failure.message)
        has_room = cause in self._causes or len(self._causes) < MOST_CAUSES
        self._causes[cause if has_room else OTHER_CAUSES] += 1
        self.count += 1
        if len(self.first) < FAILURES_KEPT:
            self.first.append(failure)
