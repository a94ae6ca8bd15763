"""The report of a single run: its progress, its failures, its front and a chosen design."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from hvdist.moea.result import Result, column_names
from hvdist.reports.drawing import COLOURS, Axes, style
from hvdist.reports.front_figures import Drawn, overlay_figure
from hvdist.reports.page import Files, add_figure, add_table, page
from hvdist.reports.report_figures import picture_of
from hvdist.reports.report_files import PAGE, store_report
from hvdist.reports.run_summary import RunSummary, shown
from hvdist.reports.tables import Entry, Summary

ROWS_SHOWN, COLUMNS_SHOWN = 50, 12  # of a table on the page; the CSV file has them all


def _table(files: Files, name: str, title: str, caption: str, data: list[list[Any]]) -> str:
    header, *rows = data
    if len(rows) > ROWS_SHOWN or len(header) > COLUMNS_SHOWN:
        caption += " Only a part is shown; the CSV file has it all."
    entries = [[Entry(shown(cell)) for cell in row[:COLUMNS_SHOWN]] for row in rows[:ROWS_SHOWN]]
    kind = "numbers" if name in ("front", "chosen") else "prose"
    return add_table(
        files, Summary(name, title, caption, header[:COLUMNS_SHOWN], entries, data), kind
    )


def _history_figure(result: Result) -> Figure:
    figure = Figure(figsize=(5.2, 3.2))
    axes = figure.add_subplot()
    axes.plot(*result.history.T, color=COLOURS[0])
    label = "hypervolume (estimated)" if result.history_stderr.any() else "hypervolume"
    axes.set(xlabel="evaluations", ylabel=label)
    axes.grid(alpha=0.25)
    return figure


def _front(files: Files, summary: RunSummary) -> list[str]:
    result, chosen = summary
    objectives = column_names(result).objectives
    drawn = [Drawn("the front", result.f)]
    drawn += [] if chosen is None else [Drawn("the best compromise", result.f[[chosen]])]
    picture = picture_of(
        overlay_figure(drawn, Axes.of(objectives, result.settings["maximise"]), "")
    )
    columns = result.table().to_pydict()
    names = objectives + [name for name in columns if name not in objectives]
    rows = [[row, *(columns[name][row] for name in names)] for row in range(len(result.f))]
    return [
        add_figure(files, picture, "front", summary.front.capitalize(), "run"),
        _table(files, "front", "Designs", "In the order of the result.", [["row", *names], *rows]),
    ]


def _chosen(files: Files, summary: RunSummary) -> list[str]:
    ranges, design = summary.ranges(), summary.design() or {}
    rows = [[name, value, *ranges.get(name, ("", ""))] for name, value in design.items()]
    rows.sort(key=lambda row: row[0] not in ranges)
    header = ["Name", "Value", "Best on the front", "Worst on the front"]
    caption = "No design is nearer to the best values, in the objective in which it is farthest."
    return [_table(files, "chosen", f"Row {summary.chosen}", caption, [header, *rows])]


def _failures(files: Files, result: Result) -> list[str]:
    causes: list[Any] = [["Cause", "Count"], *map(list, result.failure_causes.items())]
    first: list[Any] = [
        ["Id", "Error"],
        *([failure.id, failure.message] for failure in result.failures),
    ]
    caption = f"{result.failed} of {result.evaluations} evaluations failed."
    return [
        _table(files, "failure_causes", "Causes", caption, causes),
        page.folded("Each failure", [_table(files, "failures", "The first failures", "", first)]),
    ]


def write_run_report(path: Path) -> Path:
    summary = RunSummary.of(path)
    result = summary.result
    files: Files = {}
    sections = {}
    with style():
        if summary.chosen is not None:
            sections["A chosen design"] = _chosen(files, summary)
        if len(result.f):
            sections["Front"] = _front(files, summary)
        if len(result.history) > 1 and result.history_ref:
            caption = f"Hypervolume at the reference {', '.join(map(shown, result.history_ref))}"
            picture = picture_of(_history_figure(result))
            sections["Progress"] = [add_figure(files, picture, "convergence", caption, "run")]
    if result.failed:
        sections["Failures"] = _failures(files, result)
    notices = [summary.front.capitalize()] if summary.chosen is None else summary.missed()
    html = page.whole(path.resolve().name, summary.progress, notices, sections)
    store_report(path, files | {PAGE: html.encode(errors="replace")})
    return path / PAGE
