"""Keeping a second process out of a folder of results."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def owning(folder: Path) -> Iterator[None]:
    """Make the folder and hold it. The system drops the lock however its process ends."""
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
