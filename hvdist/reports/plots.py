"""The figures of `hvdist plot`."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from hvdist.arrays import Floats
from hvdist.reports.drawing import COLOURS, MOST_DRAWN, draw_front, drawable, front_axes, short

MARKERS, DASHES = "os^Dv", ("-", "--", ":", "-.")
MOST_IN_LEGEND, DOT = 24, 24


def _canvas(
    drawn: Floats, total: int, names: Sequence[str], title: str
) -> tuple[Figure, Any, Floats]:
    if not len(drawn):
        raise ValueError("there are no points to draw")
    figure = Figure(figsize=(max(7.5, 0.75 * min(drawn.shape[1], 16)), 5))
    limits = np.array([drawn.min(axis=0), drawn.max(axis=0)])
    axes = front_axes(figure, (1, 1, 1), names, limits)
    thinned = f" ({len(drawn):,} of {total:,} points)" * (len(drawn) < total)
    axes.set_title((short(title, 70) + thinned).strip())
    return figure, axes, limits


def round_ticks(low: float, high: float) -> Floats:
    """For a logarithmic scale: powers of ten, with 2 and 5 if they are few, or else even steps."""
    for locator in (LogLocator(numticks=8), LogLocator(subs=(1, 2, 5)), MaxNLocator(5)):
        ticks = np.array(locator.tick_values(low, high))
        if len(ticks := ticks[(low <= ticks) & (ticks <= high)]) >= 3:
            break
    return ticks


def contribution_figure(
    front: Floats, shares: Floats, names: Sequence[str], title: str, label: str
) -> Figure:
    """Coloured by contribution on a logarithmic scale, and grey where it is 0."""
    rows = drawable(front)
    rows = rows[shares[rows].argsort(kind="stable")]
    figure, axes, limits = _canvas(front[rows], len(front), names, title)
    positive = shares[rows][shares[rows] > 0]
    low, high = (positive[0] / 1.01, positive[-1] * 1.01) if len(positive) else (0.5, 2)
    paint: Any = {
        "norm": LogNorm(low, high),
        "cmap": matplotlib.colormaps["viridis"].with_extremes(bad="0.7"),
    }
    drawn = draw_front(axes, front[rows], limits, DOT, array=shares[rows], **paint)
    if len(positive):
        label += " (grey: none)" * (len(positive) < len(rows))
        ticks = round_ticks(low, high)
        bar = figure.colorbar(drawn, ax=axes, label=label, ticks=ticks, format="%g", shrink=0.8)
        bar.minorticks_off()
    return figure


def overlay_figure(fronts: list[tuple[str, Floats]], names: Sequence[str], title: str) -> Figure:
    """Each in a colour and a marker of its own, which still differ when printed in grey."""
    shown = [front[drawable(front, MOST_DRAWN // len(fronts) + 1)] for _, front in fronts]
    figure, axes, limits = _canvas(np.vstack(shown), sum(len(f) for _, f in fronts), names, title)
    is_scatter, keys = len(names) in (2, 3), []
    for front, colour, form in zip(shown, cycle(COLOURS), cycle(MARKERS if is_scatter else DASHES)):
        paint: Any = {"color": colour, "marker" if is_scatter else "linestyle": form}
        draw_front(axes, front, limits, DOT, **paint)
        keys.append(Line2D([], [], **{"linestyle": "none", "markersize": 5} | paint))
    labels = [short(label) for label, _ in fronts[:MOST_IN_LEGEND]]
    heading = f"{len(labels)} of {len(fronts)} sets" if len(labels) < len(fronts) else None
    figure.legend(keys[: len(labels)], labels, loc="outside right center", title=heading)
    return figure
