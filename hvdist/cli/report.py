"""tables and figures of a grid or a run, as one HTML page and as files for a paper"""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument(
        "--baseline", help="the algorithm that others are marked against; default: the first"
    )


def execute(args: Namespace) -> None:
    from hvdist.cli.status import holds_a_single_run
    from hvdist.reports.report import write_report

    if holds_a_single_run(args.folder):
        from hvdist.reports.run_report import write_run_report

        if args.baseline is not None:
            raise ValueError(f"{args.folder} holds a single run, which has no --baseline")
        args.say(f"wrote {write_run_report(args.folder)}")
        return
    args.say(f"wrote {write_report(args.folder, args.baseline, args.progress)}")
