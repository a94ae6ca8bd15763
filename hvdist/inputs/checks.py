"""Checks of plain arguments, with errors that name the argument."""

import math
from numbers import Integral, Real
from typing import Any


def whole(name: str, value: Any, least: int, most: int | None = None) -> int:
    is_whole = type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))
    is_whole = is_whole or (isinstance(value, float) and value.is_integer())  # such as 1e3
    if not is_whole or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if most is not None and int(value) > most:
        raise ValueError(f"{name} is {value}, over the limit of {most}")
    return int(value)


def number(name: str, value: Any, least: float = 0.0, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        span = f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise ValueError(f"{name} must be a number {span}, not {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) > 0:
        raise ValueError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def tolerance(name: str, value: Any) -> float | None:
    if value is not None and positive(name, value) >= 1:
        raise ValueError(f"{name} must be below 1, such as 0.05 for 5%, not {value!r}")
    return None if value is None else float(value)


def flag(name: str, value: Any) -> bool:
    if value is not True and value is not False:
        raise ValueError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def seed_or_drawn(seed: Any) -> int:
    """The seed given, or a fresh one of 48 bits, which JSON and 64-bit columns hold exactly."""
    if seed is None:
        import secrets

        return secrets.randbits(48)
    return whole("seed", seed, 0, 2**63 - 1)
