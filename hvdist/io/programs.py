"""What known programs declare of their columns: in comments, or by their whole set of names."""

import re
from collections.abc import Callable
from typing import NamedTuple

from hvdist.io.cells import NUMBER
from hvdist.io.columns import BOOKKEEPING_WORD
from hvdist.io.declaration import DECLARATION_START, Declaration
from hvdist.io.lines import SPACES, rows_in
from hvdist.io.options import FileError, Reading
from hvdist.io.table import Table, words_of

_NUMBER_WORDS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_COUNTED = re.compile(
    rf"(\d{{1,5}}|{'|'.join(_NUMBER_WORDS)}) (objective|variable)s?\b", re.IGNORECASE
)
Names = list[str] | None


class _Signature(NamedTuple):
    """The names of a program's columns, as patterns."""

    needed: tuple[str, ...]
    objectives: str
    variables: str
    bookkeeping: str
    maximises: bool = False


_SIGNATURES = {
    "Optuna's": _Signature(
        ("values_.+|datetime_start", "number|datetime_start", "params_.+|state|system_attrs_.+"),
        "value|values_.+",
        "(?:params|user_attrs)_.+|system_attrs_(?!constraints).+",
        "number|state|duration|datetime_.+|system_attrs_.+|intermediate_val.+|distributions_.+",
    ),
    "Ray Tune's": _Signature(
        ("trial_id", "config/.+|training_iteration|time_total_s"),
        "",
        "config/.+",
        "trial_id|training_iteration|time_(?:this_iter|total)_s|.+_since_restore|pid|timestamp"
        "|(?:timesteps|episodes)_total|warmup_time|node_ip|experiment_(?:id|tag)|logdir|date",
    ),
    "DeepHyper's": _Signature(
        ("objective(?:_0)?", "job_id", "p:.+|m:timestamp_.+"),
        r"objective(?:_\d+)?",
        "p:.+",
        "job_id|job_status|m:.+|pareto_efficient",
        maximises=True,
    ),
}


def apply_signature(table: Table) -> None:
    """Mark a program's columns, if its whole signature is there."""

    def named(pattern: str) -> list[int]:
        return [
            k for k, n in enumerate(table.names) if n and re.fullmatch(pattern, n, re.IGNORECASE)
        ]

    for program, signature in _SIGNATURES.items():
        if all(map(named, signature.needed)):
            table.bookkeeping = dict.fromkeys(named(signature.bookkeeping), program)
            table.variables = table.variables or named(signature.variables)
            if not table.declared:
                table.declared = named(signature.objectives)
                table.maximised = table.declared if signature.maximises else []
            return


def _family(stem: str, count: int) -> list[str]:
    return [f"{stem}{k}" for k in range(1, count + 1)]


def _stated(comments: list[str], subject: str) -> int | None:
    pattern = rf"(?:^|# )(?:of |number ?of ?)?(?:{subject})\s*[=:]\s*(\d{{1,5}})\b"
    found = (re.search(pattern, comment, re.IGNORECASE) for comment in comments)
    return next((int(match[1]) for match in found if match), None)


def _nsga2(comments: list[str], width: int) -> Names:
    """The columns of Deb's NSGA-II program: objectives, constraints, variables, and three more."""
    objectives = _stated(comments, "objectives")
    last = ["constr_violation", "rank", "crowding_distance"]
    if not objectives or not any("constr_violation" in comment for comment in comments):
        return None
    first = _family("f", objectives) + _family("g", _stated(comments, "constraints") or 0)
    return first + _family("x", width - len(first) - len(last)) + last


def _moea_framework(comments: list[str], width: int) -> Names:
    """MOEA Framework's columns: variables, objectives, constraints. Only the second are sure."""
    objectives, variables = _stated(comments, "objectives"), _stated(comments, "variables")
    if objectives is None:
        return None
    constraints = _stated(comments, "constraints") or 0
    if width == objectives:
        return _family("f", objectives)
    if variables is None:
        variables = width - objectives - constraints
    names = _family("x", variables) + _family("f", objectives)
    return names if len(names) == width else names + _family("constr_violation", constraints)


def _coco(comments: list[str], width: int) -> Names:
    """COCO's columns, from a comment such as "evaluation | 2 objectives | 5 variables"."""
    comment = next((c for c in comments if "|" in c and _COUNTED.search(c)), None)
    if comment is None:
        return None
    names: list[str] = []
    for part in map(str.strip, comment.split("|")):
        if counted := _COUNTED.match(part):
            word, stem = counted[1].lower(), "f" if counted[2].lower() == "objective" else "x"
            count = _NUMBER_WORDS.index(word) + 1 if word in _NUMBER_WORDS else int(word)
            names += _family(stem, min(count, width - len(names)) if stem == "x" else count)
        else:
            names.append(part)
    return names


_PROGRAMS: tuple[Callable[[list[str], int], Names], ...] = (_nsga2, _moea_framework, _coco)


def _as_header(comments: list[str], width: int) -> Names:
    """Names from a comment. NumPy's `savetxt` writes its header so, with any separator at all."""
    for comment in reversed(comments):
        listed = re.sub(r"(?i)^(?:columns?|fields|names|header)\s*:\s*", "", comment)
        if re.search(r"=|:(?:\s|$)", listed) or listed.count('"') % 2:  # a setting, or prose
            continue
        for separator in (*",;\t|", SPACES):
            names = [name.strip() for _, row in rows_in([(0, listed)], separator) for name in row]
            is_odd = any(NUMBER.fullmatch(name) or name[-1:] in (",", "|") for name in names)
            if len(names) == width and not is_odd:
                return names
    return None


def _names_bookkeeping(line: str) -> bool:
    """A line with a number, such as "Results of run 3", is a title."""
    words = words_of(line).split()
    return any(map(BOOKKEEPING_WORD.fullmatch, words)) and not any(map(str.isdecimal, words))


def apply_comments(table: Table, comments: list[str], line_above: str) -> None:
    """Name the columns of a table that has no header, if its comments allow."""
    if words := [comment for comment in comments if comment.startswith(DECLARATION_START)]:
        Declaration.parse(words[0]).apply(table)
        return
    width, text, doubt = len(table.columns), "\n".join(comments), ""
    names = next(filter(None, (program(comments, width) for program in _PROGRAMS)), None)
    if names is not None and len(names) != width:
        doubt = f"its comments describe {len(names)} columns, not {width}"
        names = None
    elif names is not None:
        table.declared = [k for k, name in enumerate(names) if re.fullmatch(r"f\d+", name)]
        table.marks_are_sure = True
        senses = re.findall(r"(?m)^Objective\S*Definition\s*=.*(Min|Max)imize", text)
        table.maximised = [k for k, s in zip(table.declared, senses, strict=False) if s == "Max"]
    elif names := _as_header(comments, width):
        table.names_are_sure = False
    elif re.search(r"(?m)^NFE\s*=", text) and width > 2:
        doubt = "Borg writes the variables before the objectives, and does not say how many"
    elif _names_bookkeeping(line_above) and any(column.is_whole for column in table.columns):
        doubt = f"{line_above.strip()[:60]!r} may be its header, but does not name each column"
    if doubt:
        every = Reading("all are objectives", columns=table.choice(list(range(width))))
        table.doubts.append(FileError(f"{doubt}; choose --columns by number", every))
    for column, name in zip(table.columns, names or (), strict=False):
        column.name = name
