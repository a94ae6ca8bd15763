"""The numbers in a table's chosen columns, and what is wrong with those that have none."""

import numpy as np

from hvdist.inputs.arrays import Flags, Floats
from hvdist.io.cells import Kind, amount_in, decimal_mark_in, is_word, may_be_grouped
from hvdist.io.options import FileError, Reading, ReadOptions
from hvdist.io.table import Table


def points_of(table: Table, chosen: list[int], decimal: str | None) -> Floats:
    """A cell that is no number gives NaN."""
    decimal = decimal or _decimal_mark(table, chosen)
    points = np.empty((table.rows, len(chosen)))
    for place, k in enumerate(chosen):
        table.columns[k].read(decimal, points[:, place])
    return points


def _decimal_mark(table: Table, chosen: list[int]) -> str:
    columns = [table.columns[k] for k in chosen]
    texts = [column for column in columns if column.is_text and column.kind is Kind.NUMBERS]
    if table.decimal == "." and all(column.plain is not None for column in texts):
        return "."
    cells = [(row, digits) for column in texts for row, digits in enumerate(column.digits)]
    shown = [mark for _, digits in cells if (mark := decimal_mark_in(digits))]
    if table.lines is not None and not all(c.is_text or c.is_whole for c in columns):
        return table.decimal  # under which the others have been read
    if shown:  # the numbers that have the other mark are then faults
        return max(".,", key=shown.count)
    for row, digits in cells:
        if may_be_grouped(digits) and table.decimal not in digits:
            readings = [Reading("its digits are grouped", decimal=table.decimal)]
            readings += [Reading("it has decimals", decimal=m) for m in ".," if m in digits]
            raise FileError(
                f"{digits!r} can be read in several ways", *readings, place=table.place(row)
            )
    return table.decimal


def refuse_faults(
    table: Table, options: ReadOptions, chosen: list[int], points: Floats, rows: Flags
) -> None:
    """Refuse the first of these `rows` that has a faulty number, or that lacks one unasked."""
    for row, place in np.argwhere(np.isnan(points) & rows[:, None]).tolist():
        k = chosen[place]
        text = table.columns[k].texts[row] if table.columns[k].plain is None else ""
        if is_word(text) and options.skip_incomplete:
            continue
        readings = []
        if is_word(text):
            cause = f"{text!r} is not a number" if text else "a value is missing"
            readings.append(
                Reading("rows without a result are to be passed over", skip_incomplete=True)
            )
        elif (amount := amount_in(text)) and table.columns[k].digits[row] != amount.digits:
            cause = f"{text!r} is not a number in the unit of the rest"
        else:
            cause = f"{text!r} is not a plain number" + (
                ", under the file's decimal mark" if amount else ""
            )
        may_be_other = table.columns[k].name or np.isnan(points[:, place]).mean() > 1 / 2
        if may_be_other and options.columns is None and not table.declared and len(chosen) > 2:
            others = table.choice([other for other in chosen if other != k])
            readings.append(Reading(f"{table.title(k)} is no objective", columns=others))
        raise FileError(f"in {table.title(k)}, {cause}", *readings, place=table.place(row))
