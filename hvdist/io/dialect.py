"""How a text's lines are written: which are blank or comments, and what separates their cells."""

import csv
import re

from hvdist.io.cells import NUMBER, SHEET_ERRORS, WITH_UNIT, stripped
from hvdist.io.streams import FileError

SPACES = " "  # the separator that stands for any run of white space
NumberedLine = tuple[int, str]
_WORD = re.compile(r'"([^"]*)"(?!\S)|\'([^\']*)\'(?!\S)|(\S+)')
_TRAILING_COMMENT = re.compile(r'\s(?:#|//)[^"]*$')
_COMMENT = re.compile(r"\s*(?:#+|%+|//+)")
# A spreadsheet's error value, a column too narrow for its number, or a first column of "#1", "#2".
_NO_COMMENT = re.compile(rf"\s*(?:{SHEET_ERRORS}|##+[,;\t][-\d]|#\d*[,;])")
_RULE = re.compile(r"(?=.*(?:---|===|-\||-:|:-))[-=+:| ]+|```\w*")


def is_blank(line: str) -> bool:
    """Whether a line is empty, a Markdown fence, or a rule such as the one under a header."""
    return not line.strip(' \t,;|"\xa0') or (line[0] in "|+-=: `" and bool(_RULE.fullmatch(line)))


def is_comment(line: str) -> bool:
    """Whether a line begins as a comment does."""
    return _COMMENT.match(line) is not None and not _NO_COMMENT.match(line)


def comment_text(line: str) -> str:
    return _COMMENT.sub("", line, count=1).strip()


def cells_of(line: str, separator: str, verbatim: bool = False) -> list[str]:
    """A line's cells, less empty ones at its end. Unless `verbatim`, each is stripped and
    unbroken."""
    if separator == SPACES:
        if "#" in line or "//" in line:
            line = _TRAILING_COMMENT.sub("", line.lstrip())
        quoted = '"' in line or "'" in line
        return ["".join(word) for word in _WORD.findall(line)] if quoted else line.split()
    if '"' in line:
        skips = not verbatim or re.search(f'[{separator}] +"', line) is not None
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=skips))
    else:
        cells = line.split(separator)
    cells = cells if verbatim else [cell.replace("\n", " ") for cell in stripped(cells)]
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _digits_in_numbers(sample: list[str], separator: str) -> int:
    cells = (cell for line in sample for cell in cells_of(line, separator))
    numbers = (cell for cell in cells if NUMBER.fullmatch(cell) or WITH_UNIT.fullmatch(cell))
    return sum(map(str.isdigit, "".join(numbers)))


def find_separator(sample: list[str]) -> str:
    """The separator under which most of the digits in some lines belong to numbers."""
    top = sample[:3]
    if len(sample) > 2:
        sample = sample[1:]  # a year in a title tells nothing
    present = [s for s in ";\t|," if any(s in line for line in sample)]
    best = max([*present, SPACES], key=lambda separator: _digits_in_numbers(sample, separator))
    if best != SPACES:
        return best
    # Labels such as "run 1" make white space look better than it is.
    for separator in present:
        rows = [cells_of(line, separator) for line in sample[len(sample) // 2 :]]
        cells = [cell.split() for row in rows for cell in row]
        runs = any(len(words) > 1 and all(map(NUMBER.fullmatch, words)) for words in cells)
        numbers = all(len(row) > 1 and any(map(NUMBER.fullmatch, row)) for row in rows)
        is_named = any(
            len(cells_of(n, ",")) == len(rows[0]) and not re.search(r",\d", n) for n in top
        )
        if (separator != "," or is_named) and numbers and not runs:
            return separator
    return SPACES


def joined_where_quoted(content: list[NumberedLine], separator: str) -> list[NumberedLine]:
    """Join the lines over which a quoted cell with line breaks runs."""
    between = re.escape(separator)
    unclosed = re.compile(
        rf'(?:(?:"(?:[^"]|"")*"|[^"{between}][^{between}]*|){between})*+"(?:[^"]|"")*'
    )
    joined: list[NumberedLine] = []
    is_open = False
    for number, line in content:
        if is_open:
            number, line = joined[-1][0], f"{joined.pop()[1]}\n{line}"
        joined.append((number, line))
        is_open = (
            line.count('"') % 2 == 1 and line[0] not in "#%" and bool(unclosed.fullmatch(line))
        )
        if is_open and len(line) > 100_000:
            break
    if is_open:
        raise FileError("a quote is never closed", f"line {joined[-1][0]}")
    return joined
