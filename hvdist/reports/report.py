"""The report: report.html, with the same tables in tables/ and the figures in figures/."""

import json
from contextlib import closing
from functools import partial
from pathlib import Path

from hvdist.errors import unknown
from hvdist.experiments.folder import digest, slug
from hvdist.experiments.run_file import DONE
from hvdist.reports.comparisons import (
    INDICATORS,
    Indicator,
    Results,
    add_best_front,
    is_infeasible,
    is_outside,
)
from hvdist.reports.conditions import references, setup
from hvdist.reports.drawing import style, warn_of_missing_letters
from hvdist.reports.page import Files, add_figure, add_table, page
from hvdist.reports.report_figures import (
    FIGURES,
    FigureContext,
    critical_differences,
    figures_of,
    picture_of,
)
from hvdist.reports.report_files import PAGE, store_report
from hvdist.reports.summaries import Summariser
from hvdist.reports.tables import Entry, Summary
from hvdist.runtime.cores import thread_count
from hvdist.runtime.monitor import Monitor, Progress
from hvdist.runtime.notes import plural
from hvdist.runtime.processes import map_in_processes

UNFINISHED_SHOWN = 50  # runs on the page; the CSV file has them all
PROBLEMS_FOR_A_PROCESS = 3  # so many are drawn in the time that a process takes to start
SETUP_SHOWN = 10  # problems; a longer table is folded away, so that the results come first
SECTIONS = ("Setup", "Hypervolume", "Time", "Problems", "Other indicators", "Runs")
PLACES = {  # an indicator's section, and which of its parts are not folded away
    "hypervolume_normalised": ("Hypervolume", ["median", "wins", "ranks"]),
    "hypervolume": ("Hypervolume", []),
    "seconds": ("Time", ["median", "speed_up"]),
}


def write_report(path: Path, baseline: str | None, progress: Progress) -> Path:
    results = Results(path)
    if baseline is not None and baseline not in results.algorithms:
        raise unknown("algorithm", baseline, results.algorithms)
    files: Files = {}
    sections: dict[str, list[str]] = {name: [] for name in SECTIONS}
    notices = _notices(results)
    sections["Setup"] = _setup(files, results)
    names = [name for each in results.comparisons for name in each.instance.objective_names or ()]
    warn_of_missing_letters(results.algorithms + names)
    with Monitor("figures", progress) as monitor, style():
        for comparison in results.comparisons:
            add_best_front(path, comparison)
        for indicator in INDICATORS:
            summariser = Summariser(results, indicator, baseline or results.algorithms[0])
            if not summariser.has_values:
                continue
            section, unfolded = PLACES.get(indicator.column, ("Other indicators", ["median"]))
            if indicator.column == "hypervolume" and not sections[section]:  # it has no box
                unfolded = PLACES["hypervolume_normalised"][1]
            parts = _parts(files, results, indicator, summariser)
            sections[section] += [parts.pop(name) for name in unfolded if name in parts]
            sections[section].append(page.folded(f"More: {indicator.title}", list(parts.values())))
            if summariser.lack_of_seeds and indicator.column == "hypervolume":
                monitor.say(summariser.lack_of_seeds)
                notices.append(f"There are {summariser.lack_of_seeds}. Such pairs are marked ?.")
        sections["Problems"] = _galleries(files, results, monitor)
    sections["Runs"] = _about_the_runs(files, results)

    counts = {
        "algorithm": len(results.algorithms),
        "problem": len(results.comparisons),
        "finished run": results.states[DONE],
    }
    lead = ", ".join(plural(count, noun) for noun, count in counts.items())
    sections = {name: body for name, body in sections.items() if body}
    html = page.whole(path.resolve().name, lead, notices, sections)
    files[PAGE] = html.encode(errors="replace")
    store_report(path, files)
    return path / PAGE


def _parts(
    files: Files, results: Results, indicator: Indicator, summariser: Summariser
) -> dict[str, str]:
    parts = {name: add_table(files, table) for name, table in summariser.tables().items()}
    if (ranking := summariser.ranking) and ranking.p is not None:
        figure = picture_of(critical_differences(results.algorithms, ranking))
        caption = "Critical differences: a bar joins algorithms that cannot be told apart"
        parts["ranks"] += add_figure(files, figure, "ranks", caption, indicator.column)
    return parts


def _galleries(files: Files, results: Results, monitor: Monitor) -> list[str]:
    comparisons = results.comparisons
    galleries = {}
    draw = partial(figures_of, FigureContext(results.path, results.algorithms))
    processes = min(thread_count(None), len(comparisons) // PROBLEMS_FOR_A_PROCESS)
    numbers = range(len(comparisons))
    with closing(map_in_processes(draw, numbers, processes, comparisons.__getitem__)) as drawn:
        for number, figures in drawn:
            instance = comparisons[number].instance
            name = problem = instance.problem
            if slug(problem) != problem.lower():
                name = f"{slug(problem)}-{digest(problem)[:6]}"
            stem = f"{name}_m{instance.objectives}"
            parts = [add_figure(files, f, k, FIGURES[k][1], stem) for k, f in figures.items()]
            galleries[number] = page.gallery(instance.title, parts) if parts else ""
            monitor.show(len(galleries) / len(comparisons))
    return [galleries[number] for number in numbers if galleries[number]]


def _setup(files: Files, results: Results) -> list[str]:
    parts = [add_table(files, setup(results), "prose")]
    problems = len(results.comparisons)
    label = f"Population, budget and reference of {problems} problems"
    return [page.folded(label, parts)] if problems > SETUP_SHOWN else parts


def _notices(results: Results) -> list[str]:
    notices = []
    if results.unfinished:
        states = ", ".join(f"{n} {state}" for state, n in results.states.items() if state != DONE)
        notices.append(
            f"Some runs are left out ({states}). Where they matter, n gives the runs used. A win "
            "is marked only if it stands with the winner's failed runs counted as its worst."
        )
    if count := results.count_runs(is_outside):
        notices.append(
            f"{count} runs score 0 because no point lay inside the reference (marked 'outside')."
        )
    if count := results.count_runs(is_infeasible):
        notices.append(
            f"{count} runs found no feasible point, and rank last (marked 'infeasible')."
        )
    if count := results.count_runs(lambda row: row["estimated"]):
        notices.append(f"{count} hypervolumes are estimates, not exact (marked 'est.').")
    return notices


def _about_the_runs(files: Files, results: Results) -> list[str]:
    parts = [add_table(files, references(results))]
    if results.unfinished:
        shown = results.unfinished[:UNFINISHED_SHOWN]
        caption = f"{len(shown)} of {len(results.unfinished)}; the CSV file has them all."
        table = Summary("unfinished", "Runs left out", caption, ["Run", "State", "Error"])
        table.rows = [[Entry(text[:300]) for text in row] for row in shown]
        table.data = [["run", "state", "error"], *map(list, results.unfinished)]
        parts.append(add_table(files, table, "prose"))
    for versions in sorted(results.versions):
        listed = ", ".join(f"{name} {number}" for name, number in json.loads(versions).items())
        parts.append(page.paragraph(f"Made with {listed}."))
    return parts
