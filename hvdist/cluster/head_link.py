"""All communication with Ray's head node, on a thread of its own.

With the head gone, such calls block for minutes and ignore Ctrl-C. So callers only queue requests
here, and a second thread notices when those are no longer answered.
"""

import atexit
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import ray

from hvdist.cluster import ray_internals
from hvdist.errors import ClusterError
from hvdist.runtime.interrupts import POLL_SECONDS

# Between two questions to the head, and between two looks at how long it has been silent.
HEARTBEAT_SECONDS, TICK_SECONDS = 1.0, 0.25
# Seconds of silence. Less can be a busy machine, and at 60 s Ray may end the process.
LEAST_PATIENCE, MOST_PATIENCE = 5.0, 50.0


class HeadLostError(ClusterError):
    pass


class HeadLink:
    """`heartbeat` asks the head something every second. `tick` must not, and runs more often."""

    def __init__(self, timeout: float, is_ours: bool, heartbeat: Callable[[], None]) -> None:
        self.tick: Callable[[], None] = lambda: None
        self.lost: str | None = None
        self.has_left = False
        self._patience = min(max(timeout, LEAST_PATIENCE), MOST_PATIENCE)
        self._is_ours = is_ours
        self._heartbeat = heartbeat
        self._is_driver = not ray_internals.is_worker()
        self._requests: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._closed = False
        self._turn = threading.Lock()
        self._ticks = self._answered_at = 0  # each has one thread that writes it
        self._callers: list[None] = []
        self._runner = threading.Thread(target=self._do_requests, daemon=True, name="hvdist")
        self._runner.start()
        threading.Thread(target=self._notice_silence, daemon=True, name="hvdist").start()
        atexit.register(self._before_exit)

    @property
    def _silence(self) -> float:
        """The seconds since the head last answered, counted in ticks."""
        return (self._ticks - self._answered_at) * TICK_SECONDS

    def send(self, request: Callable[[], object]) -> None:
        self._requests.put(request)

    def caught_up(self, seconds: float) -> bool:
        """Wait for all requests so far and a fresh heartbeat, and say whether they were done."""
        done = threading.Event()
        self.send(self._heartbeat)
        self.send(done.set)
        deadline = time.monotonic() + seconds
        while not (self.lost or done.wait(POLL_SECONDS) or time.monotonic() > deadline):
            pass
        return done.is_set() and self._silence <= HEARTBEAT_SECONDS

    def require_head(self) -> None:
        """Raise if the head is silent. Call it to explain why nothing has happened for long."""
        if self._silence > LEAST_PATIENCE / 2:
            self._lose("the cluster's head does not answer")
            raise HeadLostError(self.lost)

    @contextmanager
    def open(self) -> Iterator[None]:
        """Wrap any other call to Ray. After leaving, such a call would start a Ray of its own."""
        self._callers.append(None)
        try:
            if not self.lost and not ray.is_initialized():
                self.lost = "Ray has been shut down"
            if self.lost:
                raise HeadLostError(self.lost)
            yield
        finally:
            self._callers.pop()

    def close(self, settle: bool = True) -> None:
        """End the link. With `settle`, all requests are done first.

        A head that is too silent for that is left, but a user's own Ray is given as long as is
        safe.
        """
        if settle and not self.caught_up(LEAST_PATIENCE):
            self._lose("the cluster's head does not answer")
            if not self._is_ours and self._silence > 2 * HEARTBEAT_SECONDS:
                return
            if self._is_ours:
                self._leave()
        self._closed = True
        self.send(lambda: None)
        self._runner.join(0 if self.lost else LEAST_PATIENCE)
        atexit.unregister(self._before_exit)

    def _do_requests(self) -> None:
        last_heartbeat = time.monotonic()
        while True:
            request: Callable[[], object] = self._heartbeat
            if (wait := last_heartbeat + HEARTBEAT_SECONDS - time.monotonic()) > 0:
                with suppress(queue.Empty):
                    request = self._requests.get(timeout=wait)
            if self._closed or self.has_left:
                return
            if not ray.is_initialized():
                self.lost = "Ray has been shut down"
                self._closed = True
                return
            with suppress(Exception):  # the silence goes on
                request()
                if request is self._heartbeat:
                    self._answered_at = self._ticks
            if request is self._heartbeat:
                last_heartbeat = time.monotonic()

    def _notice_silence(self) -> None:
        """Count ticks, and not the clock, so that a process that was itself paused blames
        nobody."""
        while not (self._closed or self.has_left):
            time.sleep(TICK_SECONDS)
            self._ticks += 1
            if self._silence > self._patience:
                self._lose(f"the cluster's head has not answered for {self._patience:g} s")
            if self._silence > (self._patience if self._is_ours else MOST_PATIENCE):
                self._leave()
            elif not self._closed:
                self.tick()

    def _lose(self, reason: str) -> None:
        if not self.lost:
            ray_internals.stop_reporting_exceptions()
            self.lost = reason

    def _leave(self) -> None:
        with self._turn:
            deadline = time.monotonic() + HEARTBEAT_SECONDS
            while self._callers and time.monotonic() < deadline:
                time.sleep(POLL_SECONDS)
            if self._is_driver and not self.has_left and ray.is_initialized():
                ray_internals.leave_without_head()
            self.has_left = True

    def _before_exit(self) -> None:
        """Ray's own last steps would wait for a silent head."""
        self._is_ours = True
        self.close()
        ray_internals.finish_leaving()
