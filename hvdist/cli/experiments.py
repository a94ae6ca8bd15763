"""The commands `grid` and `evaluate`."""

from argparse import Namespace
from collections import Counter
from functools import partial
from pathlib import Path

from hvdist.cli import options
from hvdist.cli.folders import STATES, format_counts
from hvdist.experiments.config import Grid
from hvdist.experiments.folder import ExperimentFolder
from hvdist.experiments.front_paths import find_fronts
from hvdist.experiments.grid import run_grid, runs_to_do
from hvdist.experiments.imported_fronts import FrontImporter, evaluate_fronts
from hvdist.experiments.true_front import KnownFront
from hvdist.inputs import checks
from hvdist.moea.checking_settings import advise_on_run
from hvdist.reports.power import lack_of_seeds_in
from hvdist.runtime.cores import thread_count
from hvdist.runtime.notes import logger, printable


def run_experiment(args: Namespace) -> int:
    if args.out is None and not args.dry_run:
        raise ValueError("name a folder for the results with --out")
    if args.workers is not None:
        checks.whole("--workers", args.workers, 1)
    known = {name: getattr(args, name) for name in ("true_front", "ideal", "nadir")}
    rtol = checks.tolerance("--rtol", args.rtol)
    grid = Grid(args.config, args.out or Path(), args.seeds, score_rtol=rtol, **known)
    for plan in grid.plans:
        if advise_on_run(plan.settings, plan.problem.objectives):
            break
    if lack := lack_of_seeds_in(grid.folder):
        logger.info(lack)
    if not args.dry_run:
        connect = options.make_connector(args, args.workers)
        assert connect is not None
        how = connect, args.cluster == "local", args.workers, args.progress
        return _conclude(args, run_grid(grid, *how, args.ignore_changed_data))
    to_do = set(runs_to_do(grid)) if args.out else None
    for number, cell in enumerate(grid.folder.cells):
        for position in range(len(cell.seeds)):
            stored = to_do is not None and (number, position) not in to_do
            name = printable(grid.folder.name(cell, position))
            print(f"{name} (stored)" if stored else name)
    return 0


def evaluate_folder(args: Namespace) -> int:
    thread_count(args.threads)
    rtol = checks.tolerance("--rtol", args.rtol)
    if args.device == "gpu" and not (args.estimate or rtol):
        raise ValueError("fronts are scored on a GPU only with --rtol or --estimate")
    if args.time_limit is not None:
        checks.positive("--time-limit", args.time_limit)
    connect = options.make_connector(args, args.threads)
    ours = [args.out, args.true_front] if args.true_front else [args.out]
    files, others = find_fronts(args.fronts, args.pattern, ours)
    if others:
        logger.info(f"passed over {len(others)} files that are no fronts, such as {others[0]}")
    maximise = None if args.maximise is None else partial(options.maximised_flags, args.maximise)
    importer = FrontImporter(
        ExperimentFolder(args.out, "evaluate"),
        args.fronts,
        options.read_options(args),
        maximise,
        args.ref,
        args.estimate,
        rtol,
        KnownFront(args.true_front, args.ideal, args.nadir, options.read_options(args)),
        args.device,
    )
    counts = evaluate_fronts(importer, files, connect, args.threads, args.time_limit, args.progress)
    for instance in importer.folder.instances:
        if args.ref is None and instance.ref:
            logger.info(
                f"reference point of {instance.problem}: {' '.join(map(repr, instance.ref))}"
            )
    return _conclude(args, counts)


def _conclude(args: Namespace, counts: Counter[str]) -> int:
    """The last lines of `grid` and `evaluate`, and their exit status."""
    if counts["none_inside"]:
        logger.warning(
            f"warning: {counts['none_inside']} runs score 0: no point is inside the reference"
        )
    trouble = any(counts[state] for state in STATES[1:])
    tell = logger.warning if trouble else logger.info
    tell(f"{format_counts(counts)}: {args.out / 'runs.parquet'}")
    return int(trouble)
