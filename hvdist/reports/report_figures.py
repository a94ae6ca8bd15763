"""The figures of a report: those of each problem, and the diagram of critical differences."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hvdist.experiments.run_file import read_front
from hvdist.inputs.names import numbered_names
from hvdist.reports.comparisons import Comparison
from hvdist.reports.convergence import courses_of
from hvdist.reports.drawing import (
    COLOURS,
    Axes,
    draw_front,
    drawable,
    front_axes,
    render_figure,
    render_formats,
    short,
    style,
)
from hvdist.reports.statistics import Ranking, cliques

FRONTS_ACROSS = 4  # panels in a row, at which each is still about 2.6 inches wide
MOST_BEHIND = 499  # points of the true front; so few still stay vectors
PHONE_INCHES = 4.2  # the widest figure whose text can still be read on a phone
REPORT_FORMATS = ("svg", "pdf")


class FigureContext(NamedTuple):
    """What the figures of one problem need of the whole experiment."""

    path: Path
    algorithms: list[str]

    def colour(self, algorithm: str) -> str:
        return COLOURS[self.algorithms.index(algorithm) % len(COLOURS)]


class Picture(NamedTuple):
    files: list[bytes]  # of the whole figure, in each of REPORT_FORMATS
    panels: list[bytes]  # its axes one by one, which a page can put under each other


def picture_of(figure: Figure) -> Picture:
    files = render_formats(figure, REPORT_FORMATS)
    return Picture(files, files[:1])


def box_plot(context: FigureContext, comparison: Comparison) -> Picture | None:
    samples = {name: each.values for name, each in comparison.scores("hypervolume").items()}
    if not samples:
        return None
    figure = Figure(figsize=(5.2, max(3.2, 0.9 + 0.35 * len(samples))))
    axes = figure.add_subplot()
    for place, (algorithm, values) in enumerate(samples.items()):
        colour = context.colour(algorithm)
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
    axes.set(
        xlabel="hypervolume (estimated)" if estimated else "hypervolume",
        ylim=(len(samples) - 0.5, -0.5),
    )
    axes.locator_params(axis="x", nbins=5)
    axes.grid(axis="x", alpha=0.25)
    return picture_of(figure)


def convergence(context: FigureContext, comparison: Comparison) -> Picture | None:
    """The median and quartiles of the runs' courses."""
    if not (courses := courses_of(context.path, comparison)):
        return None
    figure = Figure(figsize=(5.2, 3.2))
    axes: Any = figure.add_subplot()
    lines = []
    for name, runs in courses.items():
        steps = max((run.evaluations for run in runs), key=max)  # a run that stalls ends sooner
        curves = [np.interp(steps, run.evaluations, run.volumes) for run in runs]
        low, median, high = np.percentile(curves, [25, 50, 75], axis=0)
        lines += axes.plot(steps, median, color=context.colour(name), linewidth=1.4)
        axes.fill_between(steps, low, high, color=context.colour(name), alpha=0.15, linewidth=0)
    every = [run for runs in courses.values() for run in runs]
    label = "hypervolume"
    if every[0].ref != comparison.instance.ref:
        label += " at an earlier reference"
    if any(run.is_estimated for run in every):
        label += " (estimated)"
    axes.set(xlabel="evaluations", ylabel=label)
    axes.grid(alpha=0.25)
    axes.legend(lines, [short(name) for name in courses], loc="best", fontsize=8)
    return picture_of(figure)


def median_fronts(context: FigureContext, comparison: Comparison) -> Picture | None:
    chosen = {name: comparison.median_run(name) for name in comparison.runs}
    fronts = {name: read_front(context.path / row["file"]) for name, row in chosen.items()}
    fronts = {name: front[rows] for name, front in fronts.items() if len(rows := drawable(front))}
    if not fronts:
        return None
    objectives = comparison.instance.objectives
    behind = comparison.best_front
    behind = np.empty((0, objectives)) if behind is None else behind
    together = np.vstack([*fronts.values(), behind])
    behind = behind[drawable(behind, MOST_BEHIND)]
    limits = np.array([together.min(0), together.max(0)])
    names = comparison.instance.objective_names or numbered_names("f", objectives)
    about = Axes.of(names, comparison.instance.maximise)

    def draw(algorithms: list[str]) -> Figure:
        across = min(len(algorithms), FRONTS_ACROSS if objectives <= 5 else 2)
        down = -(-len(algorithms) // across)
        width = min(10.6, (3.4 if objectives <= 3 else PHONE_INCHES) * across)
        figure = Figure(figsize=(width, 2.8 * down))
        for place, name in enumerate(algorithms, 1):
            axes = front_axes(figure, (down, across, place), about, limits)
            draw_front(axes, behind, limits, size=5, color="0.8")
            draw_front(axes, fronts[name], limits, color=context.colour(name))
            axes.set_title(f"{short(name)}, seed {chosen[name]['seed']}")
        return figure

    whole = picture_of(draw(list(fronts)))
    if len(fronts) == 1:
        return whole
    # Cut from the whole figure, each panel would take a canvas of that size.
    return whole._replace(panels=[render_figure(draw([name]), "svg") for name in fronts])


FIGURES = {
    "boxes": (box_plot, "Final hypervolume of each run"),
    "convergence": (convergence, "Convergence: median and quartiles"),
    "fronts": (
        median_fronts,
        "The front of each algorithm's median run. In grey is the true front, or where none is "
        "known the undominated union of all runs",
    ),
}


def figures_of(context: FigureContext, comparison: Comparison) -> dict[str, Picture]:
    """The figures of one problem, by their kind."""
    with style():
        drawn = {kind: draw(context, comparison) for kind, (draw, _) in FIGURES.items()}
    return {kind: picture for kind, picture in drawn.items() if picture}


def critical_differences(algorithms: list[str], ranking: Ranking) -> Figure:
    """The diagram of Demšar (2006). Bars join the algorithms that cannot be told apart."""
    count = len(algorithms)
    bars = cliques(ranking)
    half, first_name = (count + 1) // 2, 0.8 + 0.35 * len(bars)
    depth = first_name + half - 0.4
    figure = Figure(figsize=(4.6, 0.3 * (depth + 2.2)))
    axes: Any = figure.add_subplot()
    margin = 0.05 * (count - 1)
    for place, index in enumerate(ranking.ranks.argsort(kind="stable")):
        rank = ranking.ranks[index]
        is_left = place < half
        end, line = (1 - margin, place) if is_left else (count + margin, count - 1 - place)
        height = first_name + line
        colour = COLOURS[index % len(COLOURS)]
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
