"""Telling numbers from labels in a text file, and reading them."""

import re
from typing import Any

import numpy as np

from hvdist.arrays import Floats
from hvdist.io.streams import FileError
from hvdist.io.table import Column, Table, as_list, as_numpy, check_shape

NUMBER = re.compile(
    r"[-+\u2212]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[ed][-+\u2212]?\d+)?|inf(?:inity)?|nan)",
    re.IGNORECASE | re.ASCII,
)
MISSING_WORDS = frozenset(
    {"", "na", "n/a", "#n/a", "null", "none", "-", "?", "<na>", "nat", "missing"}
)
SHEET_ERRORS = r"#(?:DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?|NULL!)"
# Cells; a long column with only labels among so many is taken to hold no number.
LABEL_SAMPLE = 2000
_CURRENCY = "[$€£¥₹]|USD|EUR|GBP|CHF|JPY|CNY"
_AMOUNT = r"[-+\u2212]?(?=[.,]?\d)\d*+(?:[.,]\d{3})*(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
WITH_UNIT = re.compile(
    rf"(?![-+\d.,]*$)({_CURRENCY})?\s?({_AMOUNT})(?:\s?(?:±|\+/?-)\s?{_AMOUNT})?"
    r"\s*((?:[^\W\d_]|[%‰°$€£¥₹/])[^,;|\t]{0,20})?"
)
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d):(\d\d(?:\.\d+)?)")
# Numbers with units, brackets or grouped digits: too like data to pass for labels.
_DECORATED = re.compile(
    r"[^\w#]{0,3}\d[\d.,'\u2019_\s]*(?:[eE][-+]?\d+)?(?:\s?[^\d\s]{1,4}[23]?| [a-z]+)?"
    r"|[\w.]+\([-\d.e+]+\)\W*"
)
_BEGINS_WITH_NUMBER = re.compile(  # or nearly: ~3, USD 3, kr 3.50, tensor(3.)
    rf"(?:[^\w#]{{0,3}}|(?:{_CURRENCY}) ?|[^\W\d]{{1,3}}\.? \d+[.,])\d|[\w.]+\([-\d.]"
)
_DATE = re.compile(r"\d{1,4}([-./ ])(?:\d\d?|[^\W\d]{3,9})\1\d{1,4}(?:[ T_].*)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TO_PLAIN_NUMBER = str.maketrans({",": ".", "\u2212": "-", "d": "e", "D": "e"})


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or a mark that stands for a missing one."""
    return bool(NUMBER.fullmatch(cell) or (cell and cell.lower() in MISSING_WORDS))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_WORDS or re.fullmatch(SHEET_ERRORS, cell) is not None


def numbers_in(cells: list[str], unreadable: dict[int, str], first_row: int = 0) -> Floats:
    """The cells as floats. One that is no number is NaN, and goes into `unreadable` unless
    missing."""
    numbers = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if NUMBER.fullmatch(cell):
            numbers[row] = float(cell.translate(_TO_PLAIN_NUMBER))
        elif cell.lower() not in MISSING_WORDS:
            unreadable[first_row + row] = cell
    return numbers


def _read_decorated(column: Column, texts: list[str]) -> None:
    """Read a column whose texts look like numbers, though none is a plain one: 3 kg, or 0:00:03."""
    given = [text for text in texts if not is_missing(text)]
    matches = [WITH_UNIT.fullmatch(text) for text in texts]
    with_unit = [match for match in matches if match]
    all_have_units = len(with_unit) == len(given)
    if all_have_units and len({match.group(1, 3) for match in with_unit}) == 1:  # the same unit
        column.amounts = [match[2] if match else "" for match in matches]
        column.numbers = numbers_in(column.amounts, column.unreadable)
    elif all(map(_DURATION.fullmatch, given)):
        column.numbers, column.is_doubtful = _seconds_in(texts), True
    elif all(map(_DECORATED.fullmatch, given)):
        # They are data, but unreadable, so the column is refused if it is taken as an objective.
        column.numbers = numbers_in(texts, column.unreadable)
    elif all_have_units:  # but mixed ones. Without a currency in front they may be labels.
        column.numbers = numbers_in(texts, column.unreadable)
        column.is_doubtful = not with_unit[0][1]
    else:
        column.is_doubtful = True


def _seconds_in(durations: list[str]) -> Floats:
    clocks = (_DURATION.findall(text) or [("nan",) * 4] for text in durations)
    times = np.array([[float(field or 0) for field in clock] for (clock,) in clocks])
    return times @ (86400, 3600, 60, 1)


def text_column(name: str | None, cells: Any) -> Column:
    """A column from a list of texts or Arrow's, with its numbers if it has any."""
    column, is_short = Column(name, cells, is_text=True), isinstance(cells, list)
    rows = np.linspace(0, len(cells) - 1, 0 if is_short else min(len(cells), LABEL_SAMPLE))
    # `take` would join all chunks first, which costs as much memory again.
    sample = stripped(cells if is_short else [cells[int(row)].as_py() for row in rows])
    given = [text for text in sample if not is_missing(text)]
    if given and not any(map(NUMBER.fullmatch, given)):
        numeric = [t for t in given if not _DATE.fullmatch(t) and _BEGINS_WITH_NUMBER.match(t)]
        if 2 * len(numeric) >= len(given):
            _read_decorated(column, sample if is_short else stripped(cells))
    elif is_short:
        column.numbers = numbers_in(sample, column.unreadable) if any(sample) else None
    elif any(sample) or any(stripped(cells)):
        import pyarrow as pa

        column.numbers, row = np.empty(len(cells)), 0
        for chunk in cells.chunks:
            try:
                numbers = as_numpy(chunk.cast(pa.float64()))
            except pa.ArrowInvalid:
                numbers = numbers_in(stripped(chunk), column.unreadable, row)
            column.numbers[row : (row := row + len(chunk))] = numbers
    return column


def stripped(cells: Any) -> list[str]:
    """The cells without any space or single quotes around them."""
    texts = [(cell or "").strip() for cell in as_list(cells)]
    return [text[1:-1] if text[1:] and text[0] == text[-1] == "'" else text for text in texts]


def transposed(table: Table) -> Table:
    """The table turned round. Its names become labels, and a first column of labels the names."""
    first, count = table.columns[0], len(table.set_starts)
    has_names = first.numbers is None or first.name == ""
    first_data = 1 if has_names else 0
    data, height = table.columns[first_data:], table.rows // count
    if table.set_starts != list(range(0, table.rows, height)) or height * count < table.rows:
        raise FileError("its sets differ in their number of rows, and so cannot be transposed")
    check_shape(count * len(data), height)
    texts = [["" if c is None else str(c) for c in as_list(each.cells)] for each in table.columns]
    names: list[Any] = stripped(texts[0][:height]) if has_names else [None] * height
    columns = [
        text_column(
            name, [cells[top + k] for top in table.set_starts for cells in texts[first_data:]]
        )
        for k, name in enumerate(names)
    ]
    if any(column.name for column in data):
        columns.insert(0, Column(first.name, [column.name for column in data] * count))
    starts = [len(data) * number for number in range(count)]
    return Table(columns, count * len(data), starts, is_transposed=True, decimal=table.decimal)


def complaint(table: Table, k: int, row: int) -> str:
    """Why a cell is NaN."""
    column = table.columns[k]
    cell = stripped(column.cells[row : row + 1])[0] if column.is_text else "nan"
    cell = column.unreadable.get(row, cell)
    if NUMBER.fullmatch(cell) and "," not in cell:
        return f"{table.title(k)} is NaN or missing"
    if _BEGINS_WITH_NUMBER.match(cell):
        cause = f"{cell!r} is not a plain number, and the column has no one unit throughout"
        if re.search(r"\d[., ']\d{3}", cell):
            cause += " (--decimal allows digit groups)"
    elif is_missing(cell) and column.numbers is not None and np.isnan(column.numbers).all():
        cause = "every value is missing"
    else:
        cause = f"{cell!r} is not a number" if cell else "a value is missing"
    return f"in {repr(column.name) if column.name else table.title(k)}, {cause}"


def is_plain_float(cells: list[str], usual: str) -> bool:
    """Whether some cells of a column show that its decimal mark is a point."""
    numbers = [cell for cell in cells if not is_missing(cell)]
    if not all(NUMBER.fullmatch(cell) and "," not in cell for cell in numbers):
        return False
    return any("." in c and (usual == "." or not _MAYBE_THOUSANDS.fullmatch(c)) for c in numbers)


def settle_decimal_marks(table: Table, chosen: list[int], decimal: str | None) -> None:
    """Refuse a point or comma that may be grouping thousands, unless the caller has said which."""
    found = _numbers_by_mark(table, chosen, decimal)
    if decimal is None and found["."] and found[","]:  # the more frequent is the decimal mark
        decimal = "." if len(found["."]) >= len(found[","]) else ","
    for mark, other in ((".", ","), (",", ".")):
        if not (cells := found[mark]):
            continue
        row, cell = min(cells)
        if decimal == other:
            cause = f"{cell!r} has {mark!r} where the decimal mark is {decimal!r}"
            raise FileError(cause, table.place(row))
        is_unusual = not decimal and mark != table.decimal
        if is_unusual and all(_MAYBE_THOUSANDS.fullmatch(text) for _, text in cells):
            advice = f"add --decimal {mark} for a decimal, or --decimal {other} for thousands"
            raise FileError(f"{cell!r} could be a decimal or thousands; {advice}", table.place(row))


def _numbers_by_mark(
    table: Table, chosen: list[int], decimal: str | None
) -> dict[str, list[tuple[int, str]]]:
    """The rows and texts of the numbers that hold a point, and of those that hold a comma.

    If the `decimal` mark is known, numbers with grouped digits are read here, and left out.
    """
    found: dict[str, list[tuple[int, str]]] = {".": [], ",": []}
    for column in (table.columns[k] for k in chosen if table.columns[k].is_text):
        texts = column.amounts or column.cells
        grouped = _read_groups(column, _cells_with(texts, ""), decimal) if decimal else ()
        for mark, cells in found.items():
            pairs = _cells_with(texts, mark)
            cells += [(row, c) for row, c in pairs if NUMBER.fullmatch(c) and row not in grouped]
    return found


def _read_groups(column: Any, cells: list[tuple[int, str]], decimal: str) -> set[int]:
    """Give a column the numbers whose digits are grouped, such as 1,250.5. Returns their rows."""
    between = r"[.,'\u2019\s]".replace(decimal, "")
    pattern = re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:{between}\d{{3}})+(?:[{decimal}]\d+)?")
    grouped = {row: cell for row, cell in cells if pattern.fullmatch(cell)}
    for row, cell in grouped.items():
        column.numbers[row] = float(re.sub(between, "", cell).replace(",", "."))
        column.unreadable.pop(row, None)
    return set(grouped)


def _cells_with(cells: Any, mark: str) -> list[tuple[int, str]]:
    if isinstance(cells, list):
        return [(row, cell) for row, cell in enumerate(stripped(cells)) if mark in cell]
    import pyarrow.compute as pc

    holds = pc.match_substring(cells, mark)
    return list(zip(as_list(pc.indices_nonzero(holds)), stripped(cells.filter(holds)), strict=True))
