"""What a function returns beside its objectives, kept with each design."""

import json
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.io.stored import packed, unpacked
from hvdist.problems.function import Extra

LEAST_EXTRAS = 1000  # designs, before those that a run has forgotten are dropped


class Extras:
    def __init__(self, stored: Iterable[Any] = ()) -> None:
        self._by_design = {unpacked(x, "<f8").tobytes(): extra for x, extra in stored}
        self._most = LEAST_EXTRAS + 2 * len(self._by_design)

    def add(self, x: Floats, extra: Extra) -> None:
        self._by_design[x.tobytes()] = extra

    def tidy(self, remembered: Callable[[], Floats | None]) -> None:
        if len(self._by_design) > self._most and (designs := remembered()) is not None:
            keys = (x.tobytes() for x in designs)
            self._by_design = {key: self._by_design[key] for key in keys if key in self._by_design}
            self._most = LEAST_EXTRAS + 2 * len(self._by_design)

    def of(self, x: Floats) -> dict[str, list[Any]]:
        return by_name([self._by_design.get(row.tobytes()) for row in x] if self._by_design else [])

    def stored(self) -> list[Any]:
        return [
            [packed(np.frombuffer(key), "<f8"), extra] for key, extra in self._by_design.items()
        ]


def by_name(extras: list[Extra | None]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for extra in extras for name in extra or ())
    return {name: [(extra or {}).get(name) for extra in extras] for name in names}


def as_texts(cells: list[Any]) -> list[str | None]:
    return [c if c is None or isinstance(c, str) else json.dumps(c) for c in cells]


def arrow_column(cells: list[Any]) -> Any:
    """Cells that have no type in common, or none that Parquet takes, become text."""
    import pyarrow as pa

    try:
        if "struct" not in str((column := pa.array(cells)).type):
            return column
    except (pa.ArrowException, OverflowError):
        pass
    return pa.array(as_texts(cells), pa.string())
