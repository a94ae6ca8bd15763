"""The critical-difference diagram of a report."""

from typing import Any

from matplotlib.figure import Figure

from hvdist.reports.drawing import COLOURS, short
from hvdist.reports.statistics import Ranking, cliques


def critical_differences(algorithms: list[str], ranking: Ranking) -> Figure:
    """The diagram of Demšar (2006). Bars join the algorithms that cannot be told apart."""
    count, bars = len(algorithms), cliques(ranking)
    half, first_name = (count + 1) // 2, 0.8 + 0.35 * len(bars)
    depth = first_name + half - 0.4
    figure = Figure(figsize=(4.6, 0.3 * (depth + 2.2)))
    axes: Any = figure.add_subplot()
    margin = 0.05 * (count - 1)
    for place, index in enumerate(ranking.ranks.argsort(kind="stable")):
        rank, is_left = ranking.ranks[index], place < half
        end, line = (1 - margin, place) if is_left else (count + margin, count - 1 - place)
        height, colour = first_name + line, COLOURS[index % len(COLOURS)]
        axes.plot([rank, rank, end], [0, height, height], color=colour, lw=1.2, clip_on=False)
        axes.annotate(
            f"{short(algorithms[index], 20)} ({rank:.2f})",
            (end, height),
            (-3 if is_left else 3, 0),
            textcoords="offset points",
            ha="right" if is_left else "left",
            va="center",
            annotation_clip=False,
        )
    for line, (low, high) in enumerate(bars):
        ends = [low - margin / 3, high + margin / 3]
        axes.plot(ends, [0.4 + 0.35 * line] * 2, color="0.1", lw=3, clip_on=False)
    fits = ranking.critical <= count - 1
    ruler = {"color": "0.1", "lw": 1, "marker": "|", "markevery": None if fits else [0]}
    axes.plot([1, min(count, 1 + ranking.critical)], [-1.3, -1.3], clip_on=False, **ruler)
    words = f"critical difference {ranking.critical:.2f}" + ("" if fits else ": beyond the scale")
    axes.text(1, -1.55, words, fontsize=8)
    axes.set(
        xlim=(1, count), ylim=(depth, 0), xticks=range(1, count + 1, count // 12 + 1), yticks=[]
    )
    axes.xaxis.tick_top()
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set_visible(True)
    return figure
