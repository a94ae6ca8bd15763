"""A connection to Ray: one of our own, or a running cluster."""

import importlib.metadata
import importlib.util
import math
import signal
import sys
import threading
import time
from typing import TYPE_CHECKING, Any

from hvdist.errors import ClusterError, DeviceError
from hvdist.inputs import checks
from hvdist.runtime.cores import thread_count
from hvdist.runtime.interrupts import POLL_SECONDS, resend_interrupts

if TYPE_CHECKING:
    from hvdist.cluster.embedded import EmbeddedRay
    from hvdist.cluster.pipeline import Pipeline
    from hvdist.cluster.pool import Pool, PoolContext

RECOUNT_SECONDS = 2.0  # to wait for a fresh count of resources; after that the last one is used
VERSION_SECONDS = 15.0  # to wait for nodes to say which hvdist they have
OLDEST_RAY = (2, 52)  # the first with tokens; a cluster's image may bring its own Ray
_connecting = threading.Lock()  # a process has one Ray, and one environment to start it in


def connect(
    address: str = "local", *, cpus: int | None = None, gpus: int | None = None, timeout: float = 60
) -> "Cluster":
    """Start Ray on this machine or join a cluster, and return a `Cluster`.

    A local Ray listens on loopback only, contacts nothing, and ends when the cluster is closed.
    After your own `ray.init`, that Ray is used.

    - `address`: "local" to start Ray here, "auto" to join the one that runs here, or the HOST:PORT
      of a cluster's head.
    - `cpus`: the most cores to use, and to ask of an autoscaler; by default all.
    - `gpus`: the most GPUs to use, and to ask of an autoscaler; by default all.
    - `timeout`: the seconds to wait for workers, or for a silent head. With `math.inf`, calls wait
      for workers as long as the head answers.
    """
    return Cluster(address, cpus=cpus, gpus=gpus, timeout=timeout)


class Cluster:
    """What `connect` returns. Use it in a `with` block, and pass it to calls as `cluster=`."""

    def __init__(self, address: str, *, cpus: int | None, gpus: int | None, timeout: float) -> None:
        self.address = address
        self._connection = Connection(address, cpus, gpus, timeout)

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def cpus(self) -> int:
        """The cores that calls may use now."""
        return self._connection.counted_again().cpus

    @property
    def gpus(self) -> int:
        """The GPUs that calls may use now."""
        return self._connection.counted_again().gpus

    def close(self) -> None:
        """End its actors, and a Ray that it started."""
        self._connection.close()


def connection_of(cluster: Cluster) -> "Connection":
    if not isinstance(cluster, Cluster):
        raise ValueError(f"cluster must come from hvdist.connect(), not be {cluster!r}")
    return cluster._connection  # noqa: SLF001


class Connection:
    """The implementation of a `Cluster`. Ray is imported only once one is made."""

    def __init__(self, address: str, cpus: int | None, gpus: int | None, timeout: float) -> None:
        if not isinstance(address, str):
            raise ValueError(f"a cluster's address must be text, not {address!r}")
        self.address = address
        self._timeout = checks.positive("timeout", timeout)
        self._most = {
            "CPU": math.inf if cpus is None else checks.whole("cpus", cpus, 1),
            "GPU": math.inf if gpus is None else checks.whole("gpus", gpus, 0),
        }
        self._embedded: EmbeddedRay | None = None
        self._context: PoolContext | None = None
        self._joined = False
        self._open = True
        self._volumes: Pipeline | None = None
        self._lock = threading.Lock()
        on_sigterm = signal.getsignal(signal.SIGTERM)
        try:
            with resend_interrupts(), _connecting:
                self._start(cpus)
                self._survey_resources()
            if self.gpus < (gpus or 0):
                raise DeviceError(f"{gpus} GPUs were asked for, but the cluster has {self.gpus}")
        except BaseException:
            self.close()
            raise
        finally:
            if on_sigterm is not None and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGTERM, on_sigterm)  # Ray replaces the program's handler

    @property
    def cpus(self) -> int:
        return int(min(sum(self._offered("CPU")), self._most["CPU"]))

    @property
    def gpus(self) -> int:
        return int(min(sum(self._offered("GPU")), self._most["GPU"]))

    def counted_again(self) -> "Connection":
        self._open_context().link.caught_up(RECOUNT_SECONDS)
        return self

    def close(self) -> None:
        with self._lock:
            was_open = self._open
            self._open = False
        if not was_open:
            return
        is_connected = True
        try:
            if self._context is not None:
                if self._embedded is None:
                    self._release()
                self._context.link.close(settle=self._embedded is None)
                is_connected = not self._context.link.has_left
        finally:
            if self._embedded is not None:
                self._embedded.stop(is_connected)
        if self._joined and is_connected:
            sys.modules["ray"].shutdown()

    def require_gpus(self) -> None:
        if not self.gpus:
            raise DeviceError(f"a GPU was asked for, but the cluster at {self.address} has none")

    def has_room_for(self, gpu: bool, threads: int) -> bool:
        """Whether some node could take such a run. Raises if none ever can."""
        resources = self._open_context().resources
        need = {"CPU": float(threads), "GPU": float(gpu)}
        largest = math.inf if resources.may_grow else max(self._offered("CPU"), default=0)
        if gpu and not (self.gpus or (resources.may_grow and self._most["GPU"])):
            raise DeviceError("some runs ask for a GPU, but the cluster has none")
        if threads > (largest := min(largest, self._most["CPU"])):
            raise ClusterError(
                f"some runs ask for {threads} threads, but a run stays on one node, and the "
                f"largest offers {largest:g} cores: set threads to at most {largest:g}"
            )
        return resources.capacity(need) > 0

    def pipeline(self) -> "Pipeline":
        """The actors that measure volumes. They stay for a while, for later calls."""
        from hvdist.cluster.pipeline import Pipeline

        with self._lock:
            context = self._open_context()
            self._volumes = self._volumes or Pipeline(context, self._most["CPU"], self._most["GPU"])
            context.link.tick = self._volumes.release_if_idle
            return self._volumes

    def pool(
        self, kind: type, setup: Any, most: float = math.inf, cpus: int = 1, gpus: int = 0
    ) -> "Pool":
        """A pool of other actors, for which those that measure volumes give up their cores."""
        from hvdist.cluster.pool import Pool

        self._release()
        need = {name: float(amount) for name, amount in (("CPU", cpus), ("GPU", gpus)) if amount}
        most = min(most, *(self._most[name] / amount for name, amount in need.items()))
        most = most if most == math.inf else int(most)
        return Pool(self._open_context(), kind, setup, need, most, checks_hosts=True)

    def _start(self, cpus: int | None) -> None:
        if importlib.util.find_spec("ray") is None:
            raise ClusterError(
                "clusters, workers and grids need Ray, which is not installed; it has no current "
                "wheels for Intel Macs or Windows on ARM. Everything else works without it"
            )
        version = importlib.metadata.version("ray")
        if tuple(map(int, version.split(".")[:2])) < OLDEST_RAY:
            raise ClusterError(
                f"Ray {version} has no tokens, so anyone who reaches its ports could run code as "
                f"you: install Ray {'.'.join(map(str, OLDEST_RAY))} or later"
            )
        from hvdist.cluster import embedded, joining, ray_internals

        ray_internals.finish_leaving()
        if "ray" in sys.modules and sys.modules["ray"].is_initialized():
            own = sys.modules["ray"].get_runtime_context().gcs_address
            if self.address not in ("auto", "local", own):
                raise ClusterError("this process is already connected to Ray; use connect('auto')")
        elif self.address == "local":
            gpus = 0 if self._most["GPU"] == 0 else None
            self._embedded = embedded.start_ray(thread_count(cpus), gpus)
        else:
            joining.join(self.address, self._timeout)
            self._joined = True

    def _survey_resources(self) -> None:
        from hvdist.cluster.head_link import HeadLink
        from hvdist.cluster.pool import USUAL_TIMEOUT, PoolContext
        from hvdist.cluster.resources import ClusterResources

        resources = ClusterResources(is_embedded=self._embedded is not None)
        link = HeadLink(self._timeout, self._joined or self._embedded is not None, resources.survey)
        # A Ray of our own has nobody to wait for.
        is_endless = self._embedded is not None and self._timeout == math.inf
        self._context = PoolContext(link, resources, USUAL_TIMEOUT if is_endless else self._timeout)
        # A node that is slow to say which hvdist it has is judged later.
        deadline = time.monotonic() + min(self._timeout, VERSION_SECONDS)
        while not (link.caught_up(math.inf) and resources.is_settled) and not link.lost:
            if time.monotonic() > deadline and resources.is_surveyed:
                break
            time.sleep(POLL_SECONDS)
        if link.lost:
            raise ClusterError(link.lost)
        resources.report()

    def _open_context(self) -> "PoolContext":
        if not self._open or self._context is None:
            raise ClusterError("the cluster has been closed")
        return self._context

    def _offered(self, name: str) -> list[float]:
        return [offer.get(name, 0) for offer in self._open_context().resources.offers()]

    def _release(self) -> None:
        """End the pipeline's actors. It stays, as a call on another thread may be about to use
        it."""
        if self._volumes is not None:
            self._volumes.close()
