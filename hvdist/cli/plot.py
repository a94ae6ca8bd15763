"""draw a front coloured by contribution, or several over each other"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from hvdist.cli import options

KINDS = ("png", "pdf", "svg")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="- for standard input")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        help="a .png, .pdf or .svg file; default: the first FILE's name with .png, here",
    )
    parser.add_argument("--title", help="default: the name of the file, if there is one")
    parser.add_argument("--estimate", action="store_true", help="colour by estimated contributions")
    options.add_front_options(parser)


def execute(args: Namespace) -> None:
    import hvdist
    from hvdist.atomic import write_whole
    from hvdist.cli.inputs import Inputs
    from hvdist.io.writing import check_output
    from hvdist.reports.drawing import rendered, style
    from hvdist.reports.plots import contribution_figure, overlay_figure

    first = args.files[0]
    output = args.output or Path(f"{'front' if first == '-' else Path(first).stem}.png")
    check_output(output, [f".{kind}" for kind in KINDS])
    inputs = Inputs(args.files, args)
    names = [name or f"f{place}" for place, name in enumerate(inputs.names, 1)]
    title = Path(inputs.files[0].name).name * (len(args.files) == 1)
    title = title if args.title is None else args.title
    with style():
        if len(inputs.sets) > 1:
            fronts = [(_label(each, inputs.files), each.points) for each in inputs.sets]
            figure = overlay_figure(fronts, names, title)
        else:
            (shares,) = (
                [estimate.value for estimate in inputs.each(hvdist.estimate_contributions, seed=0)]
                if args.estimate
                else inputs.each(hvdist.contributions)
            )
            label = "estimated " * args.estimate + "contribution"
            figure = contribution_figure(inputs.sets[0].points, shares, names, title, label)
        write_whole(output, rendered(figure, output.suffix[1:].lower()))
    args.say(f"wrote {output}")


def _label(each: Any, files: list[Any]) -> str:
    """What tells a set from the others: the parts of its path that differ, and its group."""
    paths = [Path(file.name) for file in files]
    own = Path(each.file.name)
    if len({path.with_suffix("") for path in paths}) == len(set(paths)):
        own, paths = own.with_suffix(""), [path.with_suffix("") for path in paths]
    parts = ["/".join(part for part in own.parts if not all(part in p.parts for p in paths))]
    if len(each.file.groups) > 1:
        labels = each.file.groups[each.number].labels or {"set": str(each.number)}
        parts += [f"{k} {v}" if str(v).isdecimal() else str(v) for k, v in labels.items()]
    return ", ".join(filter(None, parts)) or own.name
