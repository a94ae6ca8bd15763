"""What the first lines of a text tell: its separator, titles, header, and which lines are rows."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import mode

import numpy as np

from hvdist.io import dialect
from hvdist.io.cells import NUMBER, WITH_UNIT, is_value, numbers_in
from hvdist.io.column_roles import role_of
from hvdist.io.dialect import SPACES, NumberedLine, cells_of, comment_text, is_blank, is_comment
from hvdist.io.reading_log import Doubt, ReadingLog
from hvdist.io.streams import FileError
from hvdist.io.table import check_shape

LAYOUT_LINES = 60  # lines from each end that decide the layout
ROW_NAMES = "\0"  # stands for the name that a header one short of its rows leaves out
_DECLARED = re.compile(r'"?sep=([;,|\t])"?', re.IGNORECASE)
_UNIT = re.compile(r"[\[(].*[\])]|\D{0,3}|\S+/\S+|days|hours|years|seconds|count|units?")
_NUMBERED_NAME = re.compile(r"[xf]_?\d+", re.IGNORECASE)


def content_of(lines: Iterable[NumberedLine]) -> list[NumberedLine]:
    return [(n, line) for n, line in lines if not (is_blank(line) or is_comment(line))]


@dataclass
class Layout:
    """How a text's table is laid out."""

    separator: str
    width: int = 0
    names: list[str] | None = None
    last_above: int = 0  # the last line of the titles and the header
    sample: list[list[str]] = field(default_factory=list)  # the first rows
    comments: list[str] = field(default_factory=list)  # above the first row, without their marks
    header: str = ""  # its line, which may come again

    def fits(self, line: str) -> bool:
        """Whether a line has as many cells as the rows, with numbers where they have them."""
        cells = cells_of(line, self.separator)
        if not self.sample:
            return len(cells) == self.width and any(map(NUMBER.fullmatch, cells))
        numbers = (c for c, u in zip(cells, self.sample[0], strict=False) if NUMBER.fullmatch(u))
        return len(cells) in (len(self.sample[0]), self.width) and all(map(is_value, numbers))

    def is_row_like_comment(self, line: str) -> bool:
        """Whether a line that begins as a comment does is a row all the same, as with a label
        "#1"."""
        return (self.separator != SPACES or bool(comment_text(line.split()[0]))) and self.fits(line)


def find_layout(lines: list[str], log: ReadingLog, separator: str) -> Layout:
    declared = None if separator else _DECLARED.fullmatch(lines[0].strip(" "))
    skipped = 1 if declared else 0
    content = content_of(numbered := [*enumerate(lines, 1)][skipped:])
    if not content:
        return Layout(SPACES, last_above=skipped)
    sample = [line for _, line in content[:LAYOUT_LINES] + content[LAYOUT_LINES:][-LAYOUT_LINES:]]
    check_shape(0, max(sample[0].count(mark) for mark in " \t,;|") // 2)
    marked = [line for line in lines[content[-1][0] :][:LAYOUT_LINES] if is_comment(line)]
    if not any(map(NUMBER.fullmatch, re.split(r'[\s,;|"]', " ".join(sample[1:])))):
        sample += marked  # all the rows may begin as comments do
    separator = separator or (declared[1] if declared else dialect.find_separator(sample))
    content = content_of(dialect.joined_where_quoted(numbered, separator))

    start = _first_row(content, separator, log)
    preamble, body = content[:start], content[start:]
    if not body and len(preamble) > 1 and not marked:
        raise FileError("no numbers found", f"line {content[-1][0]}")
    if separator == "\t" and not preamble and _evenly_spaced(sample):
        separator = SPACES
    width = mode(len(cells_of(line, separator)) for _, line in body[:LAYOUT_LINES] or preamble[-1:])
    names, line = _header(preamble, separator, width)
    layout = Layout(separator, max(width, len(names or ())), names, header=line)
    check_shape(0, layout.width)
    layout.last_above = preamble[-1][0] if preamble else skipped
    layout.sample = [cells_of(line, separator) for _, line in body[:LAYOUT_LINES]]
    above = [line for line in lines[: body[0][0] if body else 0] if is_comment(line)]
    layout.comments = [comment_text(line) for line in above if not layout.is_row_like_comment(line)]

    if titles := [str(number) for number, text in preamble if text != layout.header]:
        log.notes.append(f"skipped a title on line {', '.join(titles)}")
    if titles and names is None and width > 2 and cells_of(preamble[-1][1], separator)[1:]:
        doubt = f"line {titles[-1]} does not fit the {width} columns, and so gave them no names"
        log.doubts.append(Doubt(doubt))
    if log.options.header is None:
        _doubt_lines_like_rows(preamble, separator, width, log)
    return layout


def _doubt_lines_like_rows(
    preamble: list[NumberedLine], separator: str, width: int, log: ReadingLog
) -> None:
    for number, text in preamble:
        cells = cells_of(text, separator)
        share = sum(map(is_value, cells)) / width
        if len(cells) == width and cells[0] and share >= (0.5 if separator == SPACES else 0.3):
            what = f"line {number} may be a row with a fault, but was taken as a header or title"
            log.guess(what, "--header", "mend it")


def _evenly_spaced(sample: list[str]) -> bool:
    """Whether tabs are mere white space: the rows are plain numbers, with none missing."""
    rows = [line.split() for line in sample]
    return all(len(row) == len(rows[0]) and all(map(NUMBER.fullmatch, row)) for row in rows)


def _first_row(content: list[NumberedLine], separator: str, log: ReadingLog) -> int:
    """The index of the line where the data begins. A row with one bad value is data too."""
    rows = [cells_of(line, separator) for _, line in content[: 2 * LAYOUT_LINES]]
    values = [sum(map(is_value, row)) for row in rows]
    if not any(values):  # then all its numbers have units
        values = [sum(WITH_UNIT.fullmatch(cell) is not None for cell in row) for row in rows]
    labels = [sum(map(bool, row)) - count for row, count in zip(rows, values, strict=True)]
    most = max(values)
    usual_labels = labels[len(values) - 1 - values[::-1].index(most)]
    for index, (count, text) in enumerate(zip(values, labels, strict=True)):
        if count and (not text or (2 * count >= most and text <= usual_labels + 1)):
            header = log.options.header
            named_above = index > 0 and len(rows[index - 1]) == len(rows[index])
            if header is None and not named_above:
                header = _is_header(rows[index:], separator, content[index][0], log)
            return index + 1 if header and not named_above else _with_failed_rows(rows, index)
    return len(content)


def _with_failed_rows(rows: list[list[str]], start: int) -> int:
    """Move `start` up over rows under the header that have a state, but no value at all."""
    usual, first = rows[start], start

    def is_failed(row: list[str]) -> bool:
        if len(row) != len(usual) or not any(row[1:]):
            return False
        return not any(cell for cell, u in zip(row, usual, strict=True) if NUMBER.fullmatch(u))

    while first and is_failed(rows[first - 1]):
        first -= 1
    is_under_header = first and len(rows[first - 1]) == len(usual) and all(rows[first - 1])
    return first if is_under_header else start


def _is_header(rows: list[list[str]], separator: str, line: int, log: ReadingLog) -> bool:
    """Whether a first row of numbers is a header, such as years, or pandas' names 0, 1, 2."""
    first, counted = rows[0], [str(k) for k in range(len(rows[0]))]
    if len(first) < 2 or len(rows) < 2:
        return False
    if first == ["", *counted[:-1]]:
        return all(row[0] for row in rows[1:])
    if separator == SPACES and first == counted and len(rows[1]) == len(first) + 1:
        return True  # as pandas prints them, above an index
    has_floats = not any(cell.lstrip("-").isdigit() for row in rows[1:] for cell in row)
    is_jmetal = separator == SPACES or (separator == "\t" and len(first) == 2)  # ZDT begins so
    if first == counted and not is_jmetal and (has_floats or len(first) > 3):
        cause = f"{separator.join(first)!r} could be column names or a point"
        raise FileError(f"{cause}; add --header or --no-header", f"line {line}")
    if _stands_apart(rows, first == counted):
        what = f"line {line} was taken as a point, but its numbers may be the columns' names"
        log.guess(what, "--no-header", "--header")
    return False


def _stands_apart(rows: list[list[str]], counts: bool) -> bool:
    """Whether a first row has a header's label, or rising whole numbers unlike those below."""
    label = rows[0][0]
    skip = 0 if NUMBER.fullmatch(label) else 1  # a column of labels
    if skip and rows[1][0] and (not label or role_of(label) not in (None, role_of(rows[1][0]))):
        return True
    rows = [row[skip:] for row in rows if len(row) == len(rows[0])]
    if len(rows) < 2 or len(rows[0]) < 2 or not all(map(str.isdecimal, rows[0])):
        return False
    top, rest = np.split(np.array([numbers_in(row, {}) for row in rows]), [1])
    if counts:  # a front may begin with such a point, but then none of the others is worse
        return top.size > 2 or bool((rest >= top).all(axis=1).any())
    is_outside = (top / (1 if skip else 10) > rest).all() and (np.diff(top) > 0).all()
    return bool(is_outside or ((top > 1900) & (top < 2200) & (rest < 1000)).all())


def _is_above_units(upper: list[str], lower: list[str]) -> bool:
    """Of two rows of words, whether the upper has the names, and not the titles of their groups."""
    if all(map(_NUMBERED_NAME.fullmatch, upper[-2:])):
        return True
    is_full = all(upper[1:]) and len(set(upper)) == len(upper)
    return is_full and (len(set(lower)) < len(upper) or all(map(_UNIT.fullmatch, lower)))


def _header(
    preamble: list[NumberedLine], separator: str, width: int
) -> tuple[list[str] | None, str]:
    """The names of the columns if there are any, and their line."""
    for index, (_, line) in reversed(list(enumerate(preamble))):
        names = cells_of(line, separator)
        above = cells_of(preamble[index - 1][1], separator) if index else []
        if len(above) >= width and _is_above_units(above, names):
            continue
        if len(names) == width or (separator != SPACES and len(names) > width):
            return names, line
        if len(names) == width - 1 > 1:
            return [ROW_NAMES, *names], line
    return None, ""
