"""Parsing the values of flags."""

import re
from argparse import ArgumentTypeError
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from typing import Any

_NAMED_NUMBER = r"(.+?)\s*=\s*([^\s,;=]+)(?:[\s,;]+|$)"


def point(text: str) -> float | list[float]:
    """A number, or several with spaces or commas between them."""
    words = [word for word in re.split(r"[\s,;]+", text.strip("[]() ")) if word]
    if re.search(r"\d,\d", text) and re.search(r"\d[\s;]+[-+\d]", text):
        raise ArgumentTypeError(f"{text!r} seems to have decimal commas; write decimal points")
    try:
        values = [float(word) for word in words or [text]]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number or a list of numbers") from None
    return values[0] if len(values) == 1 else values


def rule_or_point(text: str) -> Any:
    return text if text[:1].isalpha() else point(text)


def whole_number(text: str) -> int:
    """Parse a whole number, also as 1e3 or 10_000."""
    with suppress(InvalidOperation):
        if (value := Decimal(text)).is_finite() and value.adjusted() < 40 and value == int(value):
            return int(value)
    raise ArgumentTypeError(f"{text!r} is not a whole number")


def ranges(text: str) -> list[range]:
    """Parse numbers such as 3,7,10-19."""
    found = []
    for word in re.split(r"[\s,]+", text.strip("[] ")):
        ends = re.fullmatch(r"(\d+)(?:-(\d+))?", word)
        if not ends or int(ends[2] or ends[1]) < int(ends[1]):
            raise ArgumentTypeError(f"{word!r} is no whole number, nor a range like 10-19")
        found.append(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    return found


def named_numbers(text: str) -> dict[str, float]:
    pairs = re.findall(_NAMED_NUMBER, text.strip())
    try:
        numbers = {name: float(number) for name, number in pairs}
    except ValueError:
        numbers = {}
    if len(numbers) < len(pairs) or re.sub(_NAMED_NUMBER, "", text.strip()):
        raise ArgumentTypeError(f"{text!r} must give each name one number, as in cost=2,mass=1")
    return numbers


def weights(text: str) -> list[float] | dict[str, float]:
    """Parse weights such as 2,1,1 or cost=2,mass=1."""
    if "=" in text:
        return named_numbers(text)
    numbers = point(text)
    return numbers if isinstance(numbers, list) else [numbers]
