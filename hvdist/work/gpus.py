"""What is known of GPUs, here or behind Ray actors: their strength, calls and faults."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

COOLDOWN_SECONDS = 12.0  # that a slow GPU gets no work after its last late answer
# A multiprocessor does about the work of so many cores. That is cautious: it is a quarter of the
# instructions that one can issue, and what an H200 did for volumes in the time that it was busy.
CORES_PER_MULTIPROCESSOR = 0.5
# With 1 unit of double precision for every `ratio` of single, the time of a job grows by this for
# each of the ratio. It follows from the share of its instructions that are in double precision.
DOUBLES_IN_VOLUMES, DOUBLES_IN_WALKS = 0.075, 0.01


class Strength(NamedTuple):
    """How many cores a GPU is worth."""

    exact: float
    estimating: float

    @classmethod
    def of(cls, multiprocessors: int, ratio: int) -> "Strength":
        cores = CORES_PER_MULTIPROCESSOR * multiprocessors
        return cls(
            cores / max(1, DOUBLES_IN_VOLUMES * ratio), cores / (1 + DOUBLES_IN_WALKS * ratio)
        )


class GpuActorLostError(Exception):
    """A GPU's actor died. That is no fault of the GPU's, and another takes its place."""


class Gpu:
    """What is known of one GPU, from job to job. `submit` calls a method of its `Device`.

    Calls on different threads share it.
    """

    def __init__(self, label: str, streams: int, submit: Callable[..., Future[Any]]) -> None:
        self.label, self.streams, self._submit = label, streams, submit
        self._lock = threading.RLock()
        self._open: set[Future[Any]] = set()
        self._late: list[Future[Any]] = []
        self._cool_until = 0.0
        self._preparations: dict[tuple[Any, ...], Future[Any]] = {}

    @property
    def idle_streams(self) -> int:
        return self.streams - len(self._open)

    def call(self, method: str, *arguments: Any) -> Future[Any]:
        future = self._submit(method, *arguments)
        self._open.add(future)
        future.add_done_callback(self._open.discard)
        return future

    def cool_down(self, late: Future[Any], now: float) -> None:
        with self._lock:
            self._late.append(late)
            self.is_cooling_down(now)

    def is_cooling_down(self, now: float) -> bool:
        with self._lock:
            if self._late:
                self._cool_until = now + COOLDOWN_SECONDS
                self._late = [future for future in self._late if not future.done()]
            return now < self._cool_until

    def call_once(self, *call: Any) -> Future[Any]:
        """Make the call, unless it is under way or has gone well."""
        with self._lock:
            future = self._preparations.get(call)
            if future is None or (future.done() and future.exception()):
                future = self._preparations[call] = self.call(*call)
            return future


class GpuFaults:
    """The GPUs that one call or run has given up, and the messages about them."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self.given_up: set[Gpu] = set()
        self._tell, self._told = tell, 0
        self._faults: list[str] = []

    def add(self, fault: str) -> None:
        if fault not in self._faults:
            self._faults.append(fault)

    def report(self) -> None:
        """Pass on new messages. On the caller's thread, warnings point to its program."""
        while self._told < len(self._faults):
            self._told += 1
            self._tell(self._faults[self._told - 1])

    def give_up(self, gpu: Gpu, error: BaseException) -> None:
        if not (isinstance(error, GpuActorLostError) or gpu in self.given_up):
            self.given_up.add(gpu)
            self.add(f"a GPU failed ({gpu.label}: {error})")

    def allow(self, gpu: Gpu, now: float) -> bool:
        if is_cooling_down := gpu.is_cooling_down(now):
            self.add(f"a GPU is slow or hangs ({gpu.label})")
        return not (is_cooling_down or gpu in self.given_up)
