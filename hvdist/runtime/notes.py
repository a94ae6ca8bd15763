"""Notes on the work. They go through the logger "hvdist", as lines on standard error."""

import logging
import os
import sys


class _AboveProgressBars(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        line = f"hvdist: {printable(record.getMessage())}"
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(line, file=sys.stderr)
        else:
            print(line, file=sys.stderr, flush=True)


logger = logging.getLogger("hvdist")
logger.addHandler(_AboveProgressBars())
logger.propagate = False  # or a program with a log of its own would print each note twice
if logger.level == logging.NOTSET:
    logger.setLevel(logging.INFO)


def advise(message: str) -> None:
    """Say why a call is slow, unless HVDIST_QUIET is set."""
    if not os.environ.get("HVDIST_QUIET"):
        logger.info(message)


def printable(text: str) -> str:
    """The text on one line, with any characters that could steer a terminal escaped."""
    return "".join(c if c.isprintable() else _escaped(c) for c in text)


def _escaped(character: str) -> str:
    return " " if character.isspace() else repr(character)[1:-1]


def plural(count: int, noun: str) -> str:
    """Such as "1 core" or "2 cores"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
