"""the k rows of each set that keep most of its hypervolume"""

from argparse import ArgumentParser, Namespace
from contextlib import suppress
from typing import Any

from hvdist.cli import options

# For the exact fraction of the hypervolume kept; it is only a note, so then it is estimated.
SHARE_SECONDS = 20.0


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    options.add_file(parser)
    add("-k", type=options.whole_number, required=True, help="how many rows to keep")
    options.add_front_options(parser)
    add("--strategy", default="auto", help="auto, add, remove, local or optimal")
    add("--steps", type=options.whole_number, help="of the strategy local")
    add("--rtol", type=float, help="decide on estimates of this relative accuracy, such as 0.05")
    add("--seed", type=options.whole_number, help="of the strategy local, and of the estimates")
    options.add_device(parser)
    options.add_rows(parser)


def execute(args: Namespace) -> None:
    import numpy as np

    import hvdist
    from hvdist.cli.inputs import Inputs

    inputs = Inputs([args.file], args, carries=bool(args.output) or not args.rows)
    chosen = inputs.each(
        hvdist.select,
        args.k,
        strategy=args.strategy,
        steps=args.steps,
        seed=args.seed,
        rtol=args.rtol,
        device=args.device,
    )
    rows = np.concatenate(
        [each.in_file(some) for each, some in zip(inputs.sets, chosen, strict=True)]
    )
    inputs.give_rows(rows, {})
    shares = []
    if args.format == "json" or not args.quiet:
        for each, some in zip(inputs.sets, chosen, strict=True):
            share, exact = _share(each.points, some, inputs, args)
            shares.append({"share": share, "exact": exact})
            figure = f"{share:.4%}" if exact else f"an estimated {share:.2%}"
            args.say(f"{len(some)} of {len(each.points)} points keep {figure} of the hypervolume")
    document = {"rows": rows.tolist(), "kept": shares, "rtol": args.rtol, **inputs.described}
    options.emit(args, rows.tolist() if args.rows else [], document)


def _share(points: Any, rows: Any, inputs: Any, args: Namespace) -> tuple[float, bool]:
    import warnings

    import hvdist

    shared = {"maximise": inputs.maximise, "threads": args.threads, "progress": args.progress}
    shared["device"] = args.device
    with warnings.catch_warnings(action="ignore", category=hvdist.HvdistWarning):
        sets, volumes = (points, points[rows]), []
        with suppress(hvdist.TimeLimitError):
            if args.rtol is None:
                shared["time_limit"] = SHARE_SECONDS
                volumes = [(hvdist.hypervolume(p, inputs.ref, **shared), 0.0) for p in sets]
        shared["time_limit"] = None
        (whole, error), (kept, kept_error) = volumes or [
            hvdist.estimate_hypervolume(p, inputs.ref, seed=0, **shared)[:2] for p in sets
        ]
    exact = not (error or kept_error)
    return min(1.0, kept / whole) if whole else 1.0, exact
