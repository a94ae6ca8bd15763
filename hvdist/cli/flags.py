"""The flags that several commands share."""

from argparse import ArgumentParser, BooleanOptionalAction
from pathlib import Path

from hvdist.cli.values import point, whole_number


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


def add_sets(parser: ArgumentParser) -> None:
    """Add the options that `Inputs` needs to read the sets."""
    add_reading(parser)
    parser.add_argument("-u", "--union", action="store_true", help="take each file as one set")
    parser.set_defaults(ref=None, normalise=False, ideal=None, nadir=None)


def add_rows(parser: ArgumentParser) -> None:
    """Add the options that `give_rows` needs."""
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
