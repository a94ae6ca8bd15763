"""What the first lines of a text tell: its separator, its header, and where its rows begin."""

import csv
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from statistics import mode, multimode

from hvdist.io.cells import NO_RESULT, NUMBER, amount_in, decimal_mark_in
from hvdist.io.lines import SPACES, Row, rows_in
from hvdist.io.options import FileError, Reading
from hvdist.io.table import check_shape

SAMPLE_ROWS = 24  # with numbers, that decide the layout
_UNIT = re.compile(r"[\[(].*[\])]|\D{0,3}|\S+/\S+|days|hours|years|seconds|count|units?")
_NO_UNIT = re.compile(rf"{NO_RESULT.pattern}|fail\w*|error|time.?out|running|none|\?")
_HEADS_LABELS = re.compile(r"(?i)|name|label|id|design|model|solution|plan|scenario|option|case")


@dataclass
class Layout:
    separator: str
    is_padded: bool  # with spaces that are no part of its cells
    width: int
    first_line: int  # of its rows
    header: list[str] | None  # which may be one name short
    sample: list[list[str]]  # its first rows
    line_above: str  # where there is no header

    def decimal_marks(self) -> set[str]:
        plain = (cell for row in self.sample for cell in row if NUMBER.fullmatch(cell))
        return {mark for mark in map(decimal_mark_in, plain) if mark}


def _sample(lines: list[str], separator: str) -> tuple[list[Row], list[list[str]]]:
    """The first rows, and the cells of the later of those that have numbers."""
    rows, numeric = [], list[list[str]]()
    for number, cells in rows_in(enumerate(lines, 1), separator):
        rows.append((number, [cell.strip() for cell in cells]))
        if any(map(amount_in, rows[-1][1])):
            numeric.append(rows[-1][1])
        if len(numeric) == SAMPLE_ROWS:
            break
    return rows, numeric[len(numeric) // 2 :]


def _find_separator(lines: list[str], text: str) -> str:
    """The one under which most digits belong to numbers, unless its cells hold runs of them."""
    bodies = {}
    for separator in [*(mark for mark in ";\t|," if mark in text), SPACES]:
        with suppress(FileError, csv.Error):
            bodies[separator] = _sample(lines, separator)[1]

    def digits_in_numbers(separator: str) -> float:
        numbers = "".join(cell for row in bodies[separator] for cell in row if amount_in(cell))
        return sum(map(str.isdigit, numbers)) / max(1, len(bodies[separator]))

    marks = [mark for mark in bodies if mark != SPACES and any(len(r) > 1 for r in bodies[mark])]
    if not marks:
        return SPACES
    best = max(marks, key=digits_in_numbers)
    if SPACES not in bodies or digits_in_numbers(best) >= digits_in_numbers(SPACES):
        return best
    # Labels such as "run 1" make white space look better than it is.
    cells = (cell.split() for row in bodies[best] for cell in row if not amount_in(cell))
    has_runs = any(len(words) > 1 and all(map(NUMBER.fullmatch, words[-2:])) for words in cells)
    return SPACES if has_runs else best


class _Top:
    """The first rows of a text, judged against the columns that hold numbers further down."""

    def __init__(self, rows: list[Row], body: list[list[str]], separator: str) -> None:
        self.lines = [number for number, _ in rows]
        self.rows = [cells for _, cells in rows]
        self.is_spaced = separator == SPACES
        usual = multimode(map(len, body))
        self.width = max(usual, key=lambda width: (sum(len(c) == width for c in self.rows), width))
        check_shape(0, self.width)
        columns = [[amount_in(row[k]) for row in body if k < len(row)] for k in range(self.width)]
        units = [Counter(amount.unit for amount in column if amount) for column in columns]
        most = max(counts.total() for counts in units)
        self.units = {k: mode(c.elements()) for k, c in enumerate(units) if 2 * c.total() >= most}
        counts = [self.values_in(cells) * self.is_as_wide(cells) for cells in self.rows]
        self.full = counts.index(max(counts))  # the first row that lacks no number

    def is_as_wide(self, cells: list[str]) -> bool:
        return len(cells) == self.width if self.is_spaced else len(cells) > max(self.units)

    def values_in(self, cells: list[str]) -> int:
        amounts = ((amount_in(cells[k]), unit) for k, unit in self.units.items() if k < len(cells))
        return sum(amount is not None and amount.unit in ("", unit) for amount, unit in amounts)

    def under_numbers(self, cells: list[str]) -> list[str]:
        return [cells[k] for k in self.units if k < len(cells)]

    def has_placeholders(self, cells: list[str]) -> bool:
        words = self.under_numbers(cells)
        is_repeated = len(words) > 1 and len(set(words)) == 1
        return len(cells) >= self.width and (is_repeated or any(map(NO_RESULT.fullmatch, words)))

    def could_be_names(self, cells: list[str], below: list[str]) -> bool:
        named = list(filter(None, cells))
        if named == [str(k) for k in range(len(named))]:  # pandas' names, above its index
            return len(named) < sum(map(bool, below)) and (not cells[0] or len(cells) < self.width)
        if (
            any(map(NUMBER.fullmatch, cells))
            or self.values_in(cells)
            or self.has_placeholders(cells)
        ):
            return False
        if len(cells) == self.width - 1 and cells[-1]:
            return len(named) > 1
        last = max(self.units)
        if not self.is_as_wide(cells) or not cells[last]:
            return False
        first = next(k for k, cell in enumerate(cells) if cell)
        return all(cells[k] for k in self.units if k > first)

    def find_header(self) -> int | None:
        found = None
        for index in reversed(range(self.full)):
            cells = self.rows[index]
            if not self.could_be_names(cells, self.rows[index + 1]):
                if found is not None and not self.has_placeholders(cells):
                    break
            elif found is None:
                found = index
            else:  # a title may be as wide by chance, but seldom where separators part the cells
                named = list(filter(None, cells))
                is_whole = len(cells) >= self.width and len(set(named)) == len(named)
                is_above_units = all(map(_UNIT.fullmatch, self.rows[found]))
                is_next = self.lines[index] + 1 == self.lines[index + 1]
                if not (is_whole and is_next and (is_above_units or not self.is_spaced)):
                    break
                found = index
        return found

    def holds_units(self, index: int) -> bool:
        """Whether the row under the header does."""
        cells, header = self.rows[index], self.rows[index - 1]
        words = set(self.under_numbers(cells)) - {"", "-"}
        recurs = any(words & set(self.under_numbers(row)) for row in self.rows[index + 1 :])
        labels = (c for k, c in enumerate(cells) if k not in self.units and c not in header)
        are_labels = not all(re.fullmatch(r"(?i)-?|[\[(].*[\])]|units?", c) for c in labels)
        is_data = self.values_in(cells) or any(map(_NO_UNIT.fullmatch, words))
        return bool(words) and not (recurs or are_labels or is_data)

    def first_row(self) -> int:
        """Where there is no header. A row with a fault is no title."""
        first = self.full
        for index in reversed(range(first)):
            cells = self.rows[index]
            values = self.values_in(cells) * self.is_as_wide(cells)
            is_like_a_row = values or self.has_placeholders(cells) or all(map(amount_in, cells))
            is_next = self.lines[index] + 1 == self.lines[first]
            if not (is_like_a_row if is_next else 2 * values > len(self.units)):
                break
            first = index
        return first

    def may_be_names(self, index: int) -> bool:
        """Whether a first row that has numbers may be a header, as of years or of 0, 1, 2."""
        cells, below = self.rows[index], self.rows[index + 1 :]
        if not below or not self.is_as_wide(cells) or self.has_placeholders(cells):
            return False
        if self.values_in(cells) < len(self.units):
            return all(self.under_numbers(cells)) and not self.is_spaced
        if 0 not in self.units and below[0][0] and _HEADS_LABELS.fullmatch(cells[0]):
            return True
        names = self.under_numbers(cells)
        later = [cell for row in below for cell in self.under_numbers(row)]
        if all(re.fullmatch(r"(?:19|20|21)\d\d", name) for name in names):
            return len(names) > 1 and not all(re.fullmatch(r"[12]\d{3}(?:\D.*)?", c) for c in later)
        if names != [str(k) for k in range(len(names))] or self.is_spaced or len(names) < 2:
            return False
        # A front of two objectives may begin at (0, 1), but then its second objective falls.
        return len(names) > 2 or not all(re.match(r"-|0?[.,]|0$", cell) for cell in later[1::2])


def find_layout(text: str, header: bool | None, separator: str = "") -> Layout | None:
    """None if there is no row of numbers."""
    lines = text.split("\n")
    separator = separator or _find_separator(lines, text)
    rows, body = _sample(lines, separator)
    if not body:
        return None
    top = _Top(rows, body, separator)
    names = top.find_header()
    if names is None and separator == "\t" and _is_evenly_spaced(lines, top):
        return find_layout(text, header, SPACES)
    first = top.first_row() if names is None else names + 1
    if names is None and header:
        names, first = first, first + 1
    elif names is None and header is None and top.may_be_names(first):
        readings = Reading("it names them", header=True), Reading("it is a point", header=False)
        cause = "this may be a point, or the names of the columns"
        raise FileError(cause, *readings, place=f"line {top.lines[first]}")
    if names is not None and first < top.full and top.holds_units(first):
        first += 1
    if first == len(rows):
        return None
    line = top.lines[first]
    is_padded = separator in (SPACES, "|") or f"{separator} " in lines[top.lines[names or 0] - 1]
    named = None if names is None else top.rows[names]
    above = lines[line - 2] if named is None and first and top.lines[first - 1] == line - 1 else ""
    width = max(top.width, len(named or ()))
    return Layout(separator, is_padded, width, line, named, top.rows[first:], above)


def _is_evenly_spaced(lines: list[str], top: _Top) -> bool:
    """Whether tabs are mere white space: no cell is empty or has spaces."""
    rows = [lines[number - 1].split() for number in top.lines[top.full :]]
    has_spaces = any(" " in cell for cells in top.rows[top.full :] for cell in cells)
    are_numbers = all(NUMBER.fullmatch(word) for row in rows for word in row)
    return len(set(map(len, rows))) == 1 and (are_numbers or not has_spaces)
