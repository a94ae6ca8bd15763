"""What the shared flags ask for: how to read, how hard to estimate, where to work, how to print."""

import json
import math
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from typing import Any

import hvdist
from hvdist.inputs import checks
from hvdist.inputs.directions import as_flags, is_direction
from hvdist.io.columns import find_columns
from hvdist.io.options import ReadOptions


def goals_in(args: Namespace) -> dict[str, float] | None:
    return (
        {name: goal for some in args.goals for name, goal in some.items()} if args.goals else None
    )


def estimate_arguments(args: Namespace) -> dict[str, Any] | None:
    """The arguments of an estimate, or None for an exact answer."""
    if not args.estimate and args.rtol is None:
        if args.samples is not None or args.seed is not None:
            raise ValueError("--samples and --seed belong to --estimate")
        return None
    if args.method != "auto":
        raise ValueError("--estimate has its own method")
    if args.rtol is not None and args.samples is not None:
        raise ValueError("give --rtol or --samples, not both")
    effort = {
        "seed": checks.seed_or_drawn(args.seed),
        "rtol": checks.tolerance("--rtol", args.rtol),
        "device": args.device,
    }
    return effort | ({} if args.samples is None else {"samples": args.samples})


def read_options(args: Namespace) -> ReadOptions:
    options = ReadOptions._make(getattr(args, name, False) for name in ReadOptions._fields)
    ref = getattr(args, "ref", None)
    return options._replace(objectives=len(ref) if isinstance(ref, list) else None)


def maximised_flags(options: list[str], names: list[str | None]) -> list[bool]:
    """Which objectives of these names are maximised. Each --maximise adds to those before."""
    return [any(flags) for flags in zip(*(_flags_in(o, names) for o in options), strict=True)]


def _flags_in(option: str, names: list[str | None]) -> list[bool]:
    if option == "all" and option not in names:
        return [True] * len(names)
    words = [option] if option in names else [word.strip() for word in option.split(",")]
    if re.fullmatch(r"[\[\]\d, ]+", option):  # numbers, even where columns are named by others
        words = re.findall(r"\d+", option)
        names = [None] * len(names)
        if len(set(words)) < len(words) or "0" in words:
            advice = "it takes the objectives' numbers from 1, or directions such as max,min"
            raise ValueError(f"--maximise {option} seems to give a flag for each, but {advice}")
    if len(words) in (1, len(names)) and all(is_direction(w) and w not in names for w in words):
        return list(as_flags(words)) * (len(names) // len(words))
    try:
        chosen = {k for word in words for k in find_columns([word], names, "objective")}
    except ValueError as error:
        raise ValueError(f"--maximise: {error}") from None
    return [k in chosen for k in range(len(names))]


def make_connector(args: Namespace, cpus: int | None) -> Callable[[], Any] | None:
    """A function that connects to the cluster which --cluster names, if it names one."""
    if args.cluster is None:
        if args.timeout is not None:
            raise ValueError("--timeout belongs to --cluster; --time-limit limits the work itself")
        return None
    timeout = math.inf if args.timeout is None else checks.positive("--timeout", args.timeout)
    return partial(hvdist.connect, args.cluster, cpus=cpus, timeout=timeout)


@contextmanager
def open_cluster(args: Namespace) -> Iterator[Any]:
    """The cluster that --cluster names, or None."""
    cpus = getattr(args, "workers", None) or (args.threads if args.cluster == "local" else None)
    if (connect := make_connector(args, cpus)) is None:
        yield None
        return
    with redirect_stdout(sys.stderr), connect() as cluster:  # nothing that Ray prints is a result
        yield cluster


def print_result(args: Namespace, numbers: Iterable[Any], document: dict[str, Any]) -> None:
    """Results go to standard output: a number on each line, or one JSON object."""
    if args.format == "json":
        print(json.dumps(document))
    else:
        print("".join(f"{number!r}\n" for number in numbers), end="")
