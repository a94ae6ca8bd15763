"""The report's tables of how each problem was run and scored."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from hvdist.experiments.folder import Instance
from hvdist.io.column_names import numbered_names
from hvdist.reports.comparisons import Comparison, Results
from hvdist.reports.notation import written
from hvdist.reports.tables import Entry, Summary

Settings = dict[str, Any]
UNKNOWN = "n/a"
OPTIONAL_COLUMNS = ("Names", "Population", "Evaluations")


def _population(settings: Settings) -> str:
    """`auto` lets its population grow."""
    last = settings["population"]
    first = settings.get("first_population", last)
    return f"{first:,} to {last:,}" if first < last else f"{last:,}"


def _budget(settings: Settings) -> str:
    return f"{'up to ' if 'stall' in settings else ''}{settings['evaluations']:,}"


def _by_algorithm(comparison: Comparison, describe: Callable[[Settings], str]) -> str:
    """With the algorithms' names only where they differ. Others' fronts have no settings."""
    algorithms = defaultdict(list)
    for algorithm, settings in comparison.settings.items():
        algorithms[describe(settings) if "population" in settings else UNKNOWN].append(algorithm)
    if len(algorithms) > 1:
        return "; ".join(f"{text} ({', '.join(names)})" for text, names in algorithms.items())
    return next(iter(algorithms), UNKNOWN)


def _goals(instance: Instance) -> str:
    if not instance.objective_names and not any(instance.maximise):
        return ""
    names = instance.objective_names or numbered_names("f", instance.objectives)
    pairs = zip(names, instance.maximise, strict=True)
    return "; ".join(f"{name} (max)" if is_maximised else name for name, is_maximised in pairs)


def _point(values: list[float] | None, digits: int) -> str:
    """One number stands for all objectives."""
    if not values:
        return UNKNOWN
    return "; ".join(written(v, digits) for v in (values[:1] if len(set(values)) == 1 else values))


def setup(results: Results) -> Summary:
    """Without the columns that say nothing of any problem."""
    rows = [
        {
            "Problem": comparison.instance.problem,
            "Objectives": str(comparison.instance.objectives),
            "Names": _goals(comparison.instance),
            "Population": _by_algorithm(comparison, _population),
            "Evaluations": _by_algorithm(comparison, _budget),
            "Reference": _point(comparison.instance.ref, 6),
        }
        for comparison in results.comparisons
    ]
    silent = [t for t in OPTIONAL_COLUMNS if all(row[t] in ("", UNKNOWN) for row in rows)]
    header = [title for title in rows[0] if title not in silent]
    budget = "are not known" if "Evaluations" in silent else "are those of one run"
    caption = (
        f"The population and the budget of evaluations {budget}. All algorithms on a problem are"
        " scored at one reference point. Objectives are minimised unless marked max."
    )
    table = Summary("setup", "Population, budget and reference", caption, header)
    table.rows = [[Entry(row[title]) for title in header] for row in rows]
    table.data = [[title.lower() for title in rows[0]], *(list(row.values()) for row in rows)]
    return table


def references(results: Results) -> Summary:
    caption = (
        "All algorithms on a problem share these. Normalised hypervolume is the share of the box"
        " between the ideal and the reference; the other indicators are in the problem's own units."
    )
    header = ["Problem", "Objectives", "Reference", "Ideal", "Nadir"]
    table = Summary("references", "Reference points and bounds", caption, header)
    table.data = [[title.lower() for title in header]]
    for instance in (comparison.instance for comparison in results.comparisons):
        points = [point or [] for point in (instance.ref, instance.ideal, instance.nadir)]
        shown = instance.problem, str(instance.objectives), *(_point(p, 4) for p in points)
        table.rows.append([Entry(text) for text in shown])
        table.data.append([instance.problem, instance.objectives, *map(str, points)])
    return table
