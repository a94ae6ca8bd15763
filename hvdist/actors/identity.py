"""Telling whether two processes run the same hvdist."""

import hashlib
from functools import cache

import hvdist
from hvdist.errors import ClusterError
from hvdist.loaded_sources import package_sources


@cache
def identity() -> str:
    """The version, and a hash of the source: installs from git share a version number."""
    digest = hashlib.sha256(b"".join(package_sources()).replace(b"\r\n", b"\n"))
    return f"{hvdist.__version__} ({digest.hexdigest()[:8]})"


def other_version(who: str, found: str) -> ClusterError:
    return ClusterError(
        f"{who} has an hvdist {found}, but this process has {identity()}; install the same on "
        f"all, and start this process again if hvdist was upgraded under it"
    )
