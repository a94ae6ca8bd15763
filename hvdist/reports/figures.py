"""The figures of a report."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hvdist.experiments.run_file import read_details, read_front
from hvdist.reports.comparisons import Comparison, Results, Row
from hvdist.reports.drawing import COLOURS, draw_front, drawable, front_axes, short
from hvdist.reports.statistics import Ranking, cliques

FRONTS_ACROSS = 4


def _colour(results: Results, algorithm: str) -> str:
    return COLOURS[results.algorithms.index(algorithm) % len(COLOURS)]


def box_plot(results: Results, comparison: Comparison) -> Figure | None:
    samples = {name: each.values for name, each in comparison.scores("hypervolume").items()}
    if not samples:
        return None
    figure = Figure(figsize=(5.2, max(3.2, 0.9 + 0.35 * len(samples))))
    axes = figure.add_subplot()
    for place, (algorithm, values) in enumerate(samples.items()):
        colour = _colour(results, algorithm)
        line: Any = {"color": colour}
        axes.boxplot(
            values,
            positions=[place],
            orientation="horizontal",
            widths=0.55,
            showfliers=False,
            patch_artist=True,
            boxprops={"facecolor": f"{colour}30", "edgecolor": colour},
            medianprops=line | {"linewidth": 2},
            whiskerprops=line,
            capprops=line,
        )
        axes.scatter(values, place + np.linspace(-0.12, 0.12, len(values) + 2)[1:-1], s=8, **line)
    axes.set_yticks(range(len(samples)), [short(name, 20) for name in samples])
    estimated = any(row["estimated"] for rows in comparison.runs.values() for row in rows)
    axes.set(xlabel="hypervolume" + " (estimated)" * estimated, ylim=(len(samples) - 0.5, -0.5))
    axes.locator_params(axis="x", nbins=5)
    axes.grid(axis="x", alpha=0.25)
    return figure


def _histories(results: Results, rows: list[Row]) -> list[Row]:
    """Others' fronts have none, and count no evaluations."""
    details = (read_details(results.path / row["file"]) for row in rows if row["evaluations"])
    return [
        {
            "history": np.array(run["history"]),
            "history_ref": run["history_ref"],
            "history_estimated": any(run.get("history_stderr") or ()),
        }
        for run in details
        if len(run.get("history") or ()) > 1
    ]


def convergence(results: Results, comparison: Comparison) -> Figure | None:
    """The median and quartiles of the runs' histories."""
    runs = {name: _histories(results, rows) for name, rows in comparison.runs.items()}
    refs = {str(row["history_ref"]) for rows in runs.values() for row in rows}
    if not refs:
        return None
    shared = refs == {str(comparison.instance.ref)}
    figure = Figure(figsize=(5.2, 3.2))
    axes: Any = figure.add_subplot()
    lines, names = [], [name for name, rows in runs.items() if rows]
    for name in names:
        steps = runs[name][0]["history"][:, 0]
        curves = np.array([np.interp(steps, *row["history"].T) for row in runs[name]])
        if not shared:  # volumes under different references cannot be compared
            curves /= np.where(curves[:, -1:] > 0, curves[:, -1:], 1.0)
        low, median, high = np.percentile(curves, [25, 50, 75], axis=0)
        lines += axes.plot(steps, median, color=_colour(results, name), linewidth=1.4)
        axes.fill_between(steps, low, high, color=_colour(results, name), alpha=0.15, linewidth=0)
    estimated = any(row["history_estimated"] for rows in runs.values() for row in rows)
    label = "hypervolume" if shared else "share of the run's final hypervolume"
    axes.set(xlabel="evaluations", ylabel=label + " (estimated)" * estimated)
    axes.grid(alpha=0.25)
    axes.legend(lines, [short(name) for name in names], loc="lower right", fontsize=8)
    return figure


def median_fronts(results: Results, comparison: Comparison) -> Figure | None:
    chosen = {name: comparison.median_run(name) for name in comparison.runs}
    fronts = {name: read_front(results.path / row["file"]) for name, row in chosen.items()}
    fronts = {name: front[rows] for name, front in fronts.items() if len(rows := drawable(front))}
    if not fronts:
        return None
    together, objectives = np.vstack(list(fronts.values())), comparison.instance.objectives
    across = min(len(fronts), FRONTS_ACROSS if objectives <= 5 else 2)
    down = -(-len(fronts) // across)
    figure = Figure(figsize=(min(10.6, (3.4 if objectives <= 3 else 5.2) * across), 2.8 * down))
    limits, names = (
        np.array([together.min(0), together.max(0)]),
        [f"f{k + 1}" for k in range(objectives)],
    )
    for place, (name, front) in enumerate(fronts.items(), 1):
        axes = front_axes(figure, (down, across, place), names, limits)
        draw_front(axes, front, limits, color=_colour(results, name))
        axes.set_title(f"{short(name)}, seed {chosen[name]['seed']}")
    return figure


def critical_differences(algorithms: list[str], ranking: Ranking) -> Figure:
    """Demšar's diagram: the better half is named on the left, and bars join what is not apart."""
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
    words = f"critical difference {ranking.critical:.2f}" + ": beyond the scale" * (not fits)
    axes.text(1, -1.55, words, fontsize=8)
    axes.set(
        xlim=(1, count), ylim=(depth, 0), xticks=range(1, count + 1, count // 12 + 1), yticks=[]
    )
    axes.xaxis.tick_top()
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set_visible(True)
    return figure


FIGURES = {
    "boxes": (box_plot, "Final hypervolume of each run"),
    "convergence": (convergence, "Convergence: median and quartiles"),
    "fronts": (median_fronts, "The front of each algorithm's median run"),
}
