"""Reading a table of text: titles, a header, rows, and the breaks between sets."""

import re
from collections import Counter
from contextlib import suppress

import numpy as np

from hvdist.io.cells import NUMBER, is_value, read_column
from hvdist.io.dialect import SPACES, cut, find_separator
from hvdist.io.raw import FileError
from hvdist.io.table import Column, Table

SAMPLE = 60  # lines from each end that decide the layout
Line = tuple[int, str]
ROW_NAMES = "\0"  # stands for the name that a header one short of its rows leaves out
# A spreadsheet's error value, a column too narrow for its number, or a first column of "#1", "#2".
_NO_COMMENT = re.compile(r"\s*#(?:DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?|NULL!|#+[,;\t][-\d]|\d*[,;])")
_DECLARED = re.compile(r'"?sep=([;,|\t])"?', re.IGNORECASE)
_NUMBERED_NAME = re.compile(r"[xf]_?\d+", re.IGNORECASE)


def read_text(text: str, header: bool | None) -> tuple[Table, str]:
    """The table, and its separator. `header` settles whether a first row of numbers is one."""
    lines = text.split("\n")
    declared = _DECLARED.fullmatch(lines[0].strip(" "))
    content = [
        (number, line)
        for number, line in enumerate(lines, 1)
        if line.strip(' \t,;|"\xa0') and (line.lstrip()[:1] != "#" or _NO_COMMENT.match(line))
    ][bool(declared) :]
    if not content:
        return Table([], 0), SPACES
    sample = [line for _, line in content[:SAMPLE] + content[SAMPLE:][-SAMPLE:]]
    separator = declared[1] if declared else find_separator(sample)
    if '"' in text:
        content = _joined_where_quoted(content, separator)

    start = _first_row(content, separator, header)
    preamble, body = content[:start], content[start:]
    if not body and len(preamble) > 1:
        raise FileError("no numbers found", f"line {content[-1][0]}")
    if separator == "\t" and not preamble and _evenly_spaced(sample):
        separator = SPACES
    width = _usual_width(body or preamble, separator)
    names, titles = _header(preamble, separator, width)
    if names is None and body:
        names = _header_in_comment(lines[: body[0][0] - 1], separator, width)

    numbers = [number for number, _ in body]
    table = Table(_columns(body, separator, width, names), len(body), lines=numbers)
    if header is None and content[0][1] == "0\t1":
        table.notes.append("took the first row as a point; if it names the columns, add --header")
    if titles:
        table.notes.append(f"skipped a title on line {', '.join(str(n) for n, _ in titles)}")
    if names is not None and not any(map(_NUMBERED_NAME.fullmatch, names)) and preamble:
        table.notes.append(f"took line {preamble[-1][0]} as the header")
    _find_sets(table, lines, body, splits=separator == SPACES)
    return table, separator


def _joined_where_quoted(content: list[Line], separator: str) -> list[Line]:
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
            return index + (header and not named_above)
    return len(content)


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


def _header(
    preamble: list[Line], separator: str, width: int
) -> tuple[list[str] | None, list[Line]]:
    """The names of the columns if there are any, and the other lines above the data."""
    for index in range(len(preamble) - 1, -1, -1):
        names, others = cut(preamble[index][1], separator), preamble[:index] + preamble[index + 1 :]
        above = cut(preamble[index - 1][1], separator) if index else []
        if len(above) >= width and all(map(_NUMBERED_NAME.fullmatch, above[-2:])):
            continue  # a row of units under the names
        if len(names) == width or (separator != SPACES and len(names) > width):
            return names, others
        if len(names) == width - 1 > 1:
            return [ROW_NAMES, *names], others
    return None, preamble


def _header_in_comment(above: list[str], separator: str, width: int) -> list[str] | None:
    """NumPy's `savetxt` writes its header as a comment."""
    for line in reversed(above):
        names = cut(line.strip().lstrip("#"), separator)
        if len(names) == width and any(map(_NUMBERED_NAME.fullmatch, names)):
            return names
    return None


def _columns(body: list[Line], separator: str, width: int, names: list[str] | None) -> list[Column]:
    width = max(width, len(names or ()))
    heads: list[str | None] = [*names] if names else [None] * width
    columns = _plain_columns(body, separator, heads) or _any_columns(body, separator, heads)
    if heads[0] == ROW_NAMES:
        first = columns[0].numbers
        if first is not None and (len(set(first)) < len(first) or np.any(first != np.rint(first))):
            cause = f"{width} values, but the header above names {width - 1}"
            raise FileError(cause, f"line {body[0][0]}")
        columns[0].name = ""
    return columns


class _Uncut:
    """The cells of a column, cut from their lines only if they are wanted as text."""

    def __init__(self, body: list[Line], separator: str, column: int) -> None:
        self._body, self._separator, self._column = body, separator, column

    def __getitem__(self, row: int) -> str:
        return cut(self._body[row][1], self._separator)[self._column]


def _plain_columns(body: list[Line], separator: str, names: list[str | None]) -> list[Column]:
    """The fast way, for rows of nothing but plain numbers."""
    if len(body) > SAMPLE:
        with suppress(ValueError):
            delimiter = None if separator == SPACES else separator
            block = np.loadtxt(
                [line for _, line in body], delimiter=delimiter, comments=None, ndmin=2
            )
            if block.shape == (len(body), len(names)) and separator != ";":
                return [
                    Column(name, _Uncut(body, separator, k), block[:, k])
                    for k, name in enumerate(names)
                ]
    return []


def _any_columns(body: list[Line], separator: str, names: list[str | None]) -> list[Column]:
    rows = [cut(line, separator) for _, line in body]
    named = names[0] is not None
    for (number, _), row in zip(body, rows, strict=True):
        # With a header, a short row has empty cells, which matter only in an objective.
        if len(row) > len(names) or (len(row) < len(names) and (not named or separator == SPACES)):
            count = f"{len(row)} value{'s' * (len(row) != 1)}"
            raise FileError(f"{count} where other rows have {len(names)}", f"line {number}")
        row += [""] * (len(names) - len(row))
    lines = [number for number, _ in body]
    return [
        read_column(
            name, repr(name) if name else f"column {k + 1}", [row[k] for row in rows], lines
        )
        for k, name in enumerate(names)
    ]


def _find_sets(table: Table, lines: list[str], body: list[Line], splits: bool) -> None:
    numbers = np.array(table.lines, np.int64)
    after_gaps = (np.flatnonzero(np.diff(numbers) > 1) + 1).tolist()
    if not splits:
        if after_gaps:
            table.notes.append("took all rows as one set, passing over empty rows and comments")
        return
    for row in after_gaps:
        gap = lines[numbers[row - 1] : numbers[row] - 1]
        # A spreadsheet writes an empty row as its tabs alone. That is not a break between sets.
        empty_row = "\t" * body[row][1].count("\t")
        if not empty_row or any(line != empty_row for line in gap):
            table.set_starts.append(row)
