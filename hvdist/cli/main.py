"""Parsing the command line, and turning errors into one line and an exit status."""

import argparse
import os
import re
import signal
import sys
import traceback
import warnings
from importlib import import_module
from typing import Any, NoReturn

from hvdist import __version__
from hvdist.errors import ClusterError, DeviceError, HvdistWarning, TimeLimitError, unknown
from hvdist.interrupts import keeping_interrupts
from hvdist.watch import say

COMMANDS = (
    "hv",
    "contrib",
    "least",
    "select",
    "plot",
    "sample",
    "run",
    "grid",
    "evaluate",
    "status",
    "report",
    "doctor",
)
_POINT_OPTIONS = ("-r", "--ref", "--reference", "--selection-ref", "--history-ref")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def build_parser() -> argparse.ArgumentParser:
    description = "Exact hypervolumes and contributions, and the optimisers built on them."
    parser = _Parser(prog="hvdist", description=description, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"hvdist {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"hvdist.cli.{name}")
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.configure(command)
        command.add_argument(
            "-q", "--quiet", action="store_true", help="no notes and no progress bar"
        )
        command.set_defaults(execute=module.execute)
    return parser


def _joined(words: list[str]) -> list[str]:
    """Bind values that argparse would misjudge: negative points, and --maximise's optional list."""
    joined: list[str] = []
    for word, following in zip(words, [*words[1:], ""], strict=False):
        if joined and joined[-1] in (*_POINT_OPTIONS, "--maximise") and "--" not in joined:
            joined[-1] = f"{'--ref' if joined[-1] == '-r' else joined[-1]}={word}"
        elif word in ("--maximise", "--maximize") and "--" not in joined:
            has_list = re.fullmatch(r"\[?\d+(?:[, ]+\d+)*\]?", following)
            joined.append("--maximise" if has_list else "--maximise=all")
        else:
            joined.append(word)
    return joined


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    say(f"warning: {message}" if category is HvdistWarning else f"{category.__name__}: {message}")


def _execute(words: list[str]) -> int:
    if words and not words[0].startswith("-") and words[0] not in COMMANDS:
        raise unknown("command", words[0], COMMANDS)
    args = build_parser().parse_args(_joined(words))
    args.say = (lambda _: None) if args.quiet else say
    args.progress = False if args.quiet else None
    if args.quiet:
        os.environ["HVDIST_QUIET"] = "1"
    with warnings.catch_warnings(), keeping_interrupts():
        warnings.simplefilter("default", HvdistWarning)
        warnings.showwarning = _show_warning
        status = args.execute(args) or 0
    sys.stdout.flush()
    return status


def main(words: list[str] | None = None) -> int:
    """Returns 0 when done, 2 for bad input, and 1 for anything else."""
    if words is None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _execute(sys.argv[1:] if words is None else words)
    except KeyboardInterrupt:
        say("interrupted")
        if words is None:
            os._exit(1)  # a kernel may still be running, and must not see Python shut down
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        expected = (ValueError, OSError, MemoryError, ClusterError, DeviceError, TimeLimitError)
        if hasattr(error, "from_users_function") or not isinstance(error, expected):
            traceback.print_exception(error)
            return 1
        say(f"error: {str(error) or type(error).__name__}")
        return 2 if isinstance(error, ValueError) else 1
