"""Converting other libraries' frames, arrays and tensors, and Python's containers, to floats."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hvdist.errors import warn
from hvdist.inputs.arrays import MAX_POINTS, Floats
from hvdist.inputs.names import is_xarray, match_names, names_of, objectives_last

_FLOAT = np.dtype(np.float64)


def _of_columns(name: str, values: Any, names: list[Any]) -> Floats:
    pairs = values.items() if hasattr(values, "items") else ((n, values[n]) for n in names)
    columns = [as_floats(f"the column {label!r} of {name}", column) for label, column in pairs]
    if len({column.shape for column in columns}) > 1:
        raise ValueError(f"the columns of {name} differ in length")
    return np.stack(columns, axis=-1) if columns else np.empty(0)


def _of_records(name: str, records: Any, names: list[Any]) -> Floats:
    rows = []
    for number, record in enumerate(records):
        row = as_points(name, record)
        own = names_of(record) or names
        if row.shape[-1:] != (len(names),):
            raise ValueError(f"row {number} of {name} has other objectives than the first, {names}")
        rows.append(
            row if own == names else row[..., match_names(f"row {number} of {name}", own, names)]
        )
    return np.array(rows)


def _on_the_host(values: Any) -> Any:
    """Convert PyTorch's tensors. NumPy takes none that has a gradient, is on a GPU or bfloat16."""
    if hasattr(type(values), "detach"):
        tensor = values.detach().cpu()
        return tensor.double() if tensor.is_floating_point() else tensor
    return [_on_the_host(v) for v in values] if isinstance(values, list | tuple) else values


def _as_array(values: Any) -> Any:
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float), np.nan)
    try:
        return np.asarray(values)
    except (RuntimeError, TypeError):
        return np.asarray(_on_the_host(values))


def as_floats(name: str, values: Any) -> Floats:
    """A contiguous float64 array, which may be the caller's own and so is never written to."""
    if type(values) is np.ndarray and values.dtype is _FLOAT and values.flags.c_contiguous:
        return values
    try:
        array = _as_array(values)
        if array.ndim and len(array) > MAX_POINTS:
            raise ValueError(f"{len(array):,} rows are over the limit of {MAX_POINTS:,}")
        kind = array.dtype.kind
        if kind in "UST" or (kind == "O" and any(isinstance(v, str | bytes) for v in array.flat)):
            raise ValueError("text")
        if kind not in "biufO" and not np.can_cast(array.dtype, _FLOAT):  # bfloat16 can be
            raise ValueError(f"type {array.dtype}")
        return np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        cause = "rows of different lengths" if "inhomogeneous" in str(error) else error
        raise ValueError(f"{name} cannot be read as real numbers: {cause}") from None


def as_points(name: str, values: Any) -> Floats:
    """`as_floats` for points, whose columns come in the order of `names_of`."""
    if type(values) is np.ndarray and not values.dtype.names:
        return as_floats(name, values)
    if is_xarray(values):
        return as_floats(name, objectives_last(values))
    if isinstance(values, set | frozenset) and all(isinstance(row, tuple) for row in values):
        return as_floats(name, sorted(values))
    if (names := names_of(values)) is None:
        return as_floats(name, values)
    if hasattr(values, "_fields"):
        return _of_columns(name, values._asdict(), names)
    if isinstance(values, list | tuple):
        return _of_records(name, values, names)
    # Only pandas is safely converted whole: Polars would turn dates into numbers.
    if hasattr(values, "iloc") and (array := np.asarray(values)).dtype.kind in "biuf":
        return as_floats(name, array)
    points = _of_columns(name, values, names)
    if isinstance(values, dict) and points.ndim == 2 and 1 < len(points) < len(names):
        warn(f"the keys of {name} were taken as objectives; if they name points, give the values")
    return points


def as_named_points(name: str, values: Any, names: list[Any] | None) -> Floats:
    """`as_points` with the columns in the order of `names`, if the values have names too."""
    if names is None and isinstance(values, Mapping):
        raise ValueError(f"{name} is a dict, but the problem has no names to match its keys to")
    if names is None or (own := names_of(values)) is None:
        return as_floats(name, values)
    places = match_names(name, own, names, may_have_more=True)
    if isinstance(values, Mapping) or (len(places) < len(own) and hasattr(values, "keys")):
        wanted = {own[place]: values[own[place]] for place in places}  # others may be no numbers
        return _of_columns(name, wanted, names)
    return np.ascontiguousarray(as_points(name, values)[..., places])
