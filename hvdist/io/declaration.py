"""What a file of rows says of its own columns, so that it reads back as it was written.

Parquet has metadata for that. Other files get one word, in the form of a URL's query, such as
`hvdist?points=3&min=cost&max=range&variable=width`. It needs no quotes in any kind of table, and
is the name of an empty last column. So it passes through pandas and spreadsheets, and outlives
sorting or deleting rows. Without a header it is a comment, or follows a NumPy array.
"""

from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import parse_qsl, urlencode

from hvdist.inputs.names import fold_name
from hvdist.io.options import FileError
from hvdist.io.stored import check_version
from hvdist.io.table import Table

FORMAT, VERSION = "points", 3
DECLARATION_START = "hvdist?"
_CHOOSE = "choose with --columns and --maximise"


class Declaration(NamedTuple):
    objectives: Sequence[str]
    maximise: Sequence[bool]
    variables: Sequence[str] = ()  # only where a user named them
    columns: Sequence[str] = ()  # the names of all, where the file has no header

    @classmethod
    def parse(cls, word: str) -> "Declaration":
        pairs = [(key.lower(), value) for key, value in parse_qsl(word[len(DECLARATION_START) :])]
        version = dict(pairs).get(FORMAT, "")
        if not version.isdecimal():
            raise FileError(f"hvdist's note of its objectives is damaged: {word!r}")
        check_version("its note", {"format": FORMAT, "version": int(version)}, FORMAT, VERSION)
        objectives = [(key, name) for key, name in pairs if key in ("min", "max")]
        return cls(
            objectives=[name for _, name in objectives],
            maximise=[key == "max" for key, _ in objectives],
            variables=[name for key, name in pairs if key == "variable"],
            columns=[name for key, name in pairs if key == "column"],
        )

    @property
    def word(self) -> str:
        senses = ["max" if flag else "min" for flag in self.maximise]
        pairs = [(FORMAT, str(VERSION)), *zip(senses, self.objectives, strict=True)]
        pairs += [("variable", name) for name in self.variables]
        pairs += [("column", name) for name in self.columns]
        return DECLARATION_START + urlencode(pairs)

    def apply(self, table: Table) -> None:
        """Mark a table's columns."""
        if len(self.columns) == len(table.columns):
            for column, name in zip(table.columns, self.columns, strict=True):
                column.name = name
        places = {_as_read(name or ""): k for k, name in enumerate(table.names)}
        places |= {name: k for k, name in enumerate(table.names) if name}

        def find(name: str) -> int | None:
            return places.get(name, places.get(_as_read(name)))

        table.variables = [k for k in map(find, self.variables) if k is not None]
        for name, is_maximised in zip(self.objectives, self.maximise, strict=True):
            if (k := find(name)) is not None:
                table.declared.append(k)
                table.maximised += [k] if is_maximised else []
            elif table.rows:
                cause = f"it declares the objective {name!r}, but lacks it"
                table.doubts.append(FileError(f"{cause}; {_CHOOSE}"))


def _as_read(name: str) -> str:
    """A reader strips a header's cells, and a writer may have put a ' before a formula."""
    return fold_name(name.replace("\n", " ")).lstrip("'")


def apply_declaring_column(table: Table) -> None:
    """Follow the declaration that is the name of one of a table's columns, if there is one."""
    names = [fold_name(name or "") for name in table.names]
    table.declaring = [k for k, name in enumerate(names) if name.startswith(DECLARATION_START)]
    if len(table.declaring) == 1 and not table.declared:
        Declaration.parse(table.names[table.declaring[0]] or "").apply(table)
    elif len(table.declaring) > 1:
        cause = "it joins tables that declare different objectives"
        table.doubts.append(FileError(f"{cause}; {_CHOOSE}"))
