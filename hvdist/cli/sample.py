"""a random front of a standard shape"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from hvdist.cli import options


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("shape", help="spherical, linear, convex, inverted, degenerate, discontinuous or random")
    add("-n", "--points", type=options.whole_number, default=100)
    add("-m", "--objectives", type=options.whole_number, default=3)
    add("--seed", type=options.whole_number)
    add("-o", "--output", type=Path, help="a .parquet, .csv, .tsv, .txt or .npy file")


def execute(args: Namespace) -> None:
    import hvdist
    from hvdist.checks import seed_or_drawn
    from hvdist.io.column_names import numbered_names
    from hvdist.io.declaration import Declaration
    from hvdist.io.outputs import bare_text, check_output, write_rows

    if args.output:
        check_output(args.output)
    seed = seed_or_drawn(args.seed)
    front = hvdist.sample_front(args.shape, args.points, args.objectives, seed=seed)
    columns = dict(zip(numbered_names("f", front.shape[1]), front.T, strict=True))
    if args.seed is None:
        args.say(f"seed {seed}")
    declaration = Declaration(list(columns), [False] * len(columns))
    if args.output:
        write_rows(args.output, columns, declaration)
    else:
        print(bare_text(columns, declaration), end="")
