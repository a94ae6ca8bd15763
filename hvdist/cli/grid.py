"""run algorithms x problems x objectives x seeds; repeating it does only what is missing"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from hvdist.cli import options
from hvdist.cli.status import conclude


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("config", type=Path, metavar="CONFIG.toml")
    add("--out", type=Path, metavar="DIR", help="the folder of the results")
    add(
        "--cluster",
        default="local",
        metavar="local|ADDRESS",
        help="Ray: started here (default), or at HOST:PORT",
    )
    options.add_timeout(parser)
    add("--workers", type=options.whole_number, help="the most cores to use; default: all")
    add(
        "--seeds",
        type=options.whole_number,
        metavar="N",
        help="run seeds 1 to N instead of the config's",
    )
    add("--rtol", type=float, help="score by estimates, to this relative standard error")
    options.add_true_front(parser)
    add("--ignore-changed-data", action="store_true", help=options.CHANGED_DATA)
    add("--dry-run", action="store_true", help="check the config and list the runs")


def execute(args: Namespace) -> int:
    from hvdist import checks
    from hvdist.errors import printable
    from hvdist.experiments.config import Grid
    from hvdist.experiments.grid import run_grid, runs_to_do
    from hvdist.reports.power import lack_of_seeds_in

    if args.out is None and not args.dry_run:
        raise ValueError("name a folder for the results with --out")
    if args.workers is not None:
        checks.whole("--workers", args.workers, 1)
    known = {name: getattr(args, name) for name in ("true_front", "ideal", "nadir")}
    rtol = checks.tolerance("--rtol", args.rtol)
    grid = Grid(args.config, args.out or Path(), args.seeds, score_rtol=rtol, **known)
    for advice in filter(None, (grid.advice(), lack_of_seeds_in(grid.folder))):
        args.say(advice)
    if not args.dry_run:
        connect = options.connecting(args, args.workers)
        assert connect is not None
        how = connect, args.cluster == "local", args.workers, args.progress, args.say
        return conclude(args, run_grid(grid, *how, args.ignore_changed_data))
    to_do = set(runs_to_do(grid)) if args.out else None
    for number, cell in enumerate(grid.folder.cells):
        for position in range(len(cell.seeds)):
            stored = to_do is not None and (number, position) not in to_do
            name = printable(grid.folder.name(cell, position))
            print(f"{name} (stored)" if stored else name)
    return 0
