"""Reading NumPy's and MATLAB's arrays as tables, and choosing among those of one file."""

import io
import math
import re
import zipfile
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from hvdist.errors import unknown
from hvdist.io.declaration import DECLARATION_START, Declaration
from hvdist.io.options import FileError, Reading, ReadOptions
from hvdist.io.rows import may_mark_rows
from hvdist.io.streams import Stream, as_file_error, check_size
from hvdist.io.table import MAX_COLUMNS, Column, Table, as_arrow, check_shape, words_of
from hvdist.runtime.processes import call_isolated

_OBJECTIVES = re.compile(
    "f|y|(?:pop ?)?obj[sv]?|objective(?:s| ?values)?|fun|fvals?|fitness|values|costs|fronts?|pf"
    "|pareto(?: ?front)?"
)
_VARIABLES = re.compile("(?:pop ?)?(?:x|vars?|variables?|dv|decs?|decisions?|params?|parameters?)")
MOST_PARTS = 4  # that a refusal offers, each of which is tried
LONGEST_DECLARATION = 2**24  # bytes, which hold the names of as many columns as a table can have
_PICKLED = "it holds pickled objects, which are never opened; save np.array(points, dtype=float)"
_OBJECTS = (
    "it holds MATLAB objects, such as PlatEMO's solutions, which only MATLAB can open; "
    "there, do: F = result{end}.objs; save('front.mat', 'F')"
)


def _words(name: str) -> str:
    return words_of(name.rpartition(".")[2])


def is_for_marks(name: str) -> bool:
    """Whether an array of this name, such as CV or G, may tell which rows of another count."""
    return any(may_mark_rows(Column(_words(name) + end, None)) for end in ("", " 1"))


def is_for_variables(name: str) -> bool:
    return _VARIABLES.fullmatch(_words(name)) is not None


def choose_part(
    names: Collection[str], options: ReadOptions, kind: str = "array", others: Collection[str] = ()
) -> str:
    """The array or sheet to read: the one asked for, the only one, or F beside X.

    `others` are lists of numbers beside them, which could be further objectives.
    """
    if options.array is not None:
        if options.array not in names:
            raise FileError(str(unknown(kind, options.array, names)))
        return options.array
    if not names:
        raise FileError("it holds no matrix of numbers")
    every = [*names, *others]
    rivals = [name for name in every if not (is_for_variables(name) or is_for_marks(name))]
    if len(rivals) == 1 and rivals[0] in names:
        return rivals[0]
    likeliest = sorted(names, key=lambda name: not _OBJECTIVES.fullmatch(_words(name)))
    readings = [Reading(f"{name!r} has the points", array=name) for name in likeliest[:MOST_PARTS]]
    raise FileError(f"it holds the {kind}s {', '.join(map(repr, every[:12]))}", *readings)


def _column(name: str | None, cells: Any) -> Column:
    if cells.dtype.kind == "c":
        raise FileError(f"values of type {cells.dtype} are not real numbers")
    if cells.dtype.kind in "USVO" or cells.ndim != 1:
        return Column(
            name,
            as_arrow(
                [c.decode("latin-1") if isinstance(c, bytes) else str(c) for c in cells.tolist()]
            ),
        )
    return Column(name, as_arrow(cells.astype(float) if cells.dtype.kind == "f" else cells))


def add_marks(table: Table, marks: list[Column]) -> None:
    """Add columns such as CV to a matrix, which then holds the objectives and nothing else."""
    if marks and not any(table.names):
        table.declared = list(range(len(table.columns)))
    table.columns += marks


def _is_table(array: Any) -> bool:
    is_matrix = array.ndim in (2, 3) and array.dtype.kind in "iufc"
    return array.size != 1 and (is_matrix or bool(array.dtype.names and array.ndim == 1))


def _array_table(array: Any, options: ReadOptions) -> Table:
    if array.dtype.names and array.ndim == 1:
        return Table([_column(name, array[name]) for name in array.dtype.names], len(array))
    if array.ndim not in (2, 3):
        raise FileError(f"an array of shape {array.shape}; save a matrix with a row for each point")
    array = array.swapaxes(-1, -2) if options.transpose else array
    if array.shape[-1] > MAX_COLUMNS:
        turned = Reading("each column is a point", transpose=True)
        raise FileError(f"an array of shape {array.shape}", turned)
    check_shape(math.prod(array.shape[:-1]), array.shape[-1])
    rows = array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
    starts = list(range(0, len(rows), array.shape[-2])) if len(rows) else [0]
    columns = [_column(None, column) for column in rows.T]
    return Table(columns, len(rows), starts, is_transposed=bool(options.transpose))


def _named_arrays(arrays: dict[str, Any], options: ReadOptions) -> Table:
    plain = {name: array for name, array in arrays.items() if not array.dtype.names}
    vectors = {n: a.ravel() for n, a in plain.items() if a.size > 1 and a.size in a.shape}
    tables = [name for name, array in arrays.items() if _is_table(array)]
    matrices = [name for name in tables if name not in vectors]
    lengths = {len(vector) for vector in vectors.values()}
    is_of_columns = sum(not is_for_marks(name) for name in vectors) > len(lengths) == 1
    if is_of_columns and all(map(is_for_variables, matrices)) and not options.array:
        return Table([_column(*pair) for pair in vectors.items()], lengths.pop())
    if not tables:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in list(arrays.items())[:12])
        raise FileError("it holds no matrix of numbers" + (f", only {shapes}" if shapes else ""))
    sizes = {len(arrays[name]) for name in matrices}
    others = [n for n, v in vectors.items() if len(v) in sizes and v.dtype.kind in "iuf"]
    chosen = choose_part(tables if options.array else matrices or tables, options, others=others)
    table, marks = _array_table(arrays[chosen], options), []
    for name, array in plain.items():
        array = vectors.get(name, array)
        if is_for_marks(name) and name != chosen and array.shape[:1] == (table.rows,):
            parts = array.reshape(table.rows, -1).T
            own = name.rpartition(".")[2]
            is_one = len(parts) == 1 and may_mark_rows(Column(own, None))
            marks += [_column(own if is_one else f"{own}{k}", p) for k, p in enumerate(parts, 1)]
    add_marks(table, marks)
    return table


def _loaded(stream: Stream) -> Any:
    try:
        return np.lib.format.read_array(stream, allow_pickle=False)
    except Exception as error:  # a damaged header can fail in the tokenizer, or ask for all memory
        cause = _PICKLED if "allow_pickle" in str(error) else error
        raise FileError(f"not a readable array of numbers ({cause})") from None


def read_npy(stream: Stream, options: ReadOptions) -> Table:
    table = _array_table(_loaded(stream), options)
    after = stream.read(LONGEST_DECLARATION).decode("latin-1")
    if after.startswith(DECLARATION_START) and not table.is_transposed:
        Declaration.parse(after).apply(table)
    return table


def read_npz(archive: zipfile.ZipFile, members: list[str], options: ReadOptions) -> Table:
    names, arrays, faults = [member.removesuffix(".npy") for member in members], {}, []
    for name, member in zip(names, members, strict=True):
        try:
            with as_file_error("array"), archive.open(member) as stream:
                arrays[name] = _loaded(stream)
        except FileError as error:
            faults.append(FileError(f"in {name!r}, {error}"))
    wanted = (
        [options.array] if options.array else [n for n in names if _OBJECTIVES.fullmatch(_words(n))]
    )
    if faults and not (wanted and set(wanted) <= set(arrays)):
        raise faults[0]
    return _named_arrays(arrays, options)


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
    elif hasattr(value, "toarray"):  # a sparse matrix
        check_size(8 * math.prod(value.shape))
        yield name, value.toarray()
    elif isinstance(value, np.ndarray):  # MATLAB's pages are its last dimension
        yield name, np.moveaxis(value, 2, 0) if value.ndim == 3 else value


def _variables_of(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    with suppress(TypeError):  # it cannot list objects
        check_size(sum(8 * math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(data))))
    return dict(pair for each in loadmat(io.BytesIO(data)).items() for pair in _within(*each))


def read_mat(stream: Stream, options: ReadOptions) -> Table:
    found = call_isolated(_variables_of, stream.read())  # a damaged file can crash SciPy
    arrays = {name: array for name, array in found.items() if array is not None}
    is_named = options.array or any(_OBJECTIVES.fullmatch(words_of(n)) for n in arrays)
    if len(arrays) < len(found) and not is_named:
        raise FileError(_OBJECTS)
    return _named_arrays(arrays, options)
