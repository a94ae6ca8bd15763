"""the rows of each set that no other dominates"""

from argparse import ArgumentParser, Namespace

from hvdist.cli import options


def configure(parser: ArgumentParser) -> None:
    options.add_file(parser)
    options.add_sets(parser)
    parser.add_argument("--ranks", action="store_true", help="keep all rows, and add their ranks")
    options.add_rows(parser)


def execute(args: Namespace) -> None:
    import numpy as np

    import hvdist
    from hvdist.cli.inputs import Inputs

    if args.ranks and args.rows:
        raise ValueError("--ranks keeps all rows, so --rows would say nothing; give one of them")
    inputs = Inputs([args.file], args, carries=bool(args.output) or not args.rows)
    measure = hvdist.pareto_ranks if args.ranks else hvdist.nondominated
    found = [measure(each.points, maximise=inputs.maximise) for each in inputs.sets]
    rows = np.concatenate([each.in_file(slice(None)) for each in inputs.sets])
    order, values = rows.argsort(kind="stable"), np.concatenate(found)
    rows, values = rows[order], values[order]
    if args.ranks:
        args.say(f"{len(rows)} points in {values.max(initial=-1) + 1} ranks, from 0")
    else:
        args.say(f"{values.sum()} of {len(rows)} points are not dominated")
    rows, added = (rows, {"rank": values}) if args.ranks else (rows[values], {})
    inputs.give_rows(rows, added)
    lists = {name: column.tolist() for name, column in {"rows": rows, **added}.items()}
    options.emit(args, lists["rows"] if args.rows else [], lists | inputs.described)
