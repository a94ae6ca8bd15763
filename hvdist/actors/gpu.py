"""The GPU actor. Ray shows it one device, and runs as many calls at once as it has streams."""

from typing import Any

from hvdist.actors.base import Actor
from hvdist.gpu.device import Device
from hvdist.work.sources import MadeLimitSets
from hvdist.work.tasks import Rows


class GpuActor(Actor):
    def set_up(self, setup: None) -> None:
        self._device = Device(0)

    def call(self, method: str, *arguments: Any) -> tuple[Any, MadeLimitSets | None]:
        """Call a method of `Device`. Limit sets are a second result, which the driver passes on."""
        answer = getattr(self._device, method)(*arguments)
        return (
            (answer._replace(sets=None), answer.sets)
            if isinstance(answer, Rows)
            else (answer, None)
        )
