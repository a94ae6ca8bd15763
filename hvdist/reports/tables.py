"""A table of a report, apart from how it is written."""

from dataclasses import dataclass, field
from typing import Any

from hvdist.reports.statistics import Verdict

VERDICT_SIGNS = {
    Verdict.BETTER: "+",
    Verdict.WORSE: "\N{MINUS SIGN}",
    Verdict.TIE: "=",
    Verdict.TOO_FEW: "?",
}


@dataclass
class Entry:
    text: str
    spread: str = ""
    verdict: Verdict | None = None
    effect: str = ""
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
    totals: list[Entry] = field(default_factory=list)  # a last row, below a rule

    @property
    def keys(self) -> int:
        """How many columns say what a row is about."""
        return 2 if self.header[:2] == ["Problem", "Objectives"] else 1
