"""What every actor answers first."""

import os
from typing import Any

from hvdist.actors.identity import identity


class Actor:
    def hello(self, expected: str, setup: Any) -> tuple[str, int, str | None]:
        """This worker's hvdist, process and GPUs. Set-up is here so that its errors are plain."""
        os.environ["HVDIST_QUIET"] = "1"
        if identity() == expected:
            self.set_up(setup)
        return identity(), os.getpid(), os.environ.get("CUDA_VISIBLE_DEVICES")

    def set_up(self, setup: Any) -> None:
        pass
