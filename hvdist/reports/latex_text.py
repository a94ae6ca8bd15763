"""Any text as LaTeX that pdflatex sets without a package, and how wide it will be."""

import re
import unicodedata
from functools import cache

from hvdist.errors import printable


def _pairs(text: str) -> dict[str, str]:
    words = text.split()
    return dict(zip(words[::2], words[1::2], strict=True))


# At the start of a row, a bare [ or * would belong to the \\ before it.
_TEXT = {character: f"\\{character}" for character in "&%$#_{}"} | _pairs(
    r"""
    \ \textbackslash{}  ~ \textasciitilde{}  ^ \textasciicircum{}  < \textless{}  > \textgreater{}
    | \textbar{}  [ {[}  * {*}  " \texttt{\char34}  ` {`}  ‘ {`}  ’ '  “ \textquotedblleft{}
    ” \textquotedblright{}  ‐ -
    – \textendash{}  — \textemdash{}  † \dag{}  ‡ \ddag{}  § \S{}
    ß \ss{}  ø \o{}  Ø \O{}  ł \l{}  Ł \L{}  æ \ae{}  Æ \AE{}  œ \oe{}  Œ \OE{}  ı \i{}
    """
)
_MATHS = _pairs(
    r"""
    − -  ′ '  ° ^\circ  × \times  ± \pm  · \cdot  ≤ \leq  ≥ \geq  ≠ \neq  ≈ \approx  ∞ \infty
    → \to  ← \gets  ↑ \uparrow  ↓ \downarrow  ∗ \ast  ★ \star  ∈ \in  ∆ \Delta  ∑ \Sigma
    ς \varsigma  ε \varepsilon  ϵ \epsilon
    """
)
_ACCENTS = _pairs(
    """
    \u0300 `  \u0301 '  \u0302 ^  \u0303 ~  \u0304 =  \u0306 u  \u0307 .  \u0308 "
    \u030a r  \u030b H  \u030c v  \u0323 d  \u0327 c
    """
)
# The Greek letters for which TeX has no command, since they look like these.
_LIKE_LATIN = _pairs(
    """
    Alpha A  Beta B  Epsilon E  Zeta Z  Eta H  Iota I  Kappa K  Mu M  Nu N  Omicron O  Rho P  Tau T
    Chi X  omicron o
    """
)


def _greek(character: str) -> str | None:
    words = unicodedata.name(character, "").split()
    if not "\u0391" <= character <= "\u03c9" or len(words) != 4:
        return None
    name = words[3].lower().replace("lamda", "lambda")
    name = name.title() if words[1] == "CAPITAL" else name
    return _LIKE_LATIN.get(name) or f"$\\{name}$"


@cache
def _set(character: str) -> tuple[str, str]:
    """A character as LaTeX, and as plain letters of about the same width."""
    if character.isascii():
        return _TEXT.get(character, character), character
    maths = f"${_MATHS[character]}$" if character in _MATHS else None
    if symbol := _TEXT.get(character) or maths or _greek(character):
        return symbol, "W"
    parts = unicodedata.normalize("NFKD", character)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1]]}{{{parts[0]}}}", parts[0]
    if (kind := unicodedata.decomposition(character)).startswith("<"):
        command = {"<sup": r"\textsuperscript", "<sub": r"\textsubscript"}.get(kind[:4], "")
        return f"{command}{{{escaped(parts)}}}", "".join(_set(c)[1] for c in _composed(parts))
    code = f"(U+{ord(character):04X})"
    return code, code


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", printable(text))


def escaped(text: str) -> str:
    """Text as LaTeX. A letter that TeX's own fonts lack becomes its code point, such as
    (U+4E2D)."""
    return re.sub("([-'])(?=\\1)", r"\1{}", "".join(_set(c)[0] for c in _composed(text)))


def width(text: str) -> float:
    """An upper bound on the width of some text in ems, in the small sizes of Computer Modern."""
    letters = "".join(_set(c)[1] for c in _composed(text))
    return sum(map(_letter_width, letters))


def _letter_width(letter: str) -> float:
    if letter in "iljftr.,:;!'`()[]| -":
        return 0.36 if letter not in "tr()" else 0.42
    if letter in "WM":
        return 1.1
    if letter.isupper() or letter in "mw@%&#+=<>":
        return 0.89
    return 0.54 if letter.isdigit() else 0.6


def wrapped(text: str, most: float) -> list[str]:
    """Lines of at most so many ems, broken at spaces where there are any."""
    lines = [""]
    for letter in _composed(text):
        if width(lines[-1] + letter) > most and lines[-1] and letter != " ":
            end = max(lines[-1].rfind(" "), lines[-1].rfind("-")) + 1 or len(lines[-1])
            lines[-1:] = lines[-1][:end].rstrip(), lines[-1][end:]
        lines[-1] += letter
    return lines
