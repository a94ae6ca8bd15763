"""tables and figures of a grid, as one HTML page and as files for a paper"""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument(
        "--baseline", help="the algorithm that others are marked against; default: the first"
    )


def execute(args: Namespace) -> None:
    from hvdist.reports.report import write_report

    args.say(f"wrote {write_report(args.folder, args.baseline, args.progress)}")
