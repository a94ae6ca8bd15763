"""Optuna's distributions as hvdist's variables."""

from collections.abc import Iterable
from typing import Any

from hvdist.problems.variables import Choice, Integer, Real

RECENT_TRIALS = 20  # of those with a parameter, whose ranges decide its range now
LEAST_USED = 0.5  # of a range that is kept although the trials now ask for less of it


def _is_categorical(distribution: Any) -> bool:
    return hasattr(distribution, "choices")


def _step_of(distribution: Any) -> float | None:
    """None unless its values are counted in steps from its lower end."""
    is_plain = distribution.step is None or (
        distribution.step == 1 and type(distribution.low) is int
    )
    return None if is_plain else distribution.step


def variable_of(distribution: Any) -> Real | Integer | Choice:
    if _is_categorical(distribution):
        return Choice(range(len(distribution.choices)))  # Optuna's own options may repeat
    if step := _step_of(distribution):
        return Integer(0, round((distribution.high - distribution.low) / step))
    kind = Real if distribution.step is None else Integer
    return kind(distribution.low, distribution.high, distribution.log)


def held_value(distribution: Any, value: Any) -> float | None:
    """As a run holds it; None if it lies outside."""
    if _is_categorical(distribution):
        return float(distribution.to_internal_repr(value))
    if not distribution.low <= value <= distribution.high:
        return None
    step = _step_of(distribution)
    return float(round((value - distribution.low) / step) if step else value)


def optunas_value(distribution: Any, held: float) -> Any:
    if not _is_categorical(distribution) and (step := _step_of(distribution)):
        held = min(distribution.low + held * step, distribution.high)
    return distribution.to_external_repr(held)


def nearest_in(distribution: Any, value: Any) -> Any:
    value = min(max(value, distribution.low), distribution.high)
    return optunas_value(distribution, held_value(distribution, value) or 0.0)


def _hull(recent: list[Any], before: Any) -> Any:
    """A range that covers these, the latest first. Each change of it means learning anew."""
    latest = recent[0]
    if _is_categorical(latest) or _step_of(latest):
        return latest
    alike = [each for each in recent if type(each) is type(latest) and each.step == latest.step]
    low, high = min(each.low for each in alike), max(each.high for each in alike)
    is_like = type(before) is type(latest) and (before.step, before.log) == (
        latest.step,
        latest.log,
    )
    if is_like and before.low <= low and high <= before.high:
        is_kept = high - low >= LEAST_USED * (before.high - before.low)
        if is_kept and any(each != latest for each in alike):
            return before
    return type(latest)(low, high, log=latest.log, step=latest.step)


def search_space_of(trials: Iterable[Any], before: dict[str, Any]) -> dict[str, Any]:
    """Every parameter of any of these trials, the latest first, so conditional ones too."""
    recent: dict[str, list[Any]] = {}
    for trial in trials:
        for name, distribution in trial.distributions.items():
            if len(seen := recent.setdefault(name, [])) < RECENT_TRIALS:
                seen.append(distribution)
    hulls = {name: _hull(recent[name], before.get(name)) for name in sorted(recent)}
    return {name: hull for name, hull in hulls.items() if not hull.single()}
