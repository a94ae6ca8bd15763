"""Reading NumPy's and MATLAB's arrays as tables, and choosing among those of one file."""

import math
import zipfile
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from hvdist.errors import unknown, without_others_warnings
from hvdist.io.names import Role, role_of, words_of
from hvdist.io.raw import DAMAGE, FileError, Stream, check_size
from hvdist.io.table import Column, Table, check_shape

_OBJECTIVES = {
    *(
        "f",
        "y",
        "obj",
        "objs",
        "objv",
        "popobj",
        "objective",
        "objectives",
        "objectivevalues",
        "fun",
    ),
    *(
        "fval",
        "fvals",
        "fitness",
        "values",
        "costs",
        "front",
        "fronts",
        "pf",
        "paretofront",
        "pareto",
    ),
}
_MARKS = (Role.VIOLATION, Role.GOOD_FLAG, Role.BAD_FLAG, Role.STATE)
_PICKLED = "it holds pickled objects, which are never opened; save np.array(points, dtype=float)"
_OBJECTS = (
    "it holds MATLAB objects, such as PlatEMO's solutions, which only MATLAB can open; "
    "there, do: F = result{end}.objs; save('front.mat', 'F')"
)


def chosen_part(
    names: Collection[str], wanted: str | None, notes: list[str], kind: str = "array"
) -> str:
    """The one that was asked for, or the only one, or the one plainly named as objectives."""
    if wanted is not None:
        if wanted not in names:
            raise FileError(str(unknown(kind, wanted, names)))
        return wanted
    plain = [n for n in names if words_of(n.rpartition(".")[2]).replace(" ", "") in _OBJECTIVES]
    if len(found := plain or list(names)) > 1:
        listed = ", ".join(map(repr, found[:12]))
        raise FileError(f"it holds the {kind}s {listed}; choose one with --{kind} NAME")
    notes += [f"took the {kind} {found[0]!r}"] * (len(names) > 1)
    return found[0]


def is_mark(name: str) -> bool:
    """Whether an array of this name tells which rows of another count."""
    return role_of(name.rpartition(".")[2]) in _MARKS


def is_for_variables(name: str) -> bool:
    stem = words_of(name.rpartition(".")[2]).removeprefix("pop ")
    return role_of(f"{stem} 1") is Role.VARIABLE


def doubt_variables(table: Table, name: str) -> None:
    if is_for_variables(name):
        table.column_doubts.append(f"its only matrix is {name!r}, which is a name for variables")


def _column(name: str | None, cells: Any) -> Column:
    if cells.dtype.kind in "cVO" or cells.ndim != 1:
        return Column(name, cells, fault=f"values of type {cells.dtype} are not real numbers")
    cells = cells.astype(cells.dtype.newbyteorder("="), copy=False)
    return Column(
        name, cells, cells.astype(float, copy=False) if cells.dtype.kind in "iuf" else None
    )


def _is_table(array: Any) -> bool:
    return bool(array.dtype.names and array.ndim == 1) or (
        array.ndim in (2, 3) and array.dtype.kind in "iufc"
    )


def array_table(array: Any) -> Table:
    if array.dtype.names and array.ndim == 1:
        return Table([_column(name, array[name]) for name in array.dtype.names], len(array))
    if array.ndim not in (2, 3):
        raise FileError(
            f"an array of shape {array.shape}; save points as rows, objectives as columns"
        )
    check_shape(math.prod(array.shape[:-1]), array.shape[-1])
    rows = array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
    table = Table([_column(None, column) for column in rows.T], len(rows))
    if array.ndim == 3 and len(rows):
        table.set_starts = list(range(0, len(rows), array.shape[1]))
    if 1 < len(rows) < rows.shape[1] / 3:
        table.column_doubts.append(
            f"its {len(rows)} rows were taken as points, but may be the objectives"
        )
    return table


def _named_arrays(arrays: dict[str, Any], wanted: str | None) -> Table:
    vectors = {
        n: a.ravel()
        for n, a in arrays.items()
        if not a.dtype.names and a.size > 1 and a.size in a.shape
    }
    tables = [n for n, a in arrays.items() if _is_table(a) and a.size != 1]
    matrices = [name for name in tables if name not in vectors]
    lengths = {len(vector) for vector in vectors.values()}
    if (
        wanted is None
        and all(map(is_for_variables, matrices))
        and len(vectors) > 1
        and len(lengths) == 1
    ):
        return Table([_column(*pair) for pair in vectors.items()], lengths.pop())
    if not tables:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in list(arrays.items())[:12])
        raise FileError(f"it holds no matrix of numbers{', only ' * bool(shapes)}{shapes}")
    notes: list[str] = []
    name = chosen_part(tables if wanted else matrices or tables, wanted, notes)
    table = array_table(arrays[name])
    beside = {n: vector for n, vector in vectors.items() if len(vector) == table.rows and n != name}
    table.columns += [_column(n, vector) for n, vector in beside.items() if is_mark(n)]
    if wanted is None:
        doubt_variables(table, name)
    table.notes += notes
    return table


def _loaded(stream: Stream) -> Any:
    try:
        return np.lib.format.read_array(stream, allow_pickle=False)
    except Exception as error:  # a damaged header can fail in the tokenizer, or ask for all memory
        cause = _PICKLED if "allow_pickle" in str(error) else error
        raise FileError(f"not a readable array of numbers ({cause})") from None


def read_npy(stream: Stream) -> Table:
    return array_table(_loaded(stream))


def read_npz(archive: zipfile.ZipFile, names: list[str], wanted: str | None) -> Table:
    arrays, faults = {}, []
    for name in names:
        try:
            with archive.open(name) as member:
                arrays[name.removesuffix(".npy")] = _loaded(member)
        except (FileError, *DAMAGE) as error:
            faults.append(FileError(f"in {name.removesuffix('.npy')!r}, {error}"))
    every = [name.removesuffix(".npy") for name in names]
    if faults and chosen_part(every, wanted, []) not in arrays:
        raise faults[0]
    return _named_arrays(arrays, wanted)


def _within(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A variable's arrays, with those in its fields and cells. An object comes as None."""
    if type(value).__name__ in ("MatlabOpaque", "MatlabObject"):
        yield name, None
    elif isinstance(value, np.ndarray) and value.dtype.names:
        for place, entry in enumerate(value.flat, 1):
            for field in value.dtype.names:
                yield from _within(f"{name}{f'({place})' * (value.size > 1)}.{field}", entry[field])
    elif isinstance(value, np.ndarray) and value.dtype.kind == "O":
        for place, entry in enumerate(value.flat, 1):
            yield from _within(f"{name}{{{place}}}", entry)
    elif isinstance(value, np.ndarray):
        yield (
            name,
            np.moveaxis(value, 2, 0) if value.ndim == 3 else value,
        )  # MATLAB's pages are last


def read_mat(stream: Stream, wanted: str | None) -> Table:
    from scipy.io import loadmat, whosmat

    try:
        with without_others_warnings():
            try:
                shapes = [shape for _, shape, _ in whosmat(stream)]
            except TypeError:  # it cannot list objects
                shapes = []
            check_size(sum(8 * math.prod(shape) for shape in shapes))
            stream.seek(0)
            variables = loadmat(stream)
    except (FileError, MemoryError):
        raise
    except Exception as error:
        raise FileError(f"the MATLAB file is damaged or cut short ({error})") from None
    found = dict(
        pair
        for name in variables
        if not name.startswith("__")
        for pair in _within(name, variables[name])
    )
    arrays = {name: array for name, array in found.items() if array is not None}
    has_objects = len(arrays) < len(found) or "__function_workspace__" in variables
    if (
        has_objects
        and wanted is None
        and not any(words_of(n).replace(" ", "") in _OBJECTIVES for n in arrays)
    ):
        raise FileError(_OBJECTS)
    return _named_arrays(arrays, wanted)
