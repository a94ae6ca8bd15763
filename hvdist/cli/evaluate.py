"""score the fronts of any optimiser, into the same table as a grid's"""

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path

from hvdist.cli import options
from hvdist.cli.status import conclude


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "fronts",
        type=Path,
        metavar="FRONTS_DIR",
        help="a folder such as jMetal's algorithm/problem/FUN.n.tsv, or one file",
    )
    add(
        "--out",
        type=Path,
        metavar="DIR",
        required=True,
        help="the folder of the results, or of a grid",
    )
    add(
        "--pattern",
        action="append",
        help='of the paths below FRONTS_DIR, such as "{problem}/{algorithm}_{seed}.csv"',
    )
    add("--estimate", action="store_true", help="estimate the hypervolumes, and mark them so")
    add("--rtol", type=float, help="estimate them to this relative standard error")
    add("--device", choices=["cpu", "gpu"], default="cpu", help="that makes those estimates")
    options.add_reading(parser)
    options.add_ref(parser)
    options.add_true_front(parser)
    options.add_computing(parser)


def execute(args: Namespace) -> int:
    from hvdist import checks
    from hvdist.experiments.folder import ExperimentFolder
    from hvdist.experiments.front_paths import find_fronts
    from hvdist.experiments.imported_fronts import FrontImporter, evaluate_fronts
    from hvdist.experiments.true_front import KnownFront
    from hvdist.work.cores import thread_count

    thread_count(args.threads)
    rtol = checks.tolerance("--rtol", args.rtol)
    if args.device == "gpu" and not (args.estimate or rtol):
        raise ValueError("fronts are scored on a GPU only with --rtol or --estimate")
    if args.time_limit is not None:
        checks.positive("--time-limit", args.time_limit)
    connect = options.connecting(args, args.threads)
    ours = [args.out, args.true_front] if args.true_front else [args.out]
    files, others = find_fronts(args.fronts, args.pattern, ours)
    if others:
        args.say(f"passed over {len(others)} files that are no fronts, such as {others[0]}")
    maximise = None if args.maximise is None else partial(options.maximised, args.maximise)
    importer = FrontImporter(
        ExperimentFolder(args.out, "evaluate"),
        args.fronts,
        options.read_options(args),
        maximise,
        args.ref,
        args.estimate,
        rtol,
        KnownFront(args.true_front, args.ideal, args.nadir, options.read_options(args)),
        args.say,
        args.device,
    )
    counts = evaluate_fronts(importer, files, connect, args.threads, args.time_limit, args.progress)
    for instance in importer.folder.instances:
        if args.ref is None and instance.ref:
            args.say(f"reference point of {instance.problem}: {' '.join(map(repr, instance.ref))}")
    return conclude(args, counts)
