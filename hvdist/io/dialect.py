"""Finding what separates the cells of a text file, and cutting lines into cells."""

import csv
import re

from hvdist.io.cells import NUMBER
from hvdist.io.raw import FileError

SPACES = " "  # the separator that stands for any run of white space
Line = tuple[int, str]  # with its number
_WORD = re.compile(r'"([^"]*)"(?!\S)|\'([^\']*)\'(?!\S)|(\S+)')
_TRAILING_COMMENT = re.compile(r'\s(?:#|//)[^"]*$')


def cut(line: str, separator: str) -> list[str]:
    """A line's cells, without quotes and surrounding space, and without empty ones at the end."""
    if separator == SPACES:
        if "#" in line or "//" in line:
            line = _TRAILING_COMMENT.sub("", line.lstrip())
        quoted = '"' in line or "'" in line
        return ["".join(word) for word in _WORD.findall(line)] if quoted else line.split()
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    if "'" in line:
        cells = [c[1:-1] if len(c) > 1 and c[0] == c[-1] == "'" else c for c in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _digits_in_numbers(sample: list[str], separator: str) -> int:
    numbers = (cell for line in sample for cell in cut(line, separator) if NUMBER.fullmatch(cell))
    return sum(character.isdigit() for cell in numbers for character in cell)


def find_separator(sample: list[str]) -> str:
    """The separator under which most of the digits in some lines belong to numbers."""
    present = [s for s in ";\t|," if any(s in line for line in sample)]
    best = max([*present, SPACES], key=lambda separator: _digits_in_numbers(sample, separator))
    if best != SPACES:
        return best
    # Labels such as "run 1" make white space look better than it is.
    for separator in present:
        rows = [cut(line, separator) for line in sample[len(sample) // 2 :]]
        cells = [cell.split() for row in rows for cell in row]
        runs = any(len(words) > 1 and all(map(NUMBER.fullmatch, words)) for words in cells)
        numbers = all(len(row) > 1 and any(map(NUMBER.fullmatch, row)) for row in rows)
        if separator != "," and numbers and not runs:
            return separator
    return SPACES


def joined_where_quoted(content: list[Line], separator: str) -> list[Line]:
    """A quoted cell may hold line breaks, and so run over several lines."""
    between = re.escape(separator)
    unclosed = re.compile(
        rf'(?:(?:"(?:[^"]|"")*"|[^"{between}][^{between}]*|){between})*+"(?:[^"]|"")*'
    )
    joined: list[Line] = []
    is_open = False
    for number, line in content:
        if is_open:
            number, line = joined[-1][0], f"{joined.pop()[1]} {line}"
        joined.append((number, line))
        is_open = line.count('"') % 2 == 1 and unclosed.fullmatch(line) is not None
        if is_open and len(line) > 100_000:
            break
    if is_open:
        raise FileError("a quote is never closed", f"line {joined[-1][0]}")
    return joined
