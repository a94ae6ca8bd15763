"""the row (from 0) that contributes least to each set"""

from argparse import ArgumentParser, Namespace

from hvdist.cli import options


def configure(parser: ArgumentParser) -> None:
    options.add_file(parser)
    options.add_front_options(parser)
    options.add_ignore_dominated(parser)
    parser.add_argument("--method", default="auto", help="auto or ihso")
    parser.add_argument("--rtol", type=float, help="decide on estimates of this relative accuracy")
    parser.add_argument("--seed", type=options.whole_number, help="of the estimates; default: 0")
    options.add_device(parser)
    options.add_format(parser)


def execute(args: Namespace) -> None:
    import hvdist
    from hvdist.cli.inputs import Inputs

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
    options.emit(args, rows, {"least": rows, "exact": args.rtol is None, **inputs.described})
