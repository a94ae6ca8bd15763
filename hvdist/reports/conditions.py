"""The report's tables of how each problem was run and scored."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from hvdist.experiments.folder import ScoredProblem
from hvdist.inputs.names import numbered_names
from hvdist.reports.comparisons import Comparison, Results
from hvdist.reports.notation import format_number
from hvdist.reports.tables import Entry, Summary

StoredSettings = dict[str, Any]
NOT_KNOWN = "n/a"
OPTIONAL_COLUMNS = ("Names", "Population", "Evaluations")


def _population(settings: StoredSettings) -> str:
    """The population's size, or its range where `auto` let it grow."""
    last = settings["population"]
    first = settings.get("first_population", last)
    return f"{first:,} to {last:,}" if first < last else f"{last:,}"


def _budget(settings: StoredSettings) -> str:
    return f"{'up to ' if 'stall' in settings else ''}{settings['evaluations']:,}"


def _by_algorithm(comparison: Comparison, describe: Callable[[StoredSettings], str]) -> str:
    """A setting, with the algorithms' names where they differ. Imported fronts have no settings."""
    algorithms = defaultdict(list)
    for algorithm, settings in comparison.settings.items():
        algorithms[describe(settings) if "population" in settings else NOT_KNOWN].append(algorithm)
    if len(algorithms) > 1:
        return "; ".join(f"{text} ({', '.join(names)})" for text, names in algorithms.items())
    return next(iter(algorithms), NOT_KNOWN)


def _goals(instance: ScoredProblem) -> str:
    if not instance.objective_names and not any(instance.maximise):
        return ""
    names = instance.objective_names or numbered_names("f", instance.objectives)
    pairs = zip(names, instance.maximise, strict=True)
    return "; ".join(f"{name} (max)" if is_maximised else name for name, is_maximised in pairs)


def _point(values: list[float] | None, digits: int) -> str:
    """A point in words, as one number if all its values are equal."""
    if not values:
        return NOT_KNOWN
    return "; ".join(
        format_number(v, digits) for v in (values[:1] if len(set(values)) == 1 else values)
    )


def setup(results: Results) -> Summary:
    """The table of populations, budgets and references, less the columns that would be empty."""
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
    silent = [t for t in OPTIONAL_COLUMNS if all(row[t] in ("", NOT_KNOWN) for row in rows)]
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
