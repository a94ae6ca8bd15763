"""The base class of hvdist's actors, and telling whether two processes run the same hvdist."""

import os
import sys
from functools import cache
from typing import Any

import hvdist
from hvdist.errors import ClusterError, cause_of
from hvdist.runtime.sources import hash_sources


@cache
def identity() -> str:
    """The version, and a hash of the source: installs from git share a version number."""
    if (digest := hash_sources("**/*.py", "**/*.cu*")) is None:
        raise ClusterError("hvdist's files have changed under this process; start it again")
    return f"{hvdist.__version__} ({digest[:8]})"


def other_version(who: str, found: str) -> ClusterError:
    return ClusterError(
        f"{who} has an hvdist {found}, but this process has {identity()}; install the same on "
        f"all, and start this process again if hvdist was upgraded under it"
    )


class Actor:
    def handshake(self, expected: str, setup: Any) -> tuple[str, int, str, str | None]:
        """Set up, and return this worker's hvdist, process and node, and any fault in setting
        up."""
        os.environ["HVDIST_QUIET"] = "1"
        node = sys.modules["ray"].get_runtime_context().get_node_id()
        fault = None
        try:
            if identity() == expected:
                self.set_up(setup)
        except (Exception, SystemExit) as error:
            fault = cause_of(error)
        return identity(), os.getpid(), node, fault

    def set_up(self, setup: Any) -> None:
        pass
