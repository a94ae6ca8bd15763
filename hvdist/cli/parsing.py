"""Turning the words of a command line into its arguments."""

import argparse
import glob
import os
import re
from typing import Any, NoReturn

from hvdist import __version__
from hvdist.cli.commands import COMMANDS
from hvdist.errors import unknown

_POINT_OPTIONS = (
    "-r",
    "--ref",
    "--reference",
    "--selection-ref",
    "--history-ref",
    "--ideal",
    "--nadir",
    "--weights",
)
_MAXIMISE = ("--maximise", "--maximize")
_NUMBER_WORD = re.compile(r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)?[,\]]?", re.IGNORECASE)
_LOOKS_LIKE_A_FILE = re.compile(
    r"^[./~]|\.(?:[ct]sv|txt|dat|np[yz]|mat|xlsx|parquet|jsonl?|[gx]z|zip)$"
)


class _Once(argparse.Action):
    """The action of an option with one value. A second value would otherwise replace it
    silently."""

    def __call__(self, parser: Any, args: Any, value: Any, option: str | None = None) -> None:
        earlier = vars(args).setdefault("given", {}).setdefault(self.dest, value)
        if repr(earlier) != repr(value):
            parser.error(f"{option} is given twice, as {earlier} and as {value}")
        setattr(args, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def build_parser() -> argparse.ArgumentParser:
    description = "Exact hypervolumes and contributions, and the optimisers built on them."
    parser = _Parser(prog="hvdist", description=description, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"hvdist {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (purpose, add_flags, _) in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        add_flags(command)
        command.add_argument(
            "-q", "--quiet", action="store_true", help="no notes and no progress bar"
        )
    return parser


def _continues(option: str, word: str, is_first: bool) -> bool:
    """Whether a word is (more of) the option's value, rather than a file or another option."""
    if option in _POINT_OPTIONS:
        number = word.rpartition("=")[2] if option == "--weights" and word[:1] != "-" else word
        return is_first or (_NUMBER_WORD.fullmatch(number) is not None and not os.path.exists(word))
    if is_first and re.fullmatch(r"\[?\d+(?:[, ]+\d+)*\]?", word):
        return True
    return not (
        word.startswith("-")
        or os.path.exists(word)
        or _matches_files(word)
        or _LOOKS_LIKE_A_FILE.search(word)
    )


def _matches_files(word: str) -> bool:
    return "." in word and bool(glob.glob(word))


def _bind_values(words: list[str]) -> list[str]:
    """Bind values that argparse would misjudge: a point's numbers, and --maximise's list."""
    joined = []
    rest = words[::-1]
    while rest:
        word = rest.pop()
        if word not in (*_POINT_OPTIONS, *_MAXIMISE) or "--" in joined:
            joined.append(word)
            continue
        values: list[str] = []
        while rest and _continues(word, rest[-1], not values):
            values.append(rest.pop())
        if word in _MAXIMISE:
            joined.append(f"--maximise={','.join(value.strip(',') for value in values) or 'all'}")
        else:
            joined.append(
                f"{'--ref' if word == '-r' else word}={' '.join(values)}" if values else word
            )
    return joined


def _expand_word(word: str) -> list[str]:
    """The files that a word matches. Windows' shells leave wildcards to the program."""
    return [word] if os.path.exists(word) else sorted(glob.glob(word)) or [word]


def _expand_wildcards(args: argparse.Namespace) -> None:
    if "files" in args:
        args.files = [path for word in args.files for path in _expand_word(word)]
    elif "file" in args:
        paths = _expand_word(str(args.file))
        if len(paths) > 1:
            raise ValueError(
                f"{args.file} matches {len(paths)} files, but {args.command} takes one"
            )
        args.file = paths[0]


def parse_words(words: list[str]) -> argparse.Namespace:
    if words and not words[0].startswith("-") and words[0] not in COMMANDS:
        raise unknown("command", words[0], COMMANDS)
    for flag in ("header", "hidden"):
        if {f"--{flag}", f"--no-{flag}"} <= set(words):
            raise ValueError(f"give --{flag} or --no-{flag}, not both")
    args = build_parser().parse_args(_bind_values(words))
    _expand_wildcards(args)
    return args
