"""Telling whether two processes run the same hvdist."""

import hashlib
from functools import cache
from pathlib import Path

import hvdist
from hvdist.errors import ClusterError


@cache
def identity() -> str:
    """The version, and a hash of the source: installs from git share a version number."""
    digest, root = hashlib.sha256(), Path(hvdist.__file__).parent
    for file in sorted([*root.rglob("*.py"), *root.rglob("*.cu")]):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{hvdist.__version__} ({digest.hexdigest()[:8]})"


def other_version(who: str, found: str) -> ClusterError:
    return ClusterError(
        f"{who} has an hvdist {found}, but this process has {identity()}; install the same on all"
    )
