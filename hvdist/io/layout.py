"""What the first lines of a text tell: its separator, titles, header, and which lines are rows."""

import re
from collections import Counter
from dataclasses import dataclass, field

from hvdist.io.cells import NUMBER, SHEET_ERRORS, is_value
from hvdist.io.dialect import SPACES, Line, cut, find_separator, joined_where_quoted
from hvdist.io.raw import FileError
from hvdist.io.table import check_shape

SAMPLE = 60  # lines from each end that decide the layout
ROW_NAMES = "\0"  # stands for the name that a header one short of its rows leaves out
_COMMENT = re.compile(r"\s*(?:#+|%+|//+)")
# A spreadsheet's error value, a column too narrow for its number, or a first column of "#1", "#2".
_NO_COMMENT = re.compile(rf"\s*(?:{SHEET_ERRORS}|##+[,;\t][-\d]|#\d*[,;])")
_DECLARED = re.compile(r'"?sep=([;,|\t])"?', re.IGNORECASE)
_UNIT = re.compile(r"[\[(].*[\])]|\D{0,3}|\S+/\S+|days|hours|years|seconds|count|units?")
_NUMBERED_NAME = re.compile(r"[xf]_?\d+", re.IGNORECASE)


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\xa0')


def is_marked(line: str) -> bool:
    """Whether it begins as a comment does."""
    return _COMMENT.match(line) is not None and not _NO_COMMENT.match(line)


def unmarked(line: str) -> str:
    return _COMMENT.sub("", line, count=1).strip()


def content_of(lines: list[str]) -> list[Line]:
    return [(n, line) for n, line in enumerate(lines, 1) if not (is_blank(line) or is_marked(line))]


@dataclass
class Layout:
    separator: str
    width: int = 0
    names: list[str] | None = None
    last_above: int = 0  # the last line of the titles and the header
    sample: list[list[str]] = field(default_factory=list)  # the first rows
    comments: list[str] = field(default_factory=list)  # above the first row, without their marks
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def fits(self, line: str) -> bool:
        """Whether it has the rows' cells, with numbers where they have them."""
        cells = cut(line, self.separator)
        if not self.sample:
            return len(cells) == self.width and any(map(NUMBER.fullmatch, cells))
        usual = self.sample[0]
        if len(cells) not in (len(usual), self.width):
            return False
        return all(
            is_value(cell) for cell, u in zip(cells, usual, strict=False) if NUMBER.fullmatch(u)
        )

    def is_marked_row(self, line: str) -> bool:
        """A label may begin as a comment does."""
        return (self.separator != SPACES or bool(unmarked(line.split()[0]))) and self.fits(line)


def find_layout(lines: list[str], header: bool | None, separator: str | None) -> Layout:
    """`header` settles whether a first row of numbers is one."""
    declared = None if separator else _DECLARED.fullmatch(lines[0].strip(" "))
    content = content_of(lines)[bool(declared) :]
    if not content:
        return Layout(SPACES, last_above=bool(declared))
    sample = [line for _, line in content[:SAMPLE] + content[SAMPLE:][-SAMPLE:]]
    check_shape(0, max(sample[0].count(mark) for mark in " \t,;|") // 2)
    if not any(map(NUMBER.search, sample[1:])):  # all the rows may be marked
        sample += [line for line in lines[content[-1][0] :][:SAMPLE] if is_marked(line)]
    separator = separator or (declared[1] if declared else find_separator(sample))
    content = joined_where_quoted(content, separator)

    start = _first_row(content, separator, header)
    preamble, body = content[:start], content[start:]
    if not body and len(preamble) > 1:
        raise FileError("no numbers found", f"line {content[-1][0]}")
    if separator == "\t" and not preamble and _evenly_spaced(sample):
        separator = SPACES
    width = _usual_width(body or preamble, separator)
    names, titles = _header(preamble, separator, width)
    layout = Layout(separator, max(width, len(names or ())), names)
    check_shape(0, layout.width)
    layout.last_above = preamble[-1][0] if preamble else bool(declared)
    layout.sample = [cut(line, separator) for _, line in body[:SAMPLE]]
    above = [line for line in lines[: body[0][0] if body else 0] if is_marked(line)]
    layout.comments = [unmarked(line) for line in above if not layout.is_marked_row(line)]

    if header is None and content[0][1] == "0\t1":
        layout.notes.append("took the first row as a point; if it names the columns, add --header")
    if titles:
        layout.notes.append(f"skipped a title on line {', '.join(str(n) for n, _ in titles)}")
    if names is not None and not any(map(_NUMBERED_NAME.fullmatch, names)):
        layout.notes.append(f"took line {preamble[-1][0]} as the header")
    for number, line in preamble if header is None else ():
        cells = cut(line, separator)
        share = sum(map(is_value, cells)) / width
        if len(cells) == width and cells[0] and share >= (0.5 if separator == SPACES else 0.3):
            layout.doubts.append(
                f"line {number} may be a row with a fault, but was not taken as one"
            )
    return layout


def _evenly_spaced(sample: list[str]) -> bool:
    """Whether tabs are mere white space: the rows are plain numbers, with none missing."""
    rows = [line.split() for line in sample]
    return all(len(row) == len(rows[0]) and all(map(NUMBER.fullmatch, row)) for row in rows)


def _usual_width(body: list[Line], separator: str) -> int:
    widths = [len(cut(line, separator)) for _, line in body[:SAMPLE]]
    return Counter(widths).most_common(1)[0][0]


def _first_row(content: list[Line], separator: str, header: bool | None) -> int:
    """Where the data begins. A row with one bad value is data, and will be refused as such."""
    rows = [cut(line, separator) for _, line in content[: 2 * SAMPLE]]
    values = [sum(map(is_value, row)) for row in rows]
    labels = [sum(map(bool, row)) - count for row, count in zip(rows, values, strict=True)]
    most = max(values)
    usual_labels = labels[len(values) - 1 - values[::-1].index(most)]
    for index, (count, text) in enumerate(zip(values, labels, strict=True)):
        if count and (not text or (2 * count >= most and text <= usual_labels + 1)):
            if header is None:
                header = _is_numbered_header(rows[index:], separator, content[index][0])
            named_above = index > 0 and len(rows[index - 1]) == len(rows[index])
            return index + 1 if header and not named_above else _with_failed_rows(rows, index)
    return len(content)


def _with_failed_rows(rows: list[list[str]], start: int) -> int:
    """Between the header and the first numbers, rows may have a state and no value at all."""
    usual, first = rows[start], start

    def is_failed(row: list[str]) -> bool:
        if len(row) != len(usual) or not any(row[1:]):
            return False
        return not any(cell for cell, u in zip(row, usual, strict=True) if NUMBER.fullmatch(u))

    while first and is_failed(rows[first - 1]):
        first -= 1
    is_under_header = first and len(rows[first - 1]) == len(usual) and all(rows[first - 1])
    return first if is_under_header else start


def _is_numbered_header(rows: list[list[str]], separator: str, line: int) -> bool:
    """pandas names unnamed columns 0, 1, 2, ..., which may just as well be a point."""
    first, counted = rows[0], [str(k) for k in range(len(rows[0]))]
    if separator == SPACES or len(first) < 2 or len(rows) < 2:
        return False
    if first == ["", *counted[:-1]]:
        return all(row[0] for row in rows[1:])
    written_as_floats = not any(cell.lstrip("-").isdigit() for row in rows[1:] for cell in row)
    if separator == "\t" and len(first) == 2:
        return False  # how jMetal's fronts of ZDT begin
    if first == counted and (written_as_floats or len(first) > 3):
        cause = f"{separator.join(first)!r} could be column names or a point"
        raise FileError(f"{cause}; add --header or --no-header", f"line {line}")
    return False


def _is_above_units(upper: list[str], lower: list[str]) -> bool:
    """Of two rows of words, whether the upper has the names, and not the titles of their groups."""
    if all(map(_NUMBERED_NAME.fullmatch, upper[-2:])):
        return True
    is_full = all(upper[1:]) and len(set(upper)) == len(upper)
    return is_full and (len(set(lower)) < len(upper) or all(map(_UNIT.fullmatch, lower)))


def _header(
    preamble: list[Line], separator: str, width: int
) -> tuple[list[str] | None, list[Line]]:
    """The names of the columns if there are any, and the other lines above the data."""
    for index in range(len(preamble) - 1, -1, -1):
        names, others = cut(preamble[index][1], separator), preamble[:index] + preamble[index + 1 :]
        above = cut(preamble[index - 1][1], separator) if index else []
        if len(above) >= width and _is_above_units(above, names):
            continue
        if len(names) == width or (separator != SPACES and len(names) > width):
            return names, others
        if len(names) == width - 1 > 1:
            return [ROW_NAMES, *names], others
    return None, preamble
