"""A hash of hvdist's source that stands for the code which this process runs.

The files may be upgraded under a running process, which then has some of each version. So there is
no hash of files that have changed since hvdist was imported.
"""

import hashlib
import time
from pathlib import Path

import hvdist

PACKAGE = Path(hvdist.__file__).parent


def hash_sources(*patterns: str) -> str | None:
    """Of the package's files that match, or None if one has changed or they are in an archive."""
    paths = sorted(path for pattern in patterns for path in PACKAGE.glob(pattern))
    digest = hashlib.sha256()
    for path in paths:
        try:
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
            changed_at = _changed_at(path)
        except FileNotFoundError:  # an installer is at work
            return None
        # A time that is still to come is from the clock of another machine.
        if hvdist._imported_at < changed_at <= time.time():  # noqa: SLF001
            return None
    return digest.hexdigest() if paths else None


def _changed_at(path: Path) -> float:
    """An installer may keep a file's own time of modification, and Windows has only that."""
    status = path.stat()
    return max(status.st_mtime, status.st_ctime)
