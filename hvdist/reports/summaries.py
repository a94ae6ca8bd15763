"""The tables of a report, apart from how they are written."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hvdist.reports.comparisons import Comparison, Indicator, Results
from hvdist.reports.statistics import LEVEL, friedman, verdicts

MARKS = {1: "+", 0: "=", -1: "-"}


@dataclass
class Entry:
    text: str
    spread: str = ""
    mark: str = ""
    note: str = ""
    best: bool = False


@dataclass
class Summary:
    name: str  # of its files
    title: str
    caption: str
    header: list[str]
    rows: list[list[Entry]] = field(default_factory=list)
    data: list[list[Any]] = field(default_factory=list)  # in full precision, with a header, for CSV


def _digits(value: float, spread: float) -> str:
    """Enough digits to show a difference the size of the spread."""
    needed = math.ceil(math.log10(abs(value) / spread)) + 2 if value and spread else 6
    return f"{value:#.{min(10, max(3, needed))}g}".rstrip(".")


def _start(comparison: Comparison) -> list[Entry]:
    return [Entry(comparison.instance.problem), Entry(str(comparison.instance.objectives))]


def _notes(comparison: Comparison, algorithm: str, column: str, count: int) -> str:
    notes = [f"n={count}"] * (count < comparison.planned[algorithm])
    if column.startswith("hypervolume"):
        rows = comparison.runs[algorithm]
        notes += ["est."] * any(row["estimated"] for row in rows)
        outside = sum(row["none_inside"] for row in rows)
        notes += [f"{outside} outside"] * bool(outside)
    return ", ".join(notes)


class Summariser:
    """The tables of one indicator."""

    def __init__(self, results: Results, indicator: Indicator, baseline: str) -> None:
        self._algorithms, self._indicator, self._baseline = results.algorithms, indicator, baseline
        samples = [(c, c.samples(indicator.column)) for c in results.comparisons]
        self._problems = [(c, s, verdicts(s, indicator.higher_is_better)) for c, s in samples]
        self.has_values = any(s for _, s in samples)

    def tables(self) -> list[Summary]:
        tables = [self._averages("median", "IQR"), self._averages("mean", "deviation")]
        if len(self._algorithms) > 1:
            tables += [self._speed_ups()] if self._indicator.column == "seconds" else []
            tables += [self._wins(), *self._ranks()]
        return tables

    def _summary(self, suffix: str, title: str, caption: str, header: list[str]) -> Summary:
        return Summary(
            f"{self._indicator.column}_{suffix}",
            f"{self._indicator.title}: {title}",
            caption,
            header,
        )

    def _averages(self, centre: str, spread: str) -> Summary:
        column, _, higher = self._indicator
        caption = f"{'Higher' if higher else 'Lower'} is better; the best {centre} is in bold."
        if len(self._algorithms) > 1:
            caption += (
                f" Marks say whether an algorithm is better than {self._baseline} (+), worse (-) or"
                f" neither (=), by Wilcoxon's rank-sum test at {LEVEL} with Holm's correction."
            )
        table = self._summary(
            centre, f"{centre} ({spread})", caption, ["Problem", "Objectives", *self._algorithms]
        )
        table.data = [
            [
                "problem",
                "objectives",
                "algorithm",
                "runs",
                centre,
                spread.lower(),
                "verdict",
                "notes",
            ]
        ]
        for comparison, samples, found in self._problems:
            figures = {
                name: (float(np.median(v)), float(np.ptp(np.percentile(v, [25, 75]))))
                if centre == "median"
                else (float(v.mean()), float(v.std(ddof=1)) if np.ptp(v) else 0.0)
                for name, v in samples.items()
            }
            centres = [value for value, _ in figures.values()]
            best = (
                (max if higher else min)(centres, default=None) if len(set(centres)) > 1 else None
            )
            finest = min((width for _, width in figures.values() if width), default=0.0)
            row = _start(comparison)
            for name in self._algorithms:
                if name not in figures:
                    row.append(Entry("n/a"))
                    continue
                (value, width), count = figures[name], len(samples[name])
                verdict, notes = (
                    found.get((name, self._baseline)),
                    _notes(comparison, name, column, count),
                )
                shown = f"{width:.2g}" if count > 1 else ""
                row.append(
                    Entry(
                        _digits(value, finest),
                        shown,
                        MARKS.get(verdict, "") if verdict is not None else "",
                        notes,
                        value == best,
                    )
                )
                word = {1: "better", 0: "tie", -1: "worse", None: ""}[verdict]
                instance = comparison.instance
                table.data.append(
                    [
                        instance.problem,
                        instance.objectives,
                        name,
                        count,
                        value,
                        width if count > 1 else None,
                        word,
                        notes,
                    ]
                )
            table.rows.append(row)
        return table

    def _wins(self) -> Summary:
        caption = "Problems where the row's algorithm is better than the column's, tied, worse."
        table = self._summary("wins", "win / tie / loss", caption, ["Algorithm", *self._algorithms])
        table.data = [["algorithm", "against", "wins", "ties", "losses"]]
        for first in self._algorithms:
            row = [Entry(first)]
            for second in self._algorithms:
                tally = Counter(found.get((first, second)) for _, _, found in self._problems)
                counts = [tally[1], tally[0], tally[-1]]
                row.append(Entry("" if first == second else " / ".join(map(str, counts))))
                table.data += [[first, second, *counts]] * (first != second)
            table.rows.append(row)
        return table

    def _ranks(self) -> list[Summary]:
        complete = [s for _, s, _ in self._problems if len(s) == len(self._algorithms)]
        if not complete:
            return []
        medians = np.array([[np.median(s[name]) for name in self._algorithms] for s in complete])
        ranks, p = friedman(medians, self._indicator.higher_is_better)
        caption = f"Mean rank of the medians on {len(complete)} problems with full results. "
        caption += (
            "Friedman's test needs three algorithms and two problems that differ."
            if p is None
            else f"Friedman's test: p = {p:.2g}."
        )
        table = self._summary("ranks", "Friedman ranks", caption, ["Algorithm", "Mean rank"])
        table.data = [["algorithm", "mean_rank", "problems", "p"]]
        for index in ranks.argsort(kind="stable"):
            name, rank = self._algorithms[index], float(ranks[index])
            table.rows.append(
                [Entry(name), Entry(f"{rank:.2f}", best=ranks.min() == rank < ranks.max())]
            )
            table.data.append([name, rank, len(complete), p])
        return [table]

    def _speed_ups(self) -> Summary:
        caption = f"The median time of {self._baseline} over that of each algorithm."
        table = self._summary(
            "speed_up", "speed-up", caption, ["Problem", "Objectives", *self._algorithms]
        )
        table.data = [["problem", "objectives", "algorithm", "speed_up"]]
        for comparison, samples, _ in self._problems:
            times = {name: float(np.median(values)) for name, values in samples.items()}
            ratios = {
                n: times[self._baseline] / t
                for n, t in times.items()
                if t and self._baseline in times
            }
            table.rows.append(
                _start(comparison)
                + [Entry(f"{ratios[n]:.2f}" if n in ratios else "n/a") for n in self._algorithms]
            )
            instance = comparison.instance
            table.data += [
                [instance.problem, instance.objectives, *pair] for pair in ratios.items()
            ]
        return table


def references(results: Results) -> Summary:
    caption = (
        "All algorithms on a problem share these. Normalised hypervolume is the share of the box"
        " between the ideal and the reference; the other indicators are in the problem's own units."
    )
    table = Summary(
        "references",
        "Reference points and bounds",
        caption,
        ["Problem", "Objectives", "Reference", "Ideal", "Nadir"],
    )
    table.data = [[title.lower() for title in table.header]]
    for comparison in results.comparisons:
        instance = comparison.instance
        points = [point or [] for point in (instance.ref, instance.ideal, instance.nadir)]
        shown = [
            ", ".join(f"{v:.4g}" for v in (p[:1] if len(set(p)) == 1 else p)) or "n/a"
            for p in points
        ]
        table.rows.append(_start(comparison) + [Entry(text) for text in shown])
        table.data.append([instance.problem, instance.objectives, *map(str, points)])
    return table
