"""Drawing fronts, in the one style that all figures share."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import LogLocator, MaxNLocator
from matplotlib.transforms import Bbox

from hvdist.errors import warn
from hvdist.inputs.arrays import Floats
from hvdist.inputs.reference import normalised
from hvdist.reports.notation import format_number
from hvdist.runtime.notes import printable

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
MOST_DRAWN = 20_000  # points; more only darken a figure, and make it slow
LETTERS_PER_INCH = 10  # across a figure, allowing for its margins and its legend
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


class Axes(NamedTuple):
    """What a figure of fronts says of each objective."""

    names: list[str]
    maximised: list[bool]
    logs: list[bool]

    @classmethod
    def of(cls, names: Sequence[str], maximised: Any = False, logs: Any = False) -> "Axes":
        flags = (np.broadcast_to(given, len(names)).tolist() for given in (maximised, logs))
        return cls(list(names), *flags)

    def title(self, k: int, width: int, joint: str = " ") -> str:
        """A flat figure's ticks show a log scale themselves."""
        marks = ["maximised"] * self.maximised[k] + ["log"] * (
            self.logs[k] and len(self.names) != 2
        )
        return short(self.names[k], width) + (f"{joint}({', '.join(marks)})" if marks else "")

    def placed(self, points: Floats) -> Floats:
        """Where to draw them. Matplotlib's log scales serve only flat figures."""
        for k in np.flatnonzero(self.logs):
            if (least := points[:, k].min(initial=1.0)) <= 0:
                raise ValueError(
                    f"a log axis cannot show {self.names[k]}, which goes down to {least:g}"
                )
        if len(self.names) == 2 or not any(self.logs):
            return points
        return np.where(self.logs, np.log10(np.where(self.logs, points, 1)), points)


@contextmanager
def style() -> Iterator[None]:
    """Draw in hvdist's style. Missing letters are checked once, and not at every drawing."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield


def warn_of_missing_letters(texts: Iterable[str]) -> None:
    families = matplotlib.rcParams["font.family"]
    fonts = [get_font(findfont(FontProperties(family=[family]))) for family in families]
    letters = dict.fromkeys(letter for text in texts for letter in text if not letter.isspace())
    if missing := [c for c in letters if not any(font.get_char_index(ord(c)) for font in fonts)]:
        warn(
            f"the font {fonts[0].family_name} lacks {' '.join(missing[:12])}, so figures show "
            f"boxes instead; add a font that has them to Matplotlib's setting font.family"
        )


def short(label: str, width: int = 28) -> str:
    lines = textwrap.wrap(printable(label), width)
    return "\n".join(lines[:2]) + ("..." if len(lines) > 2 else "")


def render_figure(figure: Figure, kind: str, box: Bbox | None = None, dpi: int = 160) -> bytes:
    """A figure as a file: the part within `box`, in inches, or by default all that is drawn."""
    data = io.BytesIO()
    about = {"Software": "hvdist"} if kind == "png" else None
    figure.savefig(
        data, format=kind, dpi=dpi, bbox_inches=box or _whole_box(figure), metadata=about
    )
    return data.getvalue()


def is_own_png(path: Path) -> bool:
    with open(path, "rb") as file:
        return b"tEXtSoftware\0hvdist" in file.read(200)


def render_formats(figure: Figure, kinds: Sequence[str]) -> list[bytes]:
    """A figure in several formats. It is laid out only once, which saves half of the work."""
    box = _whole_box(figure)
    figure.set_layout_engine("none")
    return [render_figure(figure, kind, box) for kind in kinds]


def _whole_box(figure: Figure) -> Bbox:
    # Measuring without a renderer makes one, the size of the figure, which each label then keeps.
    renderer = FigureCanvasAgg(figure).get_renderer()
    figure.draw_without_rendering()
    solid = [_box_of(axes, renderer) for axes in figure.axes if axes.name == "3d"]
    return Bbox.union([figure.get_tightbbox(renderer), *solid]).padded(0.1)


def _box_of(axes: Any, renderer: RendererBase) -> Bbox:
    """The box around 3D axes, in inches. Matplotlib's own cuts off the axes' names."""
    names = [axis.label for axis in (axes.xaxis, axes.yaxis, axes.zaxis)]
    boxes = [axes.get_tightbbox(renderer), *(name.get_window_extent(renderer) for name in names)]
    return Bbox.union(boxes).transformed(axes.figure.dpi_scale_trans.inverted())


def round_ticks(low: float, high: float) -> Floats:
    """Ticks for a logarithmic scale: powers of ten, with 2 and 5 if they are few, or even steps."""
    for locator in (LogLocator(numticks=8), LogLocator(subs=(1, 2, 5)), MaxNLocator(5)):
        ticks = np.array(locator.tick_values(low, high))
        if len(ticks := ticks[(low <= ticks) & (ticks <= high)]) >= 3:
            break
    return ticks


def front_axes(figure: Figure, place: tuple[int, int, int], about: Axes, limits: Floats) -> Any:
    """Axes that span `limits`: a scatter plot in 2 and 3 objectives, else parallel coordinates."""
    names = about.names
    axes: Any = figure.add_subplot(*place, projection="3d" if len(names) == 3 else None)
    if len(names) in (2, 3):
        _set_up_scatter(axes, about, limits)
    else:
        letters = LETTERS_PER_INCH * figure.get_figwidth() / place[1] / len(names)
        _set_up_parallel_coordinates(axes, about, limits, letters)
    return axes


def _set_up_scatter(axes: Any, about: Axes, limits: Floats) -> None:
    is_flat = len(about.names) == 2
    for k, (letter, (low, high)) in enumerate(zip("xyz", limits.T, strict=False)):
        axis = getattr(axes, f"{letter}axis")
        axis.set_label_text(about.title(k, 40 if is_flat else 24))
        margin = 0.04 * (high - low) or 0.05 * abs(low) or 0.5
        ends = low - margin, high + margin
        if about.logs[k] and is_flat:
            factor = (high / low) ** 0.04 if high > low else 1.05
            ends = low / factor, high * factor
            axes.set(**{f"{letter}scale": "log"})
        axes.set(**{f"{letter}lim": ends})
        if about.logs[k]:
            ticks = round_ticks(*(ends if is_flat else np.power(10, ends)))
            axis.set_ticks(
                ticks if is_flat else np.log10(ticks), [format_number(t, 6) for t in ticks]
            )
            axis.set_ticks([], minor=True)
        else:
            axis.set_major_locator(MaxNLocator("auto" if is_flat else 5, steps=[1, 2, 5, 10]))
    if is_flat:
        return
    axes.computed_zorder = False  # or a subset could be drawn behind its front
    axes.view_init(25, 40)
    axes.zaxis.set_rotate_label(False)  # which would stand it on its head
    axes.zaxis.label.set_rotation(90)
    axes.set_box_aspect(None, zoom=0.82)
    for axis, is_log in zip((axes.xaxis, axes.yaxis, axes.zaxis), about.logs, strict=True):
        ticks = axis.get_majorticklocs()
        longest = max((len(f"{tick:g}") for tick in (10**ticks if is_log else ticks)), default=0)
        axis.labelpad = max(4, 3 * longest - 5)
        if longest > 3 and not is_log:
            axis.set_major_locator(MaxNLocator(3, steps=[1, 1.5, 2, 2.5, 5, 10]))


def _set_up_parallel_coordinates(axes: Any, about: Axes, limits: Floats, letters: float) -> None:
    """There is room for so many `letters` between two axes."""
    objectives = len(about.names)
    names = [about.title(k, 18, "\n") for k in range(objectives)]
    is_crowded = max(len(line) for name in names for line in name.split("\n")) > letters
    slanted = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axes.set(xlim=(-0.3, objectives - 0.7), ylim=(-0.06, 1.08), yticks=[])
    axes.set_xticks(range(objectives), names, **slanted)
    axes.tick_params(length=0)
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.vlines(range(objectives), 0, 1, color="0.25", linewidth=0.8, zorder=3)
    if letters <= 4:  # no room for the ends' values
        return
    for k, ends in enumerate(limits.T):
        low, high = 10**ends if about.logs[k] else ends
        for value, height, side in ((low, -0.02, "top"), (high, 1.02, "bottom")):
            # Three digits of the value itself, and more if the range is narrow beside it.
            digits = (
                3 + max(0, math.ceil(math.log10(abs(value) / (high - low) or 1)))
                if high > low
                else 6
            )
            text = format_number(float(f"{value:.{min(digits, 15)}g}"), max(6, digits))
            axes.text(k, height, text, ha="center", va=side, fontsize=7)


def draw_front(
    axes: Any, front: Floats, limits: Floats, size: float = 12, is_bold: bool = False, **paint: Any
) -> Any:
    """Draw the points. `paint` is a `color`, or an `array` of values with a `norm`."""
    objectives = front.shape[1]
    dense = len(front) > 500
    if objectives in (2, 3):
        paint = {"c" if key == "array" else key: value for key, value in paint.items()}
        if objectives == 3:
            paint["depthshade"] = False
        area = (4 if dense else size) * (2.5 if is_bold else 1)
        paint |= {"edgecolors": "black", "lw": 0.6} if is_bold and not dense else {"lw": 0}
        return axes.scatter(*front.T, s=area, rasterized=dense, **paint)
    places = np.arange(objectives) if objectives > 1 else np.array([-0.2, 0.2])
    lines = np.stack(np.broadcast_arrays(places, normalised(front, *limits)), axis=-1)
    paint |= {"linewidths": 1.8} if is_bold else {"linewidths": 0.8, "alpha": 0.7}
    return axes.add_collection(LineCollection(list(lines), rasterized=dense, **paint))


def drawable(front: Floats, most: int = MOST_DRAWN) -> Any:
    """The rows to draw: the finite ones, thinned evenly if they are very many."""
    rows = np.flatnonzero(np.isfinite(front).all(axis=1))
    return rows[:: len(rows) // most + 1]
