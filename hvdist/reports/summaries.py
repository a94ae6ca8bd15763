"""What the tables of a report hold."""

import math
from collections import Counter

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.reports.comparisons import (
    Comparison,
    Indicator,
    Results,
    Scores,
    is_infeasible,
    is_outside,
)
from hvdist.reports.notation import format_number
from hvdist.reports.power import LEVEL, lack_of_seeds
from hvdist.reports.statistics import Finding, Ranking, Verdict, findings, friedman, places
from hvdist.reports.tables import VERDICT_SIGNS, Entry, Summary

# Of normalised hypervolumes: the fewest and most decimals, and the least that needs no exponent.
DECIMALS, LEAST_PLAIN = (4, 6), 1e-3


def _digits(value: float, spread: float) -> str:
    """Enough digits to show a difference the size of the spread."""
    is_scaled = 0 < abs(value) < math.inf and 0 < spread < math.inf
    needed = math.ceil(math.log10(abs(value) / spread)) + 2 if is_scaled else 6
    return format_number(value, min(10, max(3, needed)), with_zeros=True)


def _start(comparison: Comparison) -> list[Entry]:
    return [Entry(comparison.instance.problem), Entry(str(comparison.instance.objectives))]


def _notes(comparison: Comparison, algorithm: str, column: str, found: Finding | None) -> str:
    rows = [row for row in comparison.runs[algorithm] if row[column] is not None]
    notes = [f"n={len(rows)}"] if len(rows) < comparison.planned[algorithm] else []
    if column.startswith("hypervolume"):
        if any(row["estimated"] for row in rows):
            notes.append("est.")
        if outside := sum(map(is_outside, rows)):
            notes.append(f"{outside} outside")
    if column == "igd_plus" and comparison.is_against_union:
        notes.append("union")
    if infeasible := sum(map(is_infeasible, rows)):
        notes.append(f"{infeasible} infeasible")
    if found and found.within_errors:
        notes.append("within errors")
    return ", ".join(notes)


def _centre_and_spread(scores: Scores, centre: str) -> tuple[float, float]:
    values = scores.values
    if centre == "median":
        if np.percentile(values, 75, method="higher") == np.inf:
            return scores.median, math.inf
        finite = np.minimum(values, values[values < np.inf].max())  # NumPy would subtract them
        return scores.median, float(np.ptp(np.percentile(finite, [25, 75])))
    if values.max() == np.inf:
        return math.inf, math.inf
    return float(values.mean()), float(values.std(ddof=1)) if np.ptp(values) else 0.0


class Summariser:
    """The tables of one indicator."""

    def __init__(self, results: Results, indicator: Indicator, baseline: str) -> None:
        self._algorithms, self._indicator, self._baseline = results.algorithms, indicator, baseline
        scores = [(c, c.scores(indicator.column)) for c in results.comparisons]
        self._problems = [(c, s, findings(s, indicator.higher_is_better)) for c, s in scores if s]
        self.has_values = bool(self._problems)
        self.lack_of_seeds = lack_of_seeds(
            [len(each.values) for each in s.values()]
            for _, s, found in self._problems
            if any(finding.verdict is Verdict.TOO_FEW for finding in found.values())
        )
        complete = [
            [s[name] for name in self._algorithms]
            for _, s, _ in self._problems
            if len(s) == len(self._algorithms) > 1
        ]
        ranks = [self._places([each.median for each in row], row) for row in complete]
        self.ranking = friedman(np.array(ranks)) if ranks else None

    def tables(self) -> dict[str, Summary]:
        tables = [self._averages("median", "IQR"), self._averages("mean", "deviation")]
        if len(self._algorithms) > 1:
            if self._indicator.column == "seconds":
                tables.append(self._speed_ups())
            tables.append(self._wins())
            if self.ranking:
                tables.append(self._ranks(self.ranking))
        return {table.name.removeprefix(f"{self._indicator.column}_"): table for table in tables}

    def _places(self, centres: list[float], scores: list[Scores]) -> Floats:
        higher_is_better = self._indicator.higher_is_better
        worst = -math.inf if higher_is_better else math.inf
        centres = [worst if s.ranks_last() else c for c, s in zip(centres, scores, strict=True)]
        return places(centres, [each.error for each in scores], higher_is_better)

    def _summary(self, suffix: str, title: str, caption: str, header: list[str]) -> Summary:
        name, title = f"{self._indicator.column}_{suffix}", f"{self._indicator.title}: {title}"
        return Summary(name, title, caption, header)

    @property
    def _open_marks(self) -> str:
        return (
            f" {VERDICT_SIGNS[Verdict.TOO_FEW]} means {self.lack_of_seeds}."
            if self.lack_of_seeds
            else ""
        )

    def _averages(self, centre: str, spread: str) -> Summary:
        column, _, higher = self._indicator
        caption = f"{'Higher' if higher else 'Lower'} is better; the best {centre} is in bold."
        if len(self._algorithms) > 1:
            caption += (
                f" Against {self._baseline}, an algorithm is better (+), worse"
                f" ({VERDICT_SIGNS[Verdict.WORSE]}) or not shown to differ (=), by Wilcoxon's"
                f" rank-sum test at {LEVEL} with Holm's correction.{self._open_marks} In brackets"
                " is the effect size A: the share of all pairs of runs in which it is the better."
            )
        if column == "igd_plus" and any(c.is_against_union for c, *_ in self._problems):
            caption += (
                " No true front is known of the problems marked 'union', so there it is taken"
                " against the undominated union of all runs."
            )
        header = ["Problem", "Objectives", *self._algorithms]
        table = self._summary(centre, f"{centre} ({spread})", caption, header)
        table.data = [["problem", "objectives", "algorithm", "runs", centre, spread.lower()]]
        table.data[0] += ["verdict", "notes", "effect_size", "p"]
        notation = self._one_notation(centre) if column == "hypervolume_normalised" else None
        for comparison, scores, found in self._problems:
            figures = {name: _centre_and_spread(each, centre) for name, each in scores.items()}
            ranks = self._places([value for value, _ in figures.values()], list(scores.values()))
            best = dict(zip(scores, (ranks == ranks.min()) & (ranks < ranks.max()), strict=True))
            finest = min((width for _, width in figures.values() if width), default=0.0)
            entries, instance = {}, comparison.instance
            for name, (value, width) in figures.items():
                count, finding = len(scores[name].values), found.get((name, self._baseline))
                verdict, effect, p, _ = finding or (None,) * 4
                notes = _notes(comparison, name, column, finding)
                texts = _digits(value, finest), format_number(width, 2)
                if notation:
                    texts = format(value, notation), format(width, notation)
                shown = texts[1] if count > 1 else "", verdict, f"[{effect:.2f}]" if finding else ""
                entries[name] = Entry(texts[0], *shown, notes, bool(best[name]))
                table.data.append([instance.problem, instance.objectives, name, count, value])
                table.data[-1] += [width if count > 1 else None, verdict, notes, effect, p]
            row = [entries.get(name, Entry("n/a")) for name in self._algorithms]
            table.rows.append(_start(comparison) + row)
        if len(self._algorithms) > 1:
            table.totals = self._totals()
        return table

    def _one_notation(self, centre: str) -> str:
        """A format for all cells, in which each problem's best value and its spread show."""
        best = [
            max(_centre_and_spread(s, centre) for s in each.values())
            for _, each, _ in self._problems
        ]
        if any(0 < value < LEAST_PLAIN for value, _ in best):
            return ".3e"
        finest = min((spread for _, spread in best if spread), default=1.0)
        return f".{int(np.clip(math.ceil(-math.log10(finest)) + 1, *DECIMALS))}f"

    def _totals(self) -> list[Entry]:
        """On how many problems each algorithm has each mark."""
        marks = Verdict.BETTER, Verdict.WORSE, Verdict.TIE
        row = [Entry(" / ".join(VERDICT_SIGNS[mark] for mark in marks)), Entry("")]
        for name in self._algorithms:
            pair = name, self._baseline
            tally = Counter(found[pair].verdict for *_, found in self._problems if pair in found)
            untold = tally[Verdict.TOO_FEW]
            note = f"{untold} {VERDICT_SIGNS[Verdict.TOO_FEW]}" if untold else ""
            counts = " / ".join(str(tally[mark]) for mark in marks)
            row.append(Entry("" if name == self._baseline else counts, note=note))
        return row

    def _wins(self) -> Summary:
        caption = "The problems on which each algorithm is better than another, tied, and worse."
        header = ["Algorithm", *(f"vs {name}" for name in self._algorithms)]
        table = self._summary("wins", "win / tie / loss", caption + self._open_marks, header)
        table.data = [["algorithm", "against", "wins", "ties", "losses", "too_few_seeds"]]
        for first in self._algorithms:
            row = [Entry(first)]
            for second in self._algorithms:
                if first == second:
                    row.append(Entry(""))
                    continue
                pair = first, second
                tally = Counter(
                    found[pair].verdict for *_, found in self._problems if pair in found
                )
                counts = [tally[v] for v in (Verdict.BETTER, Verdict.TIE, Verdict.WORSE)]
                untold = tally[Verdict.TOO_FEW]
                note = f"{untold} {VERDICT_SIGNS[Verdict.TOO_FEW]}" if untold else ""
                row.append(Entry(" / ".join(map(str, counts)), note=note))
                table.data.append([*pair, *counts, untold])
            table.rows.append(row)
        return table

    def _ranks(self, ranking: Ranking) -> Summary:
        ranks, problems, p, critical = ranking
        caption = f"Mean rank of the medians, over problems with full results: {problems}. "
        if p is None:
            caption += "A test needs two problems, and algorithms that differ."
        else:
            test = "The sign test" if len(ranks) == 2 else "Friedman's test"
            caption += f"{test}: p = {p:.2g}. "
            caption += f"Nemenyi's critical difference at {LEVEL} is {critical:.2f}"
            caption += ": too few problems to tell." if critical > len(ranks) - 1 else "."
        table = self._summary("ranks", "Friedman ranks", caption, ["Algorithm", "Mean rank"])
        table.data = [["algorithm", "mean_rank", "problems", "p", "critical_difference"]]
        for index in ranks.argsort(kind="stable"):
            name, rank = self._algorithms[index], float(ranks[index])
            is_best = bool(ranks.min() == rank < ranks.max())
            table.rows.append([Entry(name), Entry(f"{rank:.2f}", best=is_best)])
            table.data.append([name, rank, problems, p, critical])
        return table

    def _speed_ups(self) -> Summary:
        caption = f"The median time of {self._baseline} over that of each algorithm."
        header = ["Problem", "Objectives", *self._algorithms]
        table = self._summary("speed_up", "speed-up", caption, header)
        table.data = [["problem", "objectives", "algorithm", "speed_up"]]
        for comparison, scores, _ in self._problems:
            base, instance = scores.get(self._baseline), comparison.instance
            ratios = {n: base.median / s.median for n, s in scores.items() if base and s.median}
            row = [Entry(f"{ratios[n]:.2f}" if n in ratios else "n/a") for n in self._algorithms]
            table.rows.append(_start(comparison) + row)
            table.data += [[instance.problem, instance.objectives, *r] for r in ratios.items()]
        return table
