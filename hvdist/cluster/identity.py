"""Telling whether two processes run the same hvdist."""

import hashlib
from functools import cache
from pathlib import Path

import hvdist


@cache
def identity() -> str:
    """The version, and a hash of the source: installs from git share a version number."""
    digest, root = hashlib.sha256(), Path(hvdist.__file__).parent
    for file in sorted([*root.rglob("*.py"), *root.rglob("*.cu")]):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{hvdist.__version__} ({digest.hexdigest()[:8]})"
