"""Running a command, and turning its errors into one line and an exit status."""

import gc
import io
import logging
import os
import signal
import sys
import traceback
import warnings
from importlib import import_module
from typing import Any

from hvdist.cli.commands import COMMANDS
from hvdist.cli.parsing import parse_words
from hvdist.errors import ClusterError, DeviceError, HvdistWarning, TimeLimitError, is_users_error
from hvdist.runtime.interrupts import resend_interrupts
from hvdist.runtime.notes import logger
from hvdist.runtime.processes import YOUNG_OBJECTS


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    kind = "warning" if issubclass(category, HvdistWarning) else category.__name__
    logger.warning(f"{kind}: {message}")


def _execute(words: list[str]) -> int:
    args = parse_words(words)
    args.progress = False if args.quiet else None
    module, _, name = COMMANDS[args.command].function.partition(":")
    level = logger.level
    if args.quiet:
        logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings(), resend_interrupts():
            warnings.simplefilter("default", HvdistWarning)
            warnings.showwarning = _show_warning
            status = getattr(import_module(f"hvdist.cli.{module}"), name)(args)
    finally:
        logger.setLevel(level)
    sys.stdout.flush()
    return status or 0


def main(words: list[str] | None = None) -> int:
    """Returns 0 when done, 2 for bad input, and 1 for anything else."""
    if words is None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        gc.set_threshold(YOUNG_OBJECTS)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected, Windows would write a code page that lacks most letters.
        encoding = sys.stdout.encoding if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        return _execute(sys.argv[1:] if words is None else words)
    except KeyboardInterrupt:
        logger.error("interrupted")
        if words is None:
            os._exit(1)  # a kernel may still be running, and must not see Python shut down
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        expected = (ValueError, OSError, MemoryError, ClusterError, DeviceError, TimeLimitError)
        if is_users_error(error) or not isinstance(error, expected):
            traceback.print_exception(error)
            return 1
        logger.error(f"error: {str(error) or type(error).__name__}")
        return 2 if isinstance(error, ValueError) else 1
    finally:
        if words is None:
            gc.freeze()  # or Python searches all of Numba's objects for cycles, as it ends
