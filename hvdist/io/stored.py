"""Opening what hvdist itself stored, with a check of its format and version."""

import base64
import json
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hvdist.io.streams import FileBytes
from hvdist.io.writing import METADATA_KEY


class DamagedFileError(ValueError):
    """A stored file cannot be read. One from a newer hvdist is not damaged, and is left alone."""


def check_version(path: object, about: Any, kind: str, newest: int) -> dict[str, Any]:
    if not isinstance(about, dict) or about.get("format") != kind or "version" not in about:
        raise DamagedFileError(f"{path}: this is not an hvdist {kind} file")
    if about["version"] > newest:
        raise ValueError(
            f"{path}: {kind} format {about['version']} comes from a newer hvdist; "
            f"this one reads up to {newest}"
        )
    return about


def read_stored_json(path: Path, kind: str, newest: int) -> dict[str, Any]:
    try:
        about = json.loads(path.read_bytes())
    except ValueError as error:
        raise DamagedFileError(f"{path}: the file is damaged or cut short ({error})") from None
    return check_version(path, about, kind, newest)


def others_file_error(path: Path) -> ValueError:
    remedy = "move it, or choose another folder"
    return ValueError(f"{path} would be replaced, but is not as hvdist wrote it; {remedy}")


def refuse_others_json(path: Path, kind: str) -> None:
    """Raise if there is a file that hvdist did not write. One that is only cut short passes."""
    start = json.dumps({"format": kind})[:-1].encode()
    with suppress(FileNotFoundError), open(path, "rb") as file:
        if not start.startswith(file.read(len(start))):
            with suppress(DamagedFileError):  # it may have been indented
                read_stored_json(path, kind, sys.maxsize)
                return
            raise others_file_error(path)


def refuse_others_parquet(path: Path, kind: str, is_expected: bool) -> None:
    """Raise if there is a file that hvdist did not write. Where one of ours `is_expected`, a file
    that is no Parquet at all passes as a damaged one."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        about = json.loads((pq.read_metadata(path).metadata or {}).get(METADATA_KEY, b"{}"))
        is_ours = about.get("format") == kind
    except FileNotFoundError:
        return
    except (pa.ArrowException, OSError, ValueError):
        is_ours = is_expected
    if not is_ours:
        raise others_file_error(path)


def read_stored_parquet(
    path: Path | FileBytes, kind: str, newest: int, columns: Sequence[str] | None = None
) -> tuple[Any, dict[str, Any]]:
    """An Arrow table, of all its columns or of some, and its metadata."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    source = pa.BufferReader(path.read_bytes())
    try:
        file = pq.ParquetFile(source, page_checksum_verification=True)
        about = json.loads((file.metadata.metadata or {}).get(METADATA_KEY, b"null"))
        table = file.read(columns, use_threads=False)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DamagedFileError(f"{path}: the file is damaged or cut short ({error})") from None
    return table, check_version(path, about, kind, newest)


def packed(array: NDArray[Any], dtype: str) -> str:
    """A long array as base64 for JSON: half the size of its digits, and far quicker."""
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def unpacked(text: str, dtype: str) -> NDArray[Any]:
    return np.frombuffer(base64.b64decode(text), dtype).copy()  # Numba wants it writable
