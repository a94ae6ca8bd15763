"""each point's contribution to the hypervolume of its set"""

import math
from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import Any

from hvdist.cli import options


def configure(parser: ArgumentParser) -> None:
    options.add_file(parser)
    options.add_front_options(parser)
    options.add_ignore_dominated(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        help="write the rows and their contributions to a .parquet or .csv file",
    )
    parser.add_argument(
        "--rows",
        type=options.row_ranges,
        action="extend",
        help="only these rows of the file, from 0: 3,7,10-19",
    )
    parser.add_argument("--method", default="auto", help="auto, split, wfg, ihso or naive")
    options.add_device(parser)
    options.add_estimating(parser)
    options.add_format(parser)


def execute(args: Namespace) -> None:
    import numpy as np

    from hvdist.cli.inputs import Inputs
    from hvdist.errors import TimeLimitError

    effort = options.estimating(args)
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
        _give(args, inputs, effort, rows, *found[:, rows])
        raise TimeLimitError(f"{error}. The rows that are not finished are given as nan") from None
    _give(args, inputs, effort, rows, *found[:, rows])


def _measure(
    args: Namespace, effort: Any, rows: Any, found: Any, each: Any, ref: Any, **how: Any
) -> None:
    """Fill in `found` for those of the `rows` that are in one set."""
    import numpy as np

    import hvdist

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


def _give(args: Namespace, inputs: Any, effort: Any, rows: Any, values: Any, errors: Any) -> None:
    import numpy as np

    found, about = {"contribution": values}, dict[str, Any](exact=args.method != "naive")
    if effort is not None:
        found["stderr"], about = errors, {"exact": not errors.any(), "seed": effort["seed"]}
        largest = np.nanmax(errors, initial=0)
        args.say(f"estimates; standard errors up to {largest:.2g} (seed {effort['seed']})")
    if args.method == "naive":
        args.say("the naive method loses contributions below about 1e-15 of the hypervolume")
    if args.output:
        if count := np.count_nonzero(~np.isnan(values)):
            places = np.nanargmin(values), np.nanargmax(values)
            ends = (f"{values[place]:.4g} (row {rows[place]})" for place in places)
            args.say(f"{count} contributions, from {' to '.join(ends)}")
        inputs.give_rows(rows, found)
        return
    lists = {  # JSON has no NaN
        name: [None if math.isnan(value) else value for value in column.tolist()]
        for name, column in found.items()
    }
    if args.rows:
        about["rows"] = rows.tolist()
    options.emit(args, values.tolist(), lists | about | inputs.described)
