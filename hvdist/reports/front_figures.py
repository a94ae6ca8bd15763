"""The figures of `plot`, the function and the command."""

from itertools import cycle
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from hvdist.inputs.arrays import Floats
from hvdist.reports.drawing import (
    COLOURS,
    MOST_DRAWN,
    Axes,
    draw_front,
    drawable,
    front_axes,
    render_figure,
    round_ticks,
    short,
    style,
    warn_of_missing_letters,
)
from hvdist.reports.row_labels import MOST_LABELLED, label_rows

MARKERS, DASHES = "os^Dv", ("-", "--", ":", "-.")
MOST_IN_LEGEND = 24  # sets; about as many as fit the figure's height
DOT = 24  # the area of a marker, in square points
PALE = "0.72"  # the grey of a front behind its subset


class Drawn(NamedTuple):
    """A set of points. Its `title` is for the legend, and its `labels` are its rows'."""

    title: str
    points: Floats
    labels: list[str] | None = None


class NotebookFigure(Figure):
    """A plain figure shows itself in a notebook only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        with style():
            return render_figure(self, "png", dpi=100)


def _canvas(drawn: Floats, total: int, about: Axes, title: str) -> tuple[Figure, Any, Floats]:
    if not len(drawn):
        raise ValueError("there are no points to draw")
    figure = NotebookFigure(figsize=(max(7.5, 0.75 * min(drawn.shape[1], 16)), 5))
    limits = np.array([drawn.min(axis=0), drawn.max(axis=0)])
    axes = front_axes(figure, (1, 1, 1), about, limits)
    thinned = f" ({len(drawn):,} of {total:,} points)" if len(drawn) < total else ""
    axes.set_title((short(title, 70) + thinned).strip())
    return figure, axes, limits


def _finish(axes: Any, labelled: list[Drawn], limits: Floats) -> None:
    """Label the rows of these sets if they are few, and check all the figure's text."""
    sets = [(each.points, each.labels) for each in labelled if each.labels]
    if 0 < sum(len(labels) for _, labels in sets) <= MOST_LABELLED:
        pairs = dict.fromkeys(
            (tuple(points[row]), labels[row]) for points, labels in sets for row in drawable(points)
        )
        if pairs:
            rows, labels = zip(*pairs, strict=True)
            label_rows(axes, np.array(rows), labels, limits)
    warn_of_missing_letters(text.get_text() for text in axes.figure.findobj(Text))


@style()
def contribution_figure(
    front: Drawn, contributions: Floats, about: Axes, title: str, estimated: bool
) -> Figure:
    """A front coloured by contribution on a logarithmic scale, and grey where that is 0."""
    front = front._replace(points=about.placed(front.points))
    points, rows = front.points, drawable(front.points)
    rows = rows[contributions[rows].argsort(kind="stable")]
    figure, axes, limits = _canvas(points[rows], len(points), about, title)
    positive = contributions[rows][contributions[rows] > 0]
    low, high = (positive[0] / 1.01, positive[-1] * 1.01) if len(positive) else (0.5, 2)
    paint: Any = {
        "norm": LogNorm(low, high),
        "cmap": matplotlib.colormaps["viridis"].with_extremes(bad="0.7"),
    }
    drawn = draw_front(axes, points[rows], limits, DOT, array=contributions[rows], **paint)
    if len(positive):
        label = "estimated contribution" if estimated else "contribution"
        if len(positive) < len(rows):
            label += " (grey: none)"
        ticks = round_ticks(low, high)
        bar = figure.colorbar(drawn, ax=axes, label=label, ticks=ticks, format="%g", shrink=0.8)
        bar.minorticks_off()
    _finish(axes, [front], limits)
    return figure


def _is_subset(some: Floats, whole: Floats) -> bool:
    """Whether `some` has fewer points than `whole`, all of which are among those."""
    if not 0 < len(some) < len(whole) or not np.isin(some[:, 0], whole[:, 0]).all():
        return False
    alike = whole[np.isin(whole[:, 0], some[:, 0])]
    return set(map(tuple, some.tolist())) <= set(map(tuple, alike.tolist()))


@style()
def overlay_figure(fronts: list[Drawn], about: Axes, title: str) -> Figure:
    """Several fronts, each in its own colour and marker, which still differ when printed in grey.

    If others are subsets of the largest, that is pale, and they are bold.
    """
    fronts = [each._replace(points=about.placed(each.points)) for each in fronts]
    shown = [each.points[drawable(each.points, MOST_DRAWN // len(fronts) + 1)] for each in fronts]
    total = sum(len(each.points) for each in fronts)
    figure, axes, limits = _canvas(np.vstack(shown), total, about, title)
    largest = max(fronts, key=lambda each: len(each.points))
    is_subset = [_is_subset(each.points, largest.points) for each in fronts]
    is_scatter, keys = len(about.names) in (2, 3), []
    colours, forms = cycle(COLOURS), cycle(MARKERS if is_scatter else DASHES)
    form_key = "marker" if is_scatter else "linestyle"
    for each, points, is_bold in zip(fronts, shown, is_subset, strict=True):
        paint: Any = {"color": PALE, form_key: "o" if is_scatter else "-"}
        if each is not largest or not any(is_subset):
            paint = {"color": next(colours), form_key: next(forms)}
        layer = 2 + 1 / (len(points) + 1)  # smaller sets lie on top, but under the axes' lines
        draw_front(axes, points, limits, DOT, is_bold=is_bold, zorder=layer, **paint)
        size = {"markersize": 7 if is_bold else 5, "linewidth": 2 if is_bold else 1}
        keys.append(Line2D([], [], **{"linestyle": "none"} | size | paint))
    if len(fronts) > 1:
        titles = [short(each.title) for each in fronts[:MOST_IN_LEGEND]]
        heading = f"{len(titles)} of {len(fronts)} sets" if len(titles) < len(fronts) else None
        figure.legend(keys[: len(titles)], titles, loc="outside right center", title=heading)
    subsets = [each for each, is_bold in zip(fronts, is_subset, strict=True) if is_bold]
    _finish(axes, subsets or fronts, limits)
    return figure
