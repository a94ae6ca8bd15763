"""A pool's members, and their replies or deaths."""

import re
import time
from typing import Any, NamedTuple

import ray

# Some versions of Ray have no class for it.
_MEMORY_WORDS = re.compile("running low on memory|memory pressure|Ray OOM killer", re.IGNORECASE)


def is_for_memory(death: BaseException | None) -> bool:
    """Whether Ray ended an actor because its node was running out of memory."""
    is_said = isinstance(death, ray.exceptions.RayActorError) and _MEMORY_WORDS.search(str(death))
    return bool(is_said) or isinstance(death, ray.exceptions.OutOfMemoryError)


class PoolMember:
    def __init__(self, uses_callers_core: bool, node: str | None = None) -> None:
        self.uses_callers_core = uses_callers_core  # it works on a core of the caller's own
        self.actor: Any = None
        self.pid: int | None = None  # known once it has shaken hands
        self.node = node  # likewise, unless it was sent to one
        self.used = time.monotonic()


class Reply(NamedTuple):
    pool: Any
    member: PoolMember
    tag: Any
    value: Any = None
    error: BaseException | None = None
    lost: bool = False  # the error is the loss of an actor or of its data, not a fault in the call
    attachment: Any = None  # a reference to the second of two results
    with_host: bool = False  # its whole host was lost, so the call is not to blame

    @property
    def death(self) -> str:
        """What befell its worker, in words."""
        return "was killed for lack of memory" if is_for_memory(self.error) else "died"
