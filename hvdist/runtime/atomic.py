"""Writing safely: files that a crash or a full disk leaves whole, and folders with one writer."""

import errno
import glob
import os
import re
import stat
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

# Seconds; under two in all, as a reader holds a file briefly.
RETRY_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0)
# The leading dot hides an unfinished file from Parquet readers that scan a folder.
_UNFINISHED = re.compile(r"\..+\.(?P<process>\d+)-\d+\.tmp")
# What Lustre without flock, NFS without its lock daemon, and some FUSE disks answer.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def _replace(source: Path, target: Path) -> None:
    """Retry, since Windows refuses while a reader or a virus scanner has the target open."""
    for pause in RETRY_PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    return os.replace(source, target)


def _follow_link(path: Path) -> Path:
    return Path(os.path.realpath(path)) if path.is_symlink() else path


def _create_like(path: Path, old: os.stat_result | None) -> BinaryIO:
    """Open a new file, which nobody can read who could not read the `old` one."""
    path.unlink(missing_ok=True)
    mode = 0o666 if old is None else 0o600
    file = open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
    if old is not None:
        mode = stat.S_IMODE(old.st_mode)
        if hasattr(os, "chown"):
            for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
                with suppress(OSError):
                    os.chown(path, owner, group)
        if os.fstat(file.fileno()).st_gid != old.st_gid:
            mode &= ~stat.S_IRWXG
        with suppress(OSError):  # some disks have no modes
            os.chmod(path, mode)
    return file


@contextmanager
def atomic_open(path: Path) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` once it is completely on disk.

    As with a plain `open`, a link is followed, the mode stays, and a read-only file is refused.
    """
    old = path.stat() if path.exists() else None
    if old is not None and not stat.S_ISREG(old.st_mode):  # a pipe or a device must stay one
        with open(path, "wb") as file:
            yield file
        return
    if old is not None and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    target = _follow_link(path)
    unfinished = target.with_name(f".{target.name}.{os.getpid()}-{threading.get_ident()}.tmp")
    try:
        with _create_like(unfinished, old) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(unfinished, target)
    except BaseException as error:
        unfinished.unlink(missing_ok=True)
        if isinstance(error, OSError):
            error.filename = str(path)
        raise


def write_atomically(path: Path, data: bytes) -> None:
    with atomic_open(path) as file:
        file.write(data)


def write_alone(path: Path, data: bytes) -> None:
    """Write a file in a folder that nobody locks, and clear what killed writers of it have left."""
    import psutil

    target = _follow_link(path)
    for unfinished, process in _find_unfinished(target.parent, glob.escape(target.name)):
        if not psutil.pid_exists(process):
            with suppress(OSError):
                unfinished.unlink()
    write_atomically(path, data)


def clear_unfinished(folder: Path, *patterns: str) -> None:
    """Remove what killed writers have left of these files, in a folder that the caller locks."""
    for pattern in patterns:
        below, _, name = pattern.rpartition("/")
        for unfinished, _ in _find_unfinished(folder / below, name):
            unfinished.unlink(missing_ok=True)


def _find_unfinished(folder: Path, pattern: str) -> Iterator[tuple[Path, int]]:
    for path in folder.glob(f".{pattern}.*.tmp"):
        if match := _UNFINISHED.fullmatch(path.name):
            yield path, int(match["process"])


@contextmanager
def lock_folder(folder: Path, name: str = ".lock") -> Iterator[None]:
    """Make a folder, and keep other processes out.

    The system drops the lock however this process ends. On a disk without locks, the lock is a
    file that names its holder, and only the holder's own host can tell that it is stale.
    """
    import filelock

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise ValueError(f"{folder} cannot be used as a folder: {error.strerror}") from None
    lock = filelock.FileLock(folder / name, fallback_to_soft=False)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(f"{folder} is in use by another hvdist process") from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        lock = _lock_by_marker(folder / name)
    try:
        yield
    finally:
        lock.release()


def _lock_by_marker(marker: Path) -> Any:
    import filelock

    with suppress(FileNotFoundError):
        if not marker.stat().st_size:  # the attempt at a real lock has left it
            marker.unlink()
    lock = filelock.SoftFileLock(marker)
    try:
        lock.acquire(timeout=RETRY_PAUSES[-1])  # it needs a second try after a stale marker
    except filelock.Timeout:
        process, host, *_ = [*marker.read_text(errors="replace").split(), "?", "?"]
        raise ValueError(
            f"{marker.parent} is in use by process {process} on {host}. Its disk has no locks, so "
            f"if that process has ended, delete {marker}"
        ) from None
    return lock
