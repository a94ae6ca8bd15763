"""draw a front, coloured by contribution"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from hvdist.cli import options

KINDS = ("png", "pdf", "svg")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="- for standard input")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        help="a .png, .pdf or .svg file; default: FILE's name with .png, here",
    )
    parser.add_argument("--estimate", action="store_true", help="colour by estimated contributions")
    options.add_front_options(parser)


def execute(args: Namespace) -> None:
    import numpy as np

    import hvdist
    from hvdist.atomic import write_whole
    from hvdist.cli.inputs import Inputs
    from hvdist.io.writing import check_output
    from hvdist.reports.drawing import contribution_figure, rendered, style

    output = args.output or Path(f"{'front' if args.file == '-' else Path(args.file).stem}.png")
    check_output(output, [f".{kind}" for kind in KINDS])
    inputs = Inputs([args.file], args)
    if args.estimate:
        shares = [estimate.value for estimate in inputs.each(hvdist.estimate_contributions, seed=0)]
    else:
        shares = inputs.each(hvdist.contributions)
    file, points = inputs.files[0], np.concatenate([each.points for each in inputs.sets])
    names = [name or f"f{place}" for place, name in enumerate(inputs.names, 1)]
    title = Path(file.name).name + ", estimated contributions" * args.estimate
    with style():
        figure = contribution_figure(points, np.concatenate(shares), names, title)
        write_whole(output, rendered(figure, output.suffix[1:].lower()))
    args.say(f"wrote {output}")
