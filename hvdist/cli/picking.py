"""The commands that keep some rows of each set: `filter` and `select`."""

import warnings
from argparse import Namespace
from contextlib import suppress
from typing import Any

import numpy as np

import hvdist
from hvdist.cli import options
from hvdist.cli.carried import give_rows
from hvdist.cli.inputs import Inputs
from hvdist.runtime.notes import logger

# For the exact fraction of the hypervolume kept; it is only a note, so then it is estimated.
SHARE_SECONDS = 20.0


def select_rows(args: Namespace) -> None:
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
    give_rows(inputs, rows, {})
    shares = []
    if args.format == "json" or not args.quiet:
        for each, some in zip(inputs.sets, chosen, strict=True):
            share, exact = _share_kept(each.points, some, inputs, args)
            shares.append({"share": share, "exact": exact})
            figure = f"{share:.4%}" if exact else f"an estimated {share:.2%}"
            logger.info(
                f"{len(some)} of {len(each.points)} points keep {figure} of the hypervolume"
            )
    document = {"rows": rows.tolist(), "kept": shares, "rtol": args.rtol, **inputs.described}
    options.print_result(args, rows.tolist() if args.rows else [], document)


def _share_kept(points: Any, rows: Any, inputs: Inputs, args: Namespace) -> tuple[float, bool]:
    shared = {"maximise": inputs.maximise, "threads": args.threads, "progress": args.progress}
    shared["device"] = args.device
    with warnings.catch_warnings(action="ignore", category=hvdist.HvdistWarning):
        sets = (points, points[rows])
        volumes = []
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


def filter_rows(args: Namespace) -> None:
    if args.ranks and args.rows:
        raise ValueError("--ranks keeps all rows, so --rows would say nothing; give one of them")
    inputs = Inputs([args.file], args, carries=bool(args.output) or not args.rows)
    measure = hvdist.pareto_ranks if args.ranks else hvdist.nondominated
    found = [measure(each.points, maximise=inputs.maximise) for each in inputs.sets]
    rows = np.concatenate([each.in_file(slice(None)) for each in inputs.sets])
    order = rows.argsort(kind="stable")
    values = np.concatenate(found)
    rows, values = rows[order], values[order]
    if args.ranks:
        logger.info(f"{len(rows)} points in {values.max(initial=-1) + 1} ranks, from 0")
    else:
        logger.info(f"{values.sum()} of {len(rows)} points are not dominated")
    rows, added = (rows, {"rank": values}) if args.ranks else (rows[values], {})
    give_rows(inputs, rows, added)
    lists = {name: column.tolist() for name, column in {"rows": rows, **added}.items()}
    options.print_result(args, lists["rows"] if args.rows else [], lists | inputs.described)
