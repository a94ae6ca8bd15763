"""The base class of hvdist's actors, with the first call that each of them answers."""

import os
import sys
from typing import Any

from hvdist.actors.identity import identity
from hvdist.errors import cause_of


class Actor:
    def hello(self, expected: str, setup: Any) -> tuple[str, int, str, str | None]:
        """Set up, and return this worker's hvdist, process and node, and any fault in setting
        up."""
        os.environ["HVDIST_QUIET"] = "1"
        node, fault = sys.modules["ray"].get_runtime_context().get_node_id(), None
        try:
            if identity() == expected:
                self.set_up(setup)
        except (Exception, SystemExit) as error:
            fault = cause_of(error)
        return identity(), os.getpid(), node, fault

    def set_up(self, setup: Any) -> None:
        pass
