"""A summary as LaTeX tables that fit a page of `article`. They need the booktabs package alone.

TeX breaks no line here: a cell's lines are rows of the tabular. What is too wide or too long for
one table goes on in the next, so nothing is ever scaled down.
"""

from functools import partial
from itertools import zip_longest
from typing import NamedTuple

from hvdist.reports.latex_text import escape_latex, width, wrap_lines
from hvdist.reports.tables import VERDICT_SIGNS, Entry, Summary

# The text's width, and the gap between columns, in ems of \footnotesize.
PAGE_WIDTH, GAP = 40.0, 1.0
KEY_WIDTH, VALUE_WIDTH = 9.0, 7.0  # ems at which text is wrapped, unless there is room for more
PAGE_LINES = 38  # rows that fit a page, with room for a caption
MOST_WAITING = 16  # tables between two page breaks; LaTeX gives up when too many wait for a page
BOLD, SMALLER = 1.16, 0.92  # the width of bold and of \scriptsize text, relative to the usual
SHORT_TITLES = {"Objectives": "Obj."}


class LatexLine(NamedTuple):
    latex: str
    width: float


CellLines = list[LatexLine]


def _lines(text: str, most: float, style: str = "", scale: float = 1.0) -> CellLines:
    lines = wrap_lines(text, most / scale) if text else []
    opening, closing = (f"{{{style} ", "}") if style else ("", "")
    return [
        LatexLine(f"{opening}{escape_latex(line)}{closing}", scale * width(line)) for line in lines
    ]


def _cell(entry: Entry, most: float, stacked: bool) -> CellLines:
    number = max(most, BOLD * width(entry.text) + 0.01) if _is_number(entry.text) else most
    details = [f"({entry.spread})"] if entry.spread else []
    if entry.verdict:
        details.append(f"{VERDICT_SIGNS[entry.verdict]} {entry.effect}")
    style, scale = (r"\bfseries", BOLD) if entry.best else ("", 1.0)
    cell = _lines(entry.text, number, style, scale)
    for text in details if stacked else [" ".join(details)]:
        cell += _lines(text, PAGE_WIDTH, r"\scriptsize", SMALLER)
    return cell + _lines(entry.note, most, r"\scriptsize\itshape")


def _is_number(text: str) -> bool:
    return len(text) < 20 and not text.strip("0123456789.,e+-")


def _in_turn(sizes: list[float], room: float) -> list[range]:
    """Cut the items into as few ranges as fit the room, of about equal size."""

    def runs(limit: float) -> list[range]:
        starts = [0]
        used = 0.0
        for index, size in enumerate(sizes):
            if used + size > limit and used:
                starts = [*starts, index]
                used = 0.0
            used += size
        return list(map(range, starts, [*starts[1:], len(sizes)]))

    fewest = len(runs(room))
    return next(r for part in range(10, 21) if len(r := runs(room * (part / 20))) == fewest)


def _row(cells: list[CellLines]) -> str:
    lines = zip_longest(*cells, fillvalue=LatexLine("", 0))
    return "\n".join(" & ".join(line.latex for line in across) + r" \\" for across in lines)


def _breakable(text: str) -> str:
    """Text that may be broken within long words, since a label can be longer than the line."""
    return " ".join(
        r"\hspace{0pt}".join(map(escape_latex, wrap_lines(w, 12))) for w in text.split()
    )


def _laid_out(summary: Summary, stacked: bool) -> tuple[list[list[CellLines]], list[range]]:
    """The cells, header first, and the columns that go beside the keys in each table."""
    keys = summary.keys
    count = len(summary.header)
    roomy = (PAGE_WIDTH - KEY_WIDTH - 3 * keys) / max(1, count - keys) - GAP
    limits = [KEY_WIDTH] * keys + [max(VALUE_WIDTH, roomy)] * (count - keys)
    titles = [
        Entry(SHORT_TITLES.get(t, t) if k < keys else t) for k, t in enumerate(summary.header)
    ]
    every = titles, *summary.rows, *filter(None, [summary.totals])
    rows = [list(map(partial(_cell, stacked=stacked), row, limits)) for row in every]
    widths = [
        GAP + max((line.width for row in rows for line in row[k]), default=0.0)
        for k in range(count)
    ]
    return rows, _in_turn(widths[keys:], PAGE_WIDTH + GAP - sum(widths[:keys]))


def latex_table(summary: Summary) -> str:
    layouts = (_laid_out(summary, stacked) for stacked in (False, True))
    (head, *body), across = min(layouts, key=lambda layout: len(layout[1]))
    heights = [max(map(len, row)) + 0.3 for row in body]
    between = "\n\\addlinespace[2pt]\n" if max(heights, default=0) > 2 else "\n"
    label = f"tab:{summary.name.replace('_', '-')}"
    tables = list[str]()
    for columns in across:
        shown = [*range(summary.keys), *(summary.keys + k for k in columns)]
        for rows in _in_turn(heights, PAGE_LINES - max(map(len, head))):
            caption = f"{summary.title}{', continued.' if tables else f'. {summary.caption}'}"
            suffix = f"-{len(tables) + 1}" if tables else ""
            texts = [_row([body[row][k] for k in shown]) for row in rows]
            if summary.totals and rows[-1] == len(body) - 1:
                texts[-1] = f"\\midrule\n{texts[-1]}"
            lines = [
                r"\begin{table}[htbp]",
                r"\centering",
                rf"\caption{{{_breakable(caption)}}}",
                rf"\label{{{label}{suffix}}}",
                r"\smallskip\footnotesize\setlength{\tabcolsep}{4pt}",
                rf"\begin{{tabular}}{{@{{}}l{'r' * (len(shown) - 1)}@{{}}}}",
                r"\toprule",
                _row([head[k] for k in shown]),
                r"\midrule",
                between.join(texts),
                r"\bottomrule",
                r"\end{tabular}",
                r"\end{table}",
            ]
            if len(tables) % MOST_WAITING == MOST_WAITING - 1:
                lines.append(r"\clearpage")
            tables.append("\n".join(lines) + "\n")
    return "\n".join(tables)
