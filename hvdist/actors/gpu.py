"""The GPU actor. Ray shows it one device, and runs as many calls at once as it has streams."""

from typing import Any

from hvdist.actors.base import Actor
from hvdist.gpu.device import Device
from hvdist.work.crew import Done
from hvdist.work.sources import MadeSets
from hvdist.work.tasks import Rows


class GpuActor(Actor):
    def set_up(self, setup: None) -> None:
        self._device = Device(0)

    def call(self, method: str, *arguments: Any) -> tuple[Any, MadeSets | None]:
        """A method of `Device`. Limit sets come apart, since the driver only passes them on."""
        answer, sets = getattr(self._device, method)(*arguments), None
        if isinstance(answer, Done) and answer.rest and isinstance(last := answer.rest[-1], Rows):
            sets, answer.rest[-1] = last.sets, last._replace(sets=last.sets is not None or None)
        return answer, sets
