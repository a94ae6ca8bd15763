"""The report: report.html, with the same tables in tables/ and the figures in figures/."""

import json
from pathlib import Path

from matplotlib.figure import Figure

from hvdist.atomic import write_whole
from hvdist.errors import unknown
from hvdist.experiments.folder import digest, slug
from hvdist.experiments.run_file import DONE
from hvdist.io.writing import csv_text
from hvdist.reports import page
from hvdist.reports.comparisons import INDICATORS, Indicator, Results
from hvdist.reports.drawing import rendered, style
from hvdist.reports.figures import FIGURES, critical_differences
from hvdist.reports.latex import latex_table
from hvdist.reports.summaries import Summariser, references
from hvdist.reports.tables import Entry, Summary
from hvdist.watch import Progress, Watch

UNFINISHED_SHOWN = 50
SECTIONS = ("Hypervolume", "Time", "Problems", "Other indicators", "Runs")
PLACES = {  # an indicator's section, and which of its parts are not folded away
    "hypervolume": ("Hypervolume", ["median", "wins", "ranks"]),
    "seconds": ("Time", ["median", "speed_up"]),
}


def write_report(path: Path, baseline: str | None, progress: Progress) -> Path:
    results = Results(path)
    if baseline is not None and baseline not in results.algorithms:
        raise unknown("algorithm", baseline, results.algorithms)
    for folder in ("tables", "figures"):
        (path / folder).mkdir(exist_ok=True)

    sections: dict[str, list[str]] = {name: [] for name in SECTIONS}
    notices = _notices(results)
    with Watch("figures", progress) as watch, style():
        for indicator in INDICATORS:
            summariser = Summariser(results, indicator, baseline or results.algorithms[0])
            if not summariser.has_values:
                continue
            section, unfolded = PLACES.get(indicator.column, ("Other indicators", ["median"]))
            parts = _parts(results, indicator, summariser)
            sections[section] += [parts.pop(name) for name in unfolded if name in parts]
            sections[section].append(page.folded(f"More: {indicator.title}", list(parts.values())))
            if summariser.lack_of_seeds and indicator is INDICATORS[0]:
                watch.say(summariser.lack_of_seeds)
                notices.append(f"There are {summariser.lack_of_seeds}. Such pairs are marked ?.")
        sections["Problems"] = _galleries(results, watch)
    sections["Runs"] = _about_the_runs(results)

    counts = {
        "algorithm": len(results.algorithms),
        "problem": len(results.comparisons),
        "finished run": results.states[DONE],
    }
    lead = ", ".join(f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items())
    sections = {name: body for name, body in sections.items() if body}
    html = page.page(path.resolve().name, lead, notices, sections)
    write_whole(path / "report.html", html.encode(errors="replace"))
    return path / "report.html"


def _table(path: Path, summary: Summary, kind: str = "numbers") -> str:
    for suffix, text in {"csv": csv_text(summary.data), "tex": latex_table(summary)}.items():
        write_whole(path / "tables" / f"{summary.name}.{suffix}", text.encode(errors="replace"))
    return page.table(summary, kind)


def _figure(path: Path, figure: Figure, kind: str, caption: str, name: str) -> str:
    stem, svg = f"figures/{name}_{kind}", rendered(figure, "svg")
    write_whole(path / f"{stem}.svg", svg)
    write_whole(path / f"{stem}.pdf", rendered(figure, "pdf"))
    return page.figure(svg, kind, caption, stem)


def _parts(results: Results, indicator: Indicator, summariser: Summariser) -> dict[str, str]:
    parts = {name: _table(results.path, table) for name, table in summariser.tables().items()}
    if (ranking := summariser.ranking) and ranking.p is not None:
        figure = critical_differences(results.algorithms, ranking)
        caption = "Critical differences: a bar joins algorithms that cannot be told apart"
        parts["ranks"] += _figure(results.path, figure, "ranks", caption, indicator.column)
    return parts


def _galleries(results: Results, watch: Watch) -> list[str]:
    galleries = []
    for number, comparison in enumerate(results.comparisons):
        watch.show(number / len(results.comparisons))
        problem, figures = comparison.instance.problem, []
        name = (
            problem
            if slug(problem) == problem.lower()
            else f"{slug(problem)}-{digest(problem)[:6]}"
        )
        for kind, (draw, caption) in FIGURES.items():
            if (figure := draw(results, comparison)) is not None:
                stem = f"{name}_m{comparison.instance.objectives}"
                figures.append(_figure(results.path, figure, kind, caption, stem))
        galleries += [page.gallery(comparison.instance.title, figures)] * bool(figures)
    return galleries


def _notices(results: Results) -> list[str]:
    notices = []
    if results.unfinished:
        states = ", ".join(f"{n} {state}" for state, n in results.states.items() if state != DONE)
        notices.append(
            f"Some runs are left out ({states}). Where they matter, n gives the runs used."
        )
    if count := results.flagged("none_inside"):
        notices.append(
            f"{count} runs score 0 because no point lay inside the reference (marked 'outside')."
        )
    if count := results.flagged("estimated"):
        notices.append(f"{count} hypervolumes are estimates, not exact (marked 'est.').")
    return notices


def _about_the_runs(results: Results) -> list[str]:
    parts = [_table(results.path, references(results))]
    if results.unfinished:
        shown = results.unfinished[:UNFINISHED_SHOWN]
        caption = f"{len(shown)} of {len(results.unfinished)}; the CSV file has them all."
        table = Summary("unfinished", "Runs left out", caption, ["Run", "State", "Error"])
        table.rows = [[Entry(text[:300]) for text in row] for row in shown]
        table.data = [["run", "state", "error"], *map(list, results.unfinished)]
        parts.append(_table(results.path, table, "prose"))
    for versions in sorted(results.versions):
        listed = ", ".join(f"{name} {number}" for name, number in json.loads(versions).items())
        parts.append(page.paragraph(f"Made with {listed}."))
    return parts
