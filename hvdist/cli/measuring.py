"""The commands that measure sets: `hv`, `contrib` and `least`."""

import math
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import hvdist
from hvdist.cli import options
from hvdist.cli.carried import give_rows
from hvdist.cli.inputs import Inputs, Set
from hvdist.errors import TimeLimitError
from hvdist.runtime.notes import logger


def print_hypervolumes(args: Namespace) -> None:
    effort = options.estimate_arguments(args)
    if args.running and (effort or args.method != "auto"):
        raise ValueError("--running is exact, and has its own method")
    inputs = Inputs(args.files or ["-"], args)
    if args.running:
        _print_running(args, inputs)
        return
    if effort is None:
        volumes = inputs.each(hvdist.hypervolume, method=args.method, device=args.device)
        options.print_result(
            args, volumes, {"hypervolume": volumes, "exact": True, **inputs.described}
        )
        return
    estimates = inputs.each(hvdist.estimate_hypervolume, **effort)
    volumes, errors = [e.value for e in estimates], [e.stderr for e in estimates]
    for volume, error in zip(volumes, errors, strict=True):
        logger.info(
            f"estimate {volume:.10g} with standard error {error:.2g} (seed {effort['seed']})"
        )
    document = {
        "hypervolume": volumes,
        "exact": not any(errors),
        "stderr": errors,
        "seed": effort["seed"],
    }
    options.print_result(args, volumes, document | inputs.described)


def _print_running(args: Namespace, inputs: Inputs) -> None:
    """A row that counts for nothing repeats the value before it. A blank line parts the sets."""
    courses = []
    running = inputs.each(hvdist.running_hypervolume, device=args.device)
    for each, volumes in zip(inputs.sets, running, strict=True):
        counted = np.searchsorted(each.in_file(slice(None)), each.every_row, side="right")
        courses.append(np.append(0.0, volumes)[counted].tolist())
    if args.format == "json":
        finals = [course[-1] if course else 0.0 for course in courses]
        document = {"hypervolume": finals, "running": courses, "exact": True}
        options.print_result(args, (), document | inputs.described)
        return
    for number, course in enumerate(courses):
        if number:
            print()
        options.print_result(args, course, {})


def print_contributions(args: Namespace) -> None:
    effort = options.estimate_arguments(args)
    inputs = Inputs([args.file], args, carries=bool(args.output))
    total = len(inputs.files[0].points)
    if (last := max((some[-1] for some in args.rows or ()), default=-1)) >= total:
        raise ValueError(f"--rows has {last}, but the file has {total} rows, numbered from 0")
    rows = np.concatenate([np.arange(r.start, r.stop) for r in args.rows or [range(total)]])
    # Each row's contribution and standard error: NaN until it is finished, 0 if it does not count.
    found = np.array([inputs.by_row([np.nan] * len(inputs.sets))] * 2)
    try:
        inputs.each_set(partial(_measure, args, effort, rows, found))
    except TimeLimitError as error:
        if not np.any(found[0, rows] > 0):
            raise
        _give_contributions(args, inputs, effort, rows, *found[:, rows])
        raise TimeLimitError(f"{error}. The rows that are not finished are given as nan") from None
    _give_contributions(args, inputs, effort, rows, *found[:, rows])


def _measure(
    args: Namespace, effort: Any, rows: Any, found: Any, each: Set, ref: Any, **how: Any
) -> None:
    """Fill in `found` for those of the `rows` that are in one set."""
    in_file = each.in_file(slice(None))
    if args.rows:
        how["rows"] = np.isin(in_file, rows)
        in_file = in_file[how["rows"]]
    how["ignore_dominated"] = args.ignore_dominated
    try:
        if effort is None:
            how |= {"method": args.method, "device": args.device}
            found[0, in_file] = hvdist.contributions(each.points, ref, **how)
        else:
            found[:, in_file] = hvdist.estimate_contributions(each.points, ref, **how, **effort)[:2]
    except hvdist.TimeLimitError as error:
        if error.estimate is not None:
            found[:, in_file] = error.estimate[:2]
        elif error.lower is not None:
            found[0, in_file] = np.where(error.lower >= error.upper, error.lower, np.nan)
        raise


def _give_contributions(
    args: Namespace, inputs: Inputs, effort: Any, rows: Any, values: Any, errors: Any
) -> None:
    found = {"contribution": values}
    about = dict[str, Any](exact=args.method != "naive")
    if effort is not None:
        found["stderr"] = errors
        about = {"exact": not errors.any(), "seed": effort["seed"]}
        largest = np.nanmax(errors, initial=0)
        logger.info(f"estimates; standard errors up to {largest:.2g} (seed {effort['seed']})")
    if args.method == "naive":
        logger.info("the naive method loses contributions below about 1e-15 of the hypervolume")
    if args.output:
        if count := np.count_nonzero(~np.isnan(values)):
            places = np.nanargmin(values), np.nanargmax(values)
            ends = (f"{values[place]:.4g} (row {rows[place]})" for place in places)
            logger.info(f"{count} contributions, from {' to '.join(ends)}")
        give_rows(inputs, rows, found)
        return
    lists = {  # JSON has no NaN
        name: [None if math.isnan(value) else value for value in column.tolist()]
        for name, column in found.items()
    }
    if args.rows:
        about["rows"] = rows.tolist()
    options.print_result(args, values.tolist(), lists | about | inputs.described)


def print_least(args: Namespace) -> None:
    inputs = Inputs([args.file], args)
    rows = inputs.each(
        hvdist.least_contributor,
        ignore_dominated=args.ignore_dominated,
        method=args.method,
        rtol=args.rtol,
        seed=args.seed,
        device=args.device,
    )
    rows = [each.in_set(row) for each, row in zip(inputs.sets, rows, strict=True)]
    options.print_result(
        args, rows, {"least": rows, "exact": args.rtol is None, **inputs.described}
    )
