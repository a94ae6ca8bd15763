"""What every actor answers first."""

import os
import sys
from typing import Any

from hvdist.actors.identity import identity


class Actor:
    def hello(self, expected: str, setup: Any) -> tuple[str, int, str]:
        """This worker's hvdist, process and node. Set-up is here so that its errors are plain."""
        os.environ["HVDIST_QUIET"] = "1"
        if identity() == expected:
            self.set_up(setup)
        return identity(), os.getpid(), sys.modules["ray"].get_runtime_context().get_node_id()

    def set_up(self, setup: Any) -> None:
        pass
