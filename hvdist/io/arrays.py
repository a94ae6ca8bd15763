"""Reading NumPy's and MATLAB's arrays as tables, and choosing among those of one file."""

import io
import math
import re
import shlex
import zipfile
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from hvdist.errors import unknown
from hvdist.helper_processes import isolated
from hvdist.io.cells import text_column
from hvdist.io.column_roles import MARK_ROLES, Role, role_of, words_of
from hvdist.io.declaration import DECLARATION_START, Declaration
from hvdist.io.reading_log import ReadingLog
from hvdist.io.streams import FileError, Stream, as_file_error, check_size
from hvdist.io.table import MAX_COLUMNS, Column, Table, check_shape

_OBJECTIVES = re.compile(
    "f|y|(?:pop ?)?obj[sv]?|objective(?:s| ?values)?|fun|fvals?|fitness|values|costs|fronts?|pf"
    "|pareto(?: ?front)?"
)
LONGEST_DECLARATION = 2**24  # bytes, which hold the names of as many columns as a table can have
_PICKLED = "it holds pickled objects, which are never opened; save np.array(points, dtype=float)"
_OBJECTS = (
    "it holds MATLAB objects, such as PlatEMO's solutions, which only MATLAB can open; "
    "there, do: F = result{end}.objs; save('front.mat', 'F')"
)


def _words(name: str) -> str:
    return words_of(name.rpartition(".")[2])


def names_a_mark(name: str) -> bool:
    """Whether an array of this name tells which rows of another count."""
    return role_of(_words(name)) in MARK_ROLES


def is_for_variables(name: str) -> bool:
    return role_of(f"{_words(name).removeprefix('pop ')} 1") is Role.VARIABLE


def chosen_part(
    names: Collection[str], log: ReadingLog, kind: str = "array", others: Collection[str] = ()
) -> str:
    """The array or sheet to read: the one asked for, the only one, or one named as objectives.

    `others` are lists of numbers beside them, which could be further objectives.
    """
    if (wanted := log.options.array) is not None:
        if wanted not in names:
            raise FileError(str(unknown(kind, wanted, names)))
        return wanted
    found = [name for name in names if _OBJECTIVES.fullmatch(_words(name))] or list(names)
    if found[1:]:
        listed = ", ".join(map(repr, found[:12]))
        raise FileError(f"it holds the {kind}s {listed}; choose one with --{kind} NAME")
    taken, flag = f"took the {kind} {found[0]!r}", f"--{kind} {shlex.quote(found[0])}"
    rest = [name for name in (*names, *others) if name != found[0]]
    if is_for_variables(found[0]):
        log.guess(f"{taken}, though that is a name for variables", flag)
    elif unexplained := [
        name for name in rest if not (is_for_variables(name) or names_a_mark(name))
    ]:
        rivals = [f"--{kind} {shlex.quote(name)}" for name in unexplained if name in names]
        left = ", ".join(map(repr, unexplained[:12]))
        log.guess(f"{taken}, and left out {left}", flag, " or ".join(rivals[:12]))
    elif rest:
        log.notes.append(taken)
    return found[0]


def _column(name: str | None, cells: Any) -> Column:
    if cells.dtype.kind in "cVO" or cells.ndim != 1:
        return Column(name, cells, fault=f"values of type {cells.dtype} are not real numbers")
    if cells.dtype.kind in "US":
        return text_column(name, cells.astype(str).tolist())
    cells = cells.astype(cells.dtype.newbyteorder("="), copy=False)
    if cells.dtype.kind == "m":
        return Column(name, cells, cells / np.timedelta64(1, "s"), is_doubtful=True)
    numbers = cells.astype(float, copy=False) if cells.dtype.kind in "iuf" else None
    return Column(name, cells, numbers)


def with_marks(table: Table, marks: list[Column]) -> Table:
    """Add columns such as `CV` to a matrix. The matrix then holds the objectives and nothing
    else."""
    if marks and not any(table.names):
        table.declared = list(range(len(table.columns)))
    return replace(table, columns=table.columns + marks)


def _is_table(array: Any) -> bool:
    is_matrix = array.ndim in (2, 3) and array.dtype.kind in "iufc"
    return array.size != 1 and (is_matrix or bool(array.dtype.names and array.ndim == 1))


def _array_table(array: Any, log: ReadingLog) -> Table:
    if array.dtype.names and array.ndim == 1:
        return Table([_column(name, array[name]) for name in array.dtype.names], len(array))
    if array.ndim not in (2, 3):
        raise FileError(f"an array of shape {array.shape}; save a matrix with a row for each point")
    array = array.swapaxes(-1, -2) if log.options.transpose else array
    if array.shape[-1] > MAX_COLUMNS:
        raise FileError(f"an array of shape {array.shape}; if a column is a point, add --transpose")
    check_shape(math.prod(array.shape[:-1]), array.shape[-1])
    rows = array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
    starts = list(range(0, len(rows), array.shape[-2])) if len(rows) else [0]
    columns = [_column(None, column) for column in rows.T]
    return Table(columns, len(rows), starts, is_transposed=log.options.transpose)


def _named_arrays(arrays: dict[str, Any], log: ReadingLog) -> Table:
    wanted, plain = log.options.array, {n: a for n, a in arrays.items() if not a.dtype.names}
    vectors = {n: a.ravel() for n, a in plain.items() if a.size > 1 and a.size in a.shape}
    tables = [name for name, array in arrays.items() if _is_table(array)]
    matrices = [name for name in tables if name not in vectors]
    lengths = {len(vector) for vector in vectors.values()}
    if not wanted and all(map(is_for_variables, matrices)) and len(vectors) > len(lengths) == 1:
        return Table([_column(*pair) for pair in vectors.items()], lengths.pop())
    if not tables:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in list(arrays.items())[:12])
        raise FileError("it holds no matrix of numbers" + (f", only {shapes}" if shapes else ""))
    sizes = {size for name in matrices for size in arrays[name].shape[:1]}
    others = [n for n, v in vectors.items() if len(v) in sizes and v.dtype.kind in "iuf"]
    name = chosen_part(tables if wanted else matrices or tables, log, others=others)
    table = _array_table(arrays[name], log)
    beside = (n for n in vectors if names_a_mark(n) and n != name and len(vectors[n]) == table.rows)
    marks = [_column(n.rpartition(".")[2], vectors[n]) for n in beside]
    return with_marks(table, marks)


def _loaded(stream: Stream) -> Any:
    try:
        return np.lib.format.read_array(stream, allow_pickle=False)
    except Exception as error:  # a damaged header can fail in the tokenizer, or ask for all memory
        cause = _PICKLED if "allow_pickle" in str(error) else error
        raise FileError(f"not a readable array of numbers ({cause})") from None


def read_npy(stream: Stream, log: ReadingLog) -> Table:
    table = _array_table(_loaded(stream), log)
    after = stream.read(LONGEST_DECLARATION).decode("latin-1")
    if after.startswith(DECLARATION_START) and not table.is_transposed:
        Declaration.parse(after).apply(table, log.options.columns is not None)
    return table


def read_npz(archive: zipfile.ZipFile, members: list[str], log: ReadingLog) -> Table:
    names, arrays, faults = [member.removesuffix(".npy") for member in members], {}, []
    for name, member in zip(names, members, strict=True):
        try:
            with as_file_error("array"), archive.open(member) as stream:
                arrays[name] = _loaded(stream)
        except FileError as error:
            faults.append(FileError(f"in {name!r}, {error}"))
    if faults and chosen_part(names, ReadingLog(log.options)) not in arrays:
        raise faults[0]
    return _named_arrays(arrays, log)


def _within(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays in a MATLAB variable, its fields and its cells. An object is yielded as None."""
    if type(value).__name__ in ("MatlabOpaque", "MatlabObject") or name == "__function_workspace__":
        yield name, None
    elif isinstance(value, np.ndarray) and value.dtype.names:
        for (place, entry), field in product(enumerate(value.flat, 1), value.dtype.names):
            element = f"{name}({place})" if value.size > 1 else name
            yield from _within(f"{element}.{field}", entry[field])
    elif isinstance(value, np.ndarray) and value.dtype.kind == "O":
        for place, entry in enumerate(value.flat, 1):
            yield from _within(f"{name}{{{place}}}", entry)
    elif isinstance(value, np.ndarray):  # MATLAB's pages are its last dimension
        yield name, np.moveaxis(value, 2, 0) if value.ndim == 3 else value


def _variables_of(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    with suppress(TypeError):  # it cannot list objects
        check_size(sum(8 * math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(data))))
    return dict(pair for each in loadmat(io.BytesIO(data)).items() for pair in _within(*each))


def read_mat(stream: Stream, log: ReadingLog) -> Table:
    found = isolated(_variables_of, stream.read())  # a damaged file can crash SciPy
    arrays = {name: array for name, array in found.items() if array is not None}
    is_named = log.options.array or any(_OBJECTIVES.fullmatch(words_of(n)) for n in arrays)
    if len(arrays) < len(found) and not is_named:
        raise FileError(_OBJECTS)
    return _named_arrays(arrays, log)
