"""The command `plot`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import hvdist
from hvdist.cli.inputs import Inputs, Set
from hvdist.io.cells import Kind
from hvdist.io.columns import find_columns
from hvdist.io.outputs import check_output
from hvdist.reports.drawing import Axes, is_own_png, render_figure, style
from hvdist.reports.front_figures import Drawn, contribution_figure, overlay_figure
from hvdist.reports.row_labels import MOST_LABELLED
from hvdist.runtime.atomic import write_alone
from hvdist.runtime.notes import logger

FIGURE_FORMATS = ("png", "pdf", "svg")


def plot_fronts(args: Namespace) -> None:
    first = args.files[0]
    output = args.output or Path(f"{'front' if first == '-' else Path(first).stem}.png")
    check_output(output, args.files, [f".{kind}" for kind in FIGURE_FORMATS])
    if not args.output and output.exists() and not is_own_png(output):
        raise ValueError(f"{output} exists, and is not hvdist's; name the figure with -o")
    inputs = Inputs(args.files, args)
    if (title := args.title) is None:
        title = Path(inputs.files[0].name).name if len(args.files) == 1 else ""
    fronts = [Drawn(_title(s, inputs.files), s.points, _row_labels(s)) for s in inputs.sets]
    logs = find_columns(args.log or [], [*inputs.titles], "objective")
    about = Axes.of(inputs.titles, inputs.maximise, [k in logs for k in range(inputs.objectives)])
    if len(fronts) > 1:
        figure = overlay_figure(fronts, about, title)
    else:
        (contributions,) = (
            [estimate.value for estimate in inputs.each(hvdist.estimate_contributions, seed=0)]
            if args.estimate
            else inputs.each(hvdist.contributions)
        )
        figure = contribution_figure(fronts[0], contributions, about, title, args.estimate)
    with style():
        write_alone(output, render_figure(figure, output.suffix[1:].lower()))
    logger.info(f"wrote {output}")


def _row_labels(each: Set) -> list[str] | None:
    """If its rows are few, the cells of the first column of text that tells them apart."""
    if len(each.points) > MOST_LABELLED:
        return None
    for column in (c for c in each.file.table.columns if c.is_text and c.kind is Kind.LABELS):
        cells = [column.cells[row].as_py() or "" for row in each.in_file(slice(None)).tolist()]
        if len(set(cells)) == len(cells):
            return cells
    return None


def _title(each: Set, files: list[Any]) -> str:
    """What tells a set from the others: the parts of its path that differ, and its group."""
    paths = [Path(file.name) for file in files]
    own = Path(each.file.name)
    if len({path.with_suffix("") for path in paths}) == len(set(paths)):
        own = own.with_suffix("")
        paths = [path.with_suffix("") for path in paths]
    parts = ["/".join(part for part in own.parts if not all(part in p.parts for p in paths))]
    if len(each.file.groups) > 1:
        labels = each.file.groups[each.number].labels or {"set": str(each.number)}
        parts += [f"{k} {v}" if str(v).isdecimal() else str(v) for k, v in labels.items()]
    return ", ".join(filter(None, parts)) or own.name
