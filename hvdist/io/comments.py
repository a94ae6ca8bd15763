"""What the comments above a text's rows say of its columns."""

import re
from collections.abc import Callable

from hvdist.io.cells import NUMBER
from hvdist.io.declaration import DECLARATION_START, Declaration
from hvdist.io.dialect import SPACES, cells_of
from hvdist.io.reading_log import Doubt, ReadingLog
from hvdist.io.table import Table

_NUMBER_WORDS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_COUNTED = re.compile(
    rf"(\d{{1,5}}|{'|'.join(_NUMBER_WORDS)}) (objective|variable)s?\b", re.IGNORECASE
)
Names = list[str] | None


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


def _as_header(comments: list[str], separator: str, width: int) -> Names:
    """Names from a comment. NumPy's `savetxt` writes its header so, with any separator at all."""
    comments = [comment for comment in comments if comment]
    for comment in reversed(comments):
        listed = re.sub(r"(?i)^(?:columns?|fields|names|header)\s*:\s*", "", comment)
        if re.search(r"=|:(?:\s|$)", listed):  # a setting, and no list of names
            continue
        for mark in (separator, *",;\t|", SPACES):
            names = cells_of(listed, mark)
            is_odd = any(NUMBER.fullmatch(name) or name[-1:] in (",", "|") for name in names)
            if len(names) == width and not is_odd:
                return names
    return None


def name_from_comments(table: Table, comments: list[str], separator: str, log: ReadingLog) -> None:
    """Name the columns of a table that has no header, if its comments allow."""
    if word := next(
        (comment for comment in comments if comment.startswith(DECLARATION_START)), None
    ):
        Declaration.parse(word).apply(table, log.options.columns is not None)
        return
    width, text = len(table.columns), "\n".join(comments)
    names = next(filter(None, (program(comments, width) for program in _PROGRAMS)), None)
    if names is not None and len(names) != width:
        log.doubts.append(Doubt(f"its comments describe {len(names)} columns, not {width}"))
        names = None
    elif names is not None:
        table.declared = [k for k, name in enumerate(names) if re.fullmatch(r"f\d+", name)]
        table.marks_are_sure = True
        senses = re.findall(r"(?m)^Objective\S*Definition\s*=.*(Min|Max)imize", text)
        table.maximised = [k for k, s in zip(table.declared, senses, strict=False) if s == "Max"]
    elif names := _as_header(comments, separator, width):
        table.names_are_sure = False
    elif re.search(r"(?m)^NFE\s*=", text) and width > 2:
        log.doubts.append(Doubt("Borg writes the variables before the objectives"))
    for column, name in zip(table.columns, names or (), strict=False):
        column.name = name
