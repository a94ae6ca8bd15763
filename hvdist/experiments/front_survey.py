"""Saying which runs were found among others' fronts, and doubting a layout that nobody stated."""

import re
import shlex
from collections import Counter

from hvdist.experiments.front_paths import Found
from hvdist.io.account import Account

_KNOWN_PROBLEM = re.compile(r"(?i)^(?:zdt|i?dtlz|wfg|maf|uf|cf|c?re|mw|lsmop|bbob|cec)[-_]?\d")
_KNOWN_ALGORITHM = re.compile("(?i)nsga|spea|moea|emoa|ibea|pso|rvea|gde3|paes|cma|tpe|random|ehvi")
NAMES_SHOWN = 8


def _listed(names: list[str], noun: str) -> str:
    shown = ", ".join(names[:NAMES_SHOWN] + ["..."] * (len(names) > NAMES_SHOWN))
    return f"{len(names)} {noun}{'s' * (len(names) != 1)} ({shown})"


def _signs_for(algorithms: list[str], problems: list[str]) -> int:
    """Of the two lists, how many hold a well-known name of their kind."""
    return any(map(_KNOWN_ALGORITHM.search, algorithms)) + any(map(_KNOWN_PROBLEM.match, problems))


def _as_flag(pattern: str) -> str:
    return f"--pattern {shlex.quote(pattern)}" if pattern else "state the layout with --pattern"


def survey(runs: list[Found], account: Account) -> str:
    """What was found, in words. The `account` gets the guesses."""
    cells = Counter((run.algorithm, run.problem) for run in runs)
    algorithms, problems = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    found = f"{_listed(algorithms, 'algorithm')} on {_listed(problems, 'problem')}"
    each = " to ".join(map(str, sorted({min(cells.values()), max(cells.values())})))
    total = f"{len(runs)} runs, {each} for each pair" if runs[1:] else "1 run"
    if runs[0].pattern:
        _doubt_layout(runs, algorithms, problems, found, account)
    return f"found {found}: {total}"


def _doubt_layout(
    runs: list[Found], algorithms: list[str], problems: list[str], found: str, account: Account
) -> None:
    pattern = runs[0].pattern * all(run.pattern == runs[0].pattern for run in runs)
    swapped = "{algorithm}".join(
        part.replace("{algorithm}", "{problem}") for part in pattern.split("{problem}")
    )
    signs = _signs_for(algorithms, problems)
    is_unusual = not signs and len(algorithms) == 1 < len(problems)
    if is_unusual or _signs_for(algorithms=problems, problems=algorithms) > signs:
        what = f"the layout may be swapped: the paths were read as {found}"
        account.guess(what, _as_flag(pattern), _as_flag(swapped))
    elif len({(run.algorithm, run.problem) for run in runs}) == len(runs) > 1:
        advice = "show where the paths have {algorithm}, {problem} and {seed} with --pattern"
        account.guess(f"every algorithm has one run, of {found}", _as_flag(pattern), advice)
