"""A summary as a LaTeX table. It needs the booktabs package."""

from hvdist.reports.summaries import Entry, Summary
from hvdist.watch import printable

_ESCAPES = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",  # at the start of a row, these two would belong to the \\ before it
        "*": "{*}",
    }
)


def escaped(text: str) -> str:
    return printable(text).translate(_ESCAPES)


def _cell(entry: Entry) -> str:
    parts = [rf"\textbf{{{escaped(entry.text)}}}" if entry.best else escaped(entry.text)]
    parts += [rf"{{\scriptsize({entry.spread})}}"] * bool(entry.spread)
    parts += [f"${entry.mark}$"] * bool(entry.mark)
    parts += [rf"{{\scriptsize\itshape {escaped(entry.note)}}}"] * bool(entry.note)
    return " ".join(parts)


def latex_table(summary: Summary) -> str:
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{escaped(f'{summary.title}. {summary.caption}')}}}",
        rf"\label{{tab:{summary.name.replace('_', '-')}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(summary.header) - 1)}}}",
        r"\toprule",
        " & ".join(map(escaped, summary.header)) + r" \\",
        r"\midrule",
        *(" & ".join(map(_cell, row)) + r" \\" for row in summary.rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
