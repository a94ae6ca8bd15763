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
LETTERS_PER_INCH = 10  # of a figure, with its margins and its legend
_LAYOUT_TABLES = ["GDEF", "GPOS", "GSUB", "MATH", "kern"]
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
    lines = textwrap.wrap(printable(label), width)
    return "\n".join(lines[:2]) + "..." * (len(lines) > 2)


def rendered(figure: Figure, kind: str, box: Any = "tight") -> bytes:
    data = io.BytesIO()
    with _without_layout_tables():
        figure.savefig(data, format=kind, dpi=160, bbox_inches=box)
    return data.getvalue()


def rendered_each(figure: Figure, kinds: Sequence[str]) -> list[bytes]:
    """It is laid out and measured once, which is half of the work."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    box = figure.get_tightbbox().padded(matplotlib.rcParams["savefig.pad_inches"])
    return [rendered(figure, kind, box) for kind in kinds]


@contextmanager
def _without_layout_tables() -> Iterator[None]:
    """A PDF's text is set already, and cutting down these tables of its font takes 60 ms."""
    from fontTools.subset import Options

    dropped = getattr(Options, "_drop_tables_default", [])
    dropped += _LAYOUT_TABLES
    try:
        yield
    finally:
        del dropped[-len(_LAYOUT_TABLES) :]


def front_axes(
    figure: Figure, place: tuple[int, int, int], names: Sequence[str], limits: Floats
) -> Any:
    """A scatter's in 2 and 3 objectives, else parallel coordinates. Each spans its `limits`."""
    objectives = len(names)
    axes: Any = figure.add_subplot(*place, projection="3d" if objectives == 3 else None)
    if objectives in (2, 3):
        for letter, name, (low, high) in zip("xyz", names, limits.T, strict=False):
            margin, axis = (
                0.04 * (high - low) or 0.05 * abs(low) or 0.5,
                getattr(axes, f"{letter}axis"),
            )
            axes.set(**{f"{letter}lim": (low - margin, high + margin)})
            axis.set_major_locator(
                MaxNLocator("auto" if objectives == 2 else 5, steps=[1, 2, 5, 10])
            )
            axis.set_label_text(short(name, 40 if objectives == 2 else 24))
        if objectives == 3:
            axes.view_init(25, 40)
            axes.set_box_aspect(None, zoom=0.82)
            axes.zaxis.labelpad = 3 * max(len(f"{tick:g}") for tick in axes.get_zticks()) - 5
        return axes
    names = [short(name, 18) for name in names]
    letters = LETTERS_PER_INCH * figure.get_figwidth() / place[1] / objectives
    is_crowded = max(len(line) for name in names for line in name.split("\n")) > letters
    slanted = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axes.set(xlim=(-0.3, objectives - 0.7), ylim=(-0.06, 1.08), yticks=[])
    axes.set_xticks(range(objectives), names, **slanted)
    axes.tick_params(length=0)
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.vlines(range(objectives), 0, 1, color="0.25", linewidth=0.8, zorder=3)
    for k, (low, high) in enumerate(limits.T if letters > 4 else ()):
        low = 0.0 if abs(low) < 1e-3 * (high - low) else low
        axes.text(k, -0.02, f"{low:.3g}", ha="center", va="top", fontsize=7)
        axes.text(k, 1.02, f"{high:.3g}", ha="center", va="bottom", fontsize=7)
    return axes


def draw_front(axes: Any, front: Floats, limits: Floats, size: float = 12, **paint: Any) -> Any:
    """`paint` is a `color`, or an `array` of values with a `norm`."""
    objectives, dense = front.shape[1], len(front) > 500
    if objectives in (2, 3):
        paint = {"c" if key == "array" else key: value for key, value in paint.items()}
        paint |= {"depthshade": False} if objectives == 3 else {}
        return axes.scatter(*front.T, s=4 if dense else size, lw=0, rasterized=dense, **paint)
    places = np.arange(objectives) if objectives > 1 else np.array([-0.2, 0.2])
    lines = np.stack(np.broadcast_arrays(places, normalised(front, *limits)), axis=-1)
    return axes.add_collection(
        LineCollection(list(lines), linewidths=0.8, alpha=0.7, rasterized=dense, **paint)
    )


def drawable(front: Floats, most: int = MOST_DRAWN) -> Any:
    """The rows to draw: the finite ones, thinned evenly if they are very many."""
    rows = np.flatnonzero(np.isfinite(front).all(axis=1))
    return rows[:: len(rows) // most + 1]
