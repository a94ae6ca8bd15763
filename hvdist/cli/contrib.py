"""each point's contribution to the hypervolume of its set"""

from argparse import ArgumentParser, Namespace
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
    parser.add_argument("--method", default="auto", help="auto, split, wfg, ihso or naive")
    options.add_device(parser)
    options.add_estimating(parser)
    options.add_format(parser)


def execute(args: Namespace) -> None:
    import numpy as np

    import hvdist
    from hvdist.cli.inputs import Inputs
    from hvdist.io.writing import check_output

    effort = options.estimating(args)
    if args.output:
        check_output(args.output)
    inputs = Inputs([args.file], args)
    about: dict[str, Any] = {"exact": args.method != "naive"}
    if effort is None:
        shares = inputs.each(
            hvdist.contributions,
            ignore_dominated=args.ignore_dominated,
            method=args.method,
            device=args.device,
        )
        found = {"contribution": inputs.by_row(shares)}
    else:
        estimates = inputs.each(
            hvdist.estimate_contributions, ignore_dominated=args.ignore_dominated, **effort
        )
        errors = inputs.by_row([estimate.stderr for estimate in estimates])
        found = {
            "contribution": inputs.by_row([estimate.value for estimate in estimates]),
            "stderr": errors,
        }
        about = {"exact": not errors.any(), "seed": effort["seed"]}
        args.say(
            f"estimates; standard errors up to {errors.max(initial=0):.2g} (seed {effort['seed']})"
        )
    if args.method == "naive":
        args.say("the naive method loses contributions below about 1e-15 of the hypervolume")
    if args.output:
        if len(values := found["contribution"]):
            ends = (f"{values[row]:.4g} (row {row})" for row in (values.argmin(), values.argmax()))
            args.say(f"{len(values)} contributions, from {' to '.join(ends)}")
        inputs.write(args.output, inputs.columns_of(np.arange(len(values)), found))
        return
    lists = {name: values.tolist() for name, values in found.items()}
    options.emit(args, lists["contribution"], lists | about | inputs.described)
