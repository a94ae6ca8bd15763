"""Telling numbers from labels, and reading numbers as people write them."""

import re
from collections import Counter
from enum import Enum, auto
from typing import NamedTuple

_EXPONENT = r"(?:[eE][-+]?\d+)?"
NUMBER = re.compile(
    rf"[-+]?(?:(?:\d+\.?\d*|\d*[.,]\d+){_EXPONENT}|(?i:inf|infinity|nan))", re.ASCII
)
SHEET_ERRORS = r"#(?:DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?|NULL!)"
# Any word in a column of numbers is a missing value. These are so even where no number is near.
NO_RESULT = re.compile(rf"(?i)nan?|n/a|<na>|null|missing|pending|tbd|{SHEET_ERRORS}")
_CURRENCY = "[$€£¥₹]|USD|EUR|GBP|CHF|JPY|CNY"
_GROUP_MARK = r"[.,'\u2019 \xa0\u2009\u202f]"
_DIGITS = rf"(?:[1-9]\d{{0,2}}(?:{_GROUP_MARK}\d{{3}})+(?:[.,]\d+)?|\d+\.?\d*|\d*[.,]\d+)"
_UNIT_START = r"(?:[^\W\d_]|[%‰°$€£¥₹/\ufffd])"
_QUANTITY = re.compile(
    rf"(?P<sign>[-+]?)(?P<currency>{_CURRENCY})?\s?(?P<digits>-?{_DIGITS}{_EXPONENT})"
    rf"(?:\s?(?:±|\+/?-)\s?{_DIGITS}{_EXPONENT})?"
    rf"(?P<unit>{_UNIT_START}[^\s\d,;|]{{0,9}}[23]?|\s+{_UNIT_START}[^,;|\t]{{0,20}})?"
)
_FORTRAN_EXPONENT = re.compile(r"(?<=\.)(\d*)[dD](?=[-+]\d+$)")
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d):(\d\d(?:\.\d+)?)")
_DATE = re.compile(
    r"\d{1,4}([-./ ])(?:\d\d?|[^\W\d]{3,9})\1\d{1,4}(?:[ T_].*)?|(?:19|20)\d\d-\d\d|\d\d?:\d\d"
)
# Not readable, but too like data to pass for a label: ~3, [0.5], 0.5 (0.1), 10-20, tensor(3.)
_LIKE_A_NUMBER = re.compile(
    r"[<>~≈≤≥(]=?\s?-?\d[\d.]*\)?$|\[-?\d*\.\d*(?:e[-+]?\d+)?\]$|-?\d+[.,]\d+(?![.\d])|\d+\s"
    r"|\d+[-/\u2013]\d+$|[\w.]+\([-\d.]|[^\W\d]{1,3}\.? \d+[.,]\d|\d+[a-z]+ \d"
)
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[.,]\d{3}|(?: \d{3})+)")


class Kind(Enum):
    """What a column holds."""

    NOTHING = auto()
    LABELS = auto()
    NUMBERS = auto()  # though some may be missing or faulty
    DURATIONS = auto()  # such as 0:00:03, which may also be times of day


class Amount(NamedTuple):
    """A number as it is written, and its unit or currency."""

    digits: str
    unit: str


def amount_in(text: str) -> Amount | None:
    if NUMBER.fullmatch(text):
        return Amount(text, "")
    text = _FORTRAN_EXPONENT.sub(r"\1e", text.replace("\u2212", "-"))
    match = _QUANTITY.fullmatch(text)
    if match is None or _DATE.fullmatch(text) or _DURATION.fullmatch(text):
        return None
    unit = (match["currency"] or "") + (match["unit"] or "").strip()
    return Amount(match["sign"] + match["digits"], unit)


def is_word(text: str) -> bool:
    """Whether it has no digit to have been mistyped. In an objective it is then missing."""
    return re.fullmatch(rf"\D*|{SHEET_ERRORS}", text) is not None


def kind_of(texts: list[str]) -> Kind:
    """`texts` are stripped."""
    given = [text for text in texts if text and not NO_RESULT.fullmatch(text)]
    if not given:
        return Kind.NUMBERS if any(texts) else Kind.NOTHING
    plain = sum(NUMBER.fullmatch(text) is not None for text in given)
    if plain == len(given):
        return Kind.NUMBERS
    with_digits = [text for text in given if not is_word(text)]
    if with_digits and all(map(_DURATION.fullmatch, with_digits)):
        return Kind.DURATIONS
    labels = [text for text in given if not _is_like_a_number(text)]
    numbers = len(given) - len(labels)
    # Words for missing results repeat, and labels differ.
    are_numbers = len(set(labels)) <= max(numbers, 2) if plain else len(set(labels)) < numbers
    return Kind.NUMBERS if are_numbers else Kind.LABELS


def _is_like_a_number(text: str) -> bool:
    return bool(amount_in(text) or (_LIKE_A_NUMBER.match(text) and not _DATE.fullmatch(text)))


def digits_in(texts: list[str]) -> list[str]:
    """The digits of each cell that is a number in the column's usual unit, and "" for others."""
    amounts = [amount_in(text) for text in texts]
    units = Counter(a.unit for a in amounts if a and not is_word(a.digits))
    usual = max(units, key=lambda unit: (units[unit], not unit), default="")
    return [a.digits if a and (a.unit == usual or is_word(a.digits)) else "" for a in amounts]


def may_be_grouped(digits: str) -> bool:
    """Whether they are like 1,250 or 64 128, whose meaning only other cells or the user tell."""
    return _MAYBE_GROUPED.fullmatch(digits) is not None


def decimal_mark_in(digits: str) -> str | None:
    """The decimal mark that a number shows to be in use."""
    marks = re.findall("[.,]", digits)
    if not marks or may_be_grouped(digits):
        return None
    if marks.count(marks[-1]) > 1:  # so that one groups the digits
        return "," if marks[-1] == "." else "."
    return str(marks[-1])


def as_float(digits: str, decimal: str) -> float:
    """NaN if they are no number under this decimal mark."""
    whole, mark, fraction = digits.partition(decimal)
    if not NUMBER.fullmatch(whole) or "," in whole or "." in whole:
        is_grouped = re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:{_GROUP_MARK}\d{{3}})+", whole)
        whole = re.sub(_GROUP_MARK, "", whole) if is_grouped else whole.replace(".", ",")
    try:
        return float(f"{whole}.{fraction}" if mark else whole)
    except ValueError:
        return float("nan")


def as_seconds(text: str) -> float:
    if (match := _DURATION.fullmatch(text)) is None:
        return float("nan")
    days, hours, minutes, seconds = (float(field or 0) for field in match.groups())
    return ((24 * days + hours) * 60 + minutes) * 60 + seconds
