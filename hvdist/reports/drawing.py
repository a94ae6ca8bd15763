"""Drawing fronts, in the one style that all figures share."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hvdist.arrays import Floats
from hvdist.engine.reference import normalised
from hvdist.watch import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart, and two more.
COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#555555",
    "#882255",
    "#999933",
)
MOST_DRAWN = 20_000
_STYLE: Any = {
    "text.parse_math": False,  # labels stay text
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "figure.constrained_layout.use": True,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "hvdist",
}


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield


def short(label: str, width: int = 28) -> str:
    return textwrap.fill(printable(label), width, max_lines=2, placeholder="...")


def rendered(figure: Figure, kind: str) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format=kind, dpi=160, bbox_inches="tight")
    return data.getvalue()


def front_axes(figure: Figure, place: tuple[int, int, int], objectives: int) -> Any:
    return figure.add_subplot(*place, projection="3d" if objectives == 3 else None)


def draw_front(axes: Any, front: Floats, names: Sequence[str], limits: Floats, **paint: Any) -> Any:
    """A scatter in 2 and 3 objectives, else parallel coordinates, each axis spanning its `limits`.

    `paint` is a `color`, or an `array` of values with a `norm`.
    """
    objectives, dense = front.shape[1], len(front) > 500
    names = [short(name, 14) for name in names]
    if objectives in (2, 3):
        paint = {"c" if key == "array" else key: value for key, value in paint.items()}
        extra = {"depthshade": False} if objectives == 3 else {}
        drawn = axes.scatter(
            *front.T, s=4 if dense else 12, linewidths=0, rasterized=dense, **paint, **extra
        )
        for letter, name, (low, high) in zip("xyz", names, limits.T, strict=False):
            margin = 0.04 * (high - low) or 0.05 * abs(low) or 0.5
            axes.set(**{f"{letter}label": name, f"{letter}lim": (low - margin, high + margin)})
            getattr(axes, f"{letter}axis").set_major_locator(MaxNLocator(4))
        if objectives == 3:
            axes.view_init(25, 40)
            axes.set_box_aspect(None, zoom=0.82)
        return drawn
    places = np.arange(objectives) if objectives > 1 else np.array([-0.2, 0.2])
    heights = normalised(front, *limits)
    lines = np.stack(np.broadcast_arrays(places, heights), axis=-1)
    drawn = axes.add_collection(
        LineCollection(list(lines), linewidths=0.7, alpha=0.6, rasterized=dense, **paint)
    )
    axes.set(xlim=(-0.3, objectives - 0.7), ylim=(-0.1, 1.1), yticks=[])
    axes.set_xticks(range(objectives), names, rotation=90 if objectives > 12 else 0)
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.vlines(range(objectives), 0, 1, color="0.25", linewidth=0.8)
    for k, (low, high) in enumerate(limits.T if objectives <= 12 else ()):
        low = 0.0 if abs(low) < 1e-3 * (high - low) else low
        axes.text(k, -0.02, f"{low:.3g}", ha="center", va="top", fontsize=7)
        axes.text(k, 1.02, f"{high:.3g}", ha="center", va="bottom", fontsize=7)
    return drawn


def drawable(front: Floats) -> Any:
    """The rows to draw: the finite ones, thinned evenly if they are very many."""
    rows = np.flatnonzero(np.isfinite(front).all(axis=1))
    return rows[:: len(rows) // MOST_DRAWN + 1]


def contribution_figure(front: Floats, shares: Floats, names: Sequence[str], title: str) -> Figure:
    """Coloured by contribution on a logarithmic scale, and grey where it is 0."""
    rows = drawable(front)
    if not len(rows):
        raise ValueError("there are no points to draw")
    rows = rows[shares[rows].argsort(kind="stable")]
    thinned = f" ({len(rows):,} of {len(front):,} points)" * (len(rows) < len(front))
    front, shares = front[rows], shares[rows]
    figure = Figure(figsize=(7.5, 5))
    axes, limits = (
        front_axes(figure, (1, 1, 1), front.shape[1]),
        np.array([front.min(0), front.max(0)]),
    )
    positive = shares[shares > 0]
    norm = LogNorm(positive[0] / 1.01, positive[-1] * 1.01) if len(positive) else LogNorm(0.5, 2)
    colours = matplotlib.colormaps["viridis"].with_extremes(bad="0.7")
    drawn = draw_front(axes, front, names, limits, array=shares, norm=norm, cmap=colours)
    if len(positive):
        label = "contribution" + " (grey: none)" * (len(positive) < len(shares))
        ticks = np.geomspace(positive[0], positive[-1], 5)
        figure.colorbar(
            drawn, ax=axes, label=label, ticks=ticks, format="%.2g", shrink=0.8
        ).minorticks_off()
    axes.set_title(short(title, 70) + thinned)
    return figure
