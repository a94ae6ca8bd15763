"""Options that several commands share, and their values."""

import json
import math
import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from decimal import Decimal, InvalidOperation
from functools import partial
from pathlib import Path
from typing import Any

_NAMED_NUMBER = r"(.+?)\s*=\s*([^\s,;=]+)(?:[\s,;]+|$)"
CHANGED_DATA = "go on from stored work even if the problem now gives other values"


def point(text: str) -> float | list[float]:
    """A number, or several with spaces or commas between them."""
    words = [word for word in re.split(r"[\s,;]+", text.strip("[]() ")) if word]
    if re.search(r"\d,\d", text) and re.search(r"\d[\s;]+[-+\d]", text):
        raise ArgumentTypeError(f"{text!r} seems to have decimal commas; write decimal points")
    try:
        values = [float(word) for word in words or [text]]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number or a list of numbers") from None
    return values[0] if len(values) == 1 else values


def whole_number(text: str) -> int:
    """Parse a whole number, also as 1e3 or 10_000."""
    with suppress(InvalidOperation):
        if (value := Decimal(text)).is_finite() and value.adjusted() < 40 and value == int(value):
            return int(value)
    raise ArgumentTypeError(f"{text!r} is not a whole number")


def row_ranges(text: str) -> list[range]:
    """Parse rows such as 3,7,10-19."""
    ranges = []
    for word in re.split(r"[\s,]+", text.strip("[] ")):
        ends = re.fullmatch(r"(\d+)(?:-(\d+))?", word)
        if not ends or int(ends[2] or ends[1]) < int(ends[1]):
            raise ArgumentTypeError(f"{word!r} is no row number (from 0), nor a range like 10-19")
        ranges.append(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    return ranges


def add_file(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", default="-", metavar="FILE", help="- or none for standard input"
    )


def add_ref(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-r",
        "--ref",
        "--reference",
        type=point,
        help='"1.1 1.1", or one number for all; default: worst + 10%% of the range',
    )


def add_bounds(parser: ArgumentParser) -> None:
    parser.add_argument("--ideal", type=point, help="the best values, to normalise by")
    parser.add_argument("--nadir", type=point, help="the worst values, to normalise by")


def add_true_front(parser: ArgumentParser) -> None:
    given_or_dropped = parser.add_mutually_exclusive_group()
    given_or_dropped.add_argument(
        "--true-front",
        type=Path,
        metavar="PATH",
        help="for IGD+, IGD, GD and epsilon: a file, or a folder of files named after the problems",
    )
    given_or_dropped.add_argument(
        "--no-true-front",
        dest="true_front",
        action="store_const",
        const=False,
        help="drop the true front that the folder has kept",
    )
    add_bounds(parser)


def named_numbers(text: str) -> dict[str, float]:
    pairs = re.findall(_NAMED_NUMBER, text.strip())
    try:
        numbers = {name: float(number) for name, number in pairs}
    except ValueError:
        numbers = {}
    if len(numbers) < len(pairs) or re.sub(_NAMED_NUMBER, "", text.strip()):
        raise ArgumentTypeError(f"{text!r} must give each name one number, as in cost=2,mass=1")
    return numbers


def add_goals(parser: ArgumentParser, purpose: str) -> None:
    text = f"{purpose}: mass=0.4,range=300"
    parser.add_argument("--goals", type=named_numbers, action="append", help=text)


def goals_in(args: Namespace) -> dict[str, float] | None:
    return (
        {name: goal for some in args.goals for name, goal in some.items()} if args.goals else None
    )


def add_reading(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--maximise",
        "--maximize",
        metavar="[NAMES]",
        action="append",
        help="maximise all objectives, or those named or numbered (from 1)",
    )
    add(
        "--columns",
        action="append",
        help="the objectives: names, numbers (from 1), 7-10 or 'values_*'",
    )
    add(
        "--by",
        action="append",
        metavar="COLUMNS",
        help="make a set of each group of rows: algorithm,seed",
    )
    add("--skip-incomplete", action="store_true", help="pass over rows that lack an objective")
    add("--all-rows", action="store_true", help="count infeasible, failed and summary rows too")
    add("--skip-marked", action="store_true", help="leave out all that seem to be such rows")
    add("--transpose", action=BooleanOptionalAction, help="whether the columns are the points")
    add("--encoding", metavar="NAME", help="of a text that is not in UTF-8, such as cp1250")
    add("--hidden", action=BooleanOptionalAction, help="whether a sheet's hidden cells count")
    add("--array", "--sheet", metavar="NAME", help="which array or sheet of a file to read")
    add("--header", action=BooleanOptionalAction, help="whether a first row of numbers is a header")
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the decimal mark, . or , where the file leaves it open",
    )


def add_computing(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--threads", type=whole_number, help="default: all cores")
    add("--cluster", metavar="local|ADDRESS", help="use Ray: started here, or at HOST:PORT")
    add_timeout(parser)
    add("--time-limit", type=float, metavar="SECONDS", help="stop after so long")


def add_timeout(parser: ArgumentParser) -> None:
    text = "to wait for a cluster's workers; default: as long as its head answers"
    parser.add_argument("--timeout", type=float, metavar="SECONDS", help=text)


def add_format(parser: ArgumentParser) -> None:
    parser.add_argument("--format", choices=["text", "json"], default="text")


def add_estimating(parser: ArgumentParser) -> None:
    parser.add_argument("--estimate", action="store_true", help="estimate, with standard errors")
    parser.add_argument("--rtol", type=float, help="estimate to this relative standard error")
    parser.add_argument(
        "--samples", type=whole_number, help="the effort of an estimate without --rtol"
    )
    parser.add_argument("--seed", type=whole_number, help="of an estimate")


def add_device(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--device",
        choices=["auto", "cpu", "gpu"],
        default="auto",
        help="default: auto, which uses GPUs for a long job on which they are quicker",
    )


def add_ignore_dominated(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--ignore-dominated", action="store_true", help="leave dominated points out first"
    )


def estimating(args: Namespace) -> dict[str, Any] | None:
    """The arguments of an estimate, or None for an exact answer."""
    from hvdist import checks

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


def read_options(args: Namespace) -> Any:
    from hvdist.io.options import ReadOptions

    options = ReadOptions._make(getattr(args, name, False) for name in ReadOptions._fields)
    ref = getattr(args, "ref", None)
    return options._replace(objectives=len(ref) if isinstance(ref, list) else None)


def maximised(options: list[str], names: list[str | None]) -> list[bool]:
    """Which objectives of these names are maximised. Each --maximise adds to those before."""
    return [any(flags) for flags in zip(*(_maximised(o, names) for o in options), strict=True)]


def _maximised(option: str, names: list[str | None]) -> list[bool]:
    from hvdist.engine.named_arguments import as_flags, is_direction
    from hvdist.io.columns import requested

    if option == "all" and option not in names:
        return [True] * len(names)
    words = [option] if option in names else [word.strip() for word in option.split(",")]
    if re.fullmatch(r"[\[\]\d, ]+", option):  # numbers, even where columns are named by others
        words, names = re.findall(r"\d+", option), [None] * len(names)
        if len(set(words)) < len(words) or "0" in words:
            advice = "it takes the objectives' numbers from 1, or directions such as max,min"
            raise ValueError(f"--maximise {option} seems to give a flag for each, but {advice}")
    if len(words) in (1, len(names)) and all(is_direction(w) and w not in names for w in words):
        return list(as_flags(words)) * (len(names) // len(words))
    try:
        chosen = {k for word in words for k in requested([word], names, "objective")}
    except ValueError as error:
        raise ValueError(f"--maximise: {error}") from None
    return [k in chosen for k in range(len(names))]


def connecting(args: Namespace, cpus: int | None) -> Callable[[], Any] | None:
    """A function that connects to the cluster which --cluster names, if it names one."""
    from hvdist import checks
    from hvdist.cluster.connection import connect

    if args.cluster is None:
        if args.timeout is not None:
            raise ValueError("--timeout belongs to --cluster; --time-limit limits the work itself")
        return None
    timeout = math.inf if args.timeout is None else checks.positive("--timeout", args.timeout)
    return partial(connect, args.cluster, cpus=cpus, timeout=timeout)


@contextmanager
def connected(args: Namespace) -> Iterator[Any]:
    """The cluster that --cluster names, or None."""
    cpus = getattr(args, "workers", None) or (args.threads if args.cluster == "local" else None)
    if (connect := connecting(args, cpus)) is None:
        yield None
        return
    with redirect_stdout(sys.stderr), connect() as cluster:  # nothing that Ray prints is a result
        yield cluster


def emit(args: Namespace, numbers: Iterable[Any], document: dict[str, Any]) -> None:
    """Results go to standard output: a number on each line, or one JSON object."""
    if args.format == "json":
        print(json.dumps(document))
    else:
        print("".join(f"{number!r}\n" for number in numbers), end="")


def add_sets(parser: ArgumentParser) -> None:
    """Add the options that `Inputs` needs to read the sets."""
    add_reading(parser)
    parser.add_argument("-u", "--union", action="store_true", help="take each file as one set")
    parser.set_defaults(ref=None, normalise=False, ideal=None, nadir=None)


def add_rows(parser: ArgumentParser) -> None:
    """Add the options that `Inputs.give_rows` needs."""
    add = parser.add_argument
    add("-o", "--output", type=Path, help="write the rows to a .parquet or .csv file")
    add("--rows", action="store_true", help="print the rows' numbers (from 0) instead of the rows")
    add_format(parser)


def add_front_options(parser: ArgumentParser) -> None:
    """Add the options that `Inputs` needs to read and to measure the sets."""
    add_ref(parser)
    add_sets(parser)
    parser.add_argument(
        "--normalise",
        "--normalize",
        action="store_true",
        help="scale so that 0 is the best and 1 the worst; -r is then in those units",
    )
    add_bounds(parser)
    add_computing(parser)
