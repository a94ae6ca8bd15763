"""Writing safely: files that a crash or a full disk leaves whole, and folders with one writer."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

# Seconds; under two in all, as a reader holds a file briefly.
RETRY_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0)


def _replace(source: Path, target: Path) -> None:
    """Retry, since Windows refuses while a reader or a virus scanner has the target open."""
    for pause in RETRY_PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    return os.replace(source, target)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` once it is completely on disk."""
    # The leading dot hides an unfinished file from Parquet readers that scan a folder.
    unfinished = path.with_name(f".{path.name}.{os.getpid()}-{threading.get_ident()}.tmp")
    try:
        with open(unfinished, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(unfinished, path)
    except BaseException as error:
        unfinished.unlink(missing_ok=True)
        if isinstance(error, OSError):
            error.filename = str(path)
        raise


def write_whole(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)


@contextmanager
def owning(folder: Path) -> Iterator[None]:
    """Make a folder, and keep other processes out. The system drops the lock however this one
    ends."""
    import filelock

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise ValueError(f"{folder} cannot be used as a folder: {error.strerror}") from None
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(f"{folder} is in use by another hvdist process") from None
    try:
        yield
    finally:
        lock.release()
