"""Any text as LaTeX that pdflatex sets without a package, and how wide it will be."""

import re
import unicodedata
from functools import cache

from pylatexenc.latexencode import unicode_to_latex

from hvdist.runtime.notes import printable

# Those that need no package: most Latin letters, the Greek ones, and the usual symbols.
_SETTABLE = re.compile("(?![«»ÐÞðþĄąĐđĘęĮįŉŊŋŲų¤])[ -žΑ-ΡΣ-Ωα-ωϵ‐–—‘’“”†‡…′⁰⁴-⁹₀-₉€←↑→↓∆∈∑−∗∞≈≠≤≥]")
# Where pylatexenc does not serve. At the start of a row, a [ or * would belong to the \\ before it.
_FURTHER = {
    "−": "$-$",
    "[": "{[}",
    "*": "{*}",
    "`": "{`}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
}


def _settable(text: str) -> str:
    """A letter that TeX's own fonts lack becomes its code point, such as (U+4E2D)."""
    return "".join(c if _SETTABLE.match(c) else f"(U+{ord(c):04X})" for c in _composed(text))


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", printable(text))


@cache
def _escaped_letter(letter: str) -> str:
    return _FURTHER.get(letter) or unicode_to_latex(letter, unknown_char_warning=False)


def escape_latex(text: str) -> str:
    latex = "".join(map(_escaped_letter, _settable(text)))
    return re.sub("([-'])(?=\\1)", r"\1{}", latex)  # or two would join into one sign


def width(text: str) -> float:
    """An upper bound on the width of some text in ems, in the small sizes of Computer Modern."""
    return sum(map(_letter_width, _settable(text)))


def _letter_width(letter: str) -> float:
    if letter in "iljftr.,:;!'`()[]| -":
        return 0.36 if letter not in "tr()" else 0.42
    if letter in "WM" or not letter.isascii():
        return 1.1
    if letter.isupper() or letter in "mw@%&#+=<>":
        return 0.89
    return 0.54 if letter.isdigit() else 0.6


def wrap_lines(text: str, most: float) -> list[str]:
    """Lines of at most so many ems, broken at spaces where there are any."""
    lines = [""]
    for letter in _composed(text):
        if width(lines[-1] + letter) > most and lines[-1] and letter != " ":
            end = max(lines[-1].rfind(" "), lines[-1].rfind("-")) + 1 or len(lines[-1])
            lines[-1:] = lines[-1][:end].rstrip(), lines[-1][end:]
        lines[-1] += letter
    return lines
