"""What every actor answers first."""

import os
import sys
from typing import Any

from hvdist.actors.identity import identity
from hvdist.errors import cause_of


class Actor:
    def hello(self, expected: str, setup: Any) -> tuple[str, int, str, str | None]:
        """This worker's hvdist, process and node, and why it could not set up, if so."""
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
