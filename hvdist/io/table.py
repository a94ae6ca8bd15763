"""A file's columns, before it is decided which of them are objectives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from hvdist.arrays import Floats
from hvdist.io.raw import FileError


@dataclass(eq=False)
class Column:
    name: str | None
    cells: Any  # as they came: texts by row, a NumPy array or an Arrow array
    numbers: Floats | None = None  # None for labels, and where there is a fault
    fault: FileError | None = None  # why a column that seems to hold numbers cannot be read
    is_index: bool = False


@dataclass
class Table:
    columns: list[Column]
    rows: int
    set_starts: list[int] = field(default_factory=lambda: [0])
    lines: Sequence[int] | None = None  # of each row, in a text file
    notes: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"

    def title(self, index: int) -> str:
        name = self.columns[index].name
        return repr(name) if name and not name.isidentifier() else name or f"column {index + 1}"
