"""Writing labels beside some rows of a drawn front, so that they do not cover each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.transforms import Bbox, offset_copy
from mpl_toolkits.mplot3d.proj3d import proj_transform

from hvdist.inputs.arrays import Floats
from hvdist.inputs.reference import normalised
from hvdist.reports.drawing import short

MOST_LABELLED = 20  # rows; more labels would cover each other
FONT_POINTS, GAP_POINTS = 8, 4  # a label's size, and its distance from its point
LINE_SHARE = 0.045  # of the height of parallel coordinates, for one line of text
_SIDES = {1: "left", 0: "center", -1: "right"}, {1: "bottom", 0: "center", -1: "top"}
# The directions, across and up, in which a label is tried, the preferred first.
_OFFSETS = (1, 1), (1, -1), (-1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)


def label_rows(axes: Any, rows: Floats, labels: Sequence[str], limits: Floats) -> None:
    """Label these rows. Call it last, since it measures the figure's layout."""
    texts = [short(label, 20) for label in labels]
    if rows.shape[1] in (2, 3):
        _beside_points(axes, rows, texts)
    else:
        _beside_lines(axes, normalised(rows, *limits)[:, -1], texts, rows.shape[1] - 1)


def _beside_points(axes: Any, rows: Floats, texts: list[str]) -> None:
    """Put each label on the side where it covers least of the points and of earlier labels."""
    figure = axes.figure
    figure.draw_without_rendering()
    flat = (
        rows if rows.shape[1] == 2 else np.transpose(proj_transform(*rows.T, axes.get_proj())[:2])
    )
    gap = GAP_POINTS * figure.dpi / 72
    taken = [Bbox([at - gap, at + gap]) for at in axes.transData.transform(flat)]
    for point, place, words in zip(rows, flat, texts, strict=True):
        # Measured flat, since text in three dimensions has no extent until it is drawn.
        probe = figure.text(*place, words, fontsize=FONT_POINTS)
        styles, boxes = [], []
        for across, up in _OFFSETS:
            shift = offset_copy(
                axes.transData, figure, across * GAP_POINTS, up * GAP_POINTS, "points"
            )
            styles.append({"ha": _SIDES[0][across], "va": _SIDES[1][up], "transform": shift})
            probe.set(**styles[-1])
            boxes.append(probe.get_window_extent())
        probe.remove()
        covered = [
            sum(_overlap(box, other) for other in taken) - _overlap(box, axes.bbox) for box in boxes
        ]
        best = int(np.argmin(np.round(covered)))
        taken.append(boxes[best])
        axes.text(*point, words, fontsize=FONT_POINTS, zorder=5, **styles[best])


def _overlap(one: Bbox, other: Bbox) -> float:
    shared = Bbox.intersection(one, other)
    return shared.width * shared.height if shared else 0.0


def _beside_lines(axes: Any, heights: Floats, texts: list[str], last_axis: int) -> None:
    """Put the labels right of the last axis, in the lines' order, moved apart where close."""
    order = np.argsort(heights, kind="stable")
    lines = np.array([texts[row].count("\n") + 1 for row in order])
    below = LINE_SHARE * (np.cumsum(lines) - (lines + lines[0]) / 2)  # what the lower labels need
    places = np.minimum(np.maximum.accumulate(heights[order] - below), 1 - below[-1]) + below
    for row, place in zip(order, places, strict=True):
        axes.annotate(
            texts[row],
            (last_axis, heights[row]),
            (1.01, place),
            textcoords=axes.get_yaxis_transform(),
            va="center",
            fontsize=FONT_POINTS,
            arrowprops={"arrowstyle": "-", "color": "0.6", "lw": 0.5, "relpos": (0, 0.5)},
        )
