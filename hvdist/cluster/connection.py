"""A connection to Ray: one of our own, or a running cluster."""

import signal
import sys
import threading
from typing import TYPE_CHECKING, Any

from hvdist import checks
from hvdist.errors import ClusterError, DeviceError
from hvdist.interrupts import keeping_interrupts
from hvdist.work.cores import thread_count

if TYPE_CHECKING:
    from hvdist.cluster.embedded import EmbeddedRay
    from hvdist.cluster.pipeline import Pipeline
    from hvdist.cluster.pool import Pool


def connect(
    address: str = "local", *, cpus: int | None = None, gpus: int | None = None, timeout: float = 60
) -> "Cluster":
    """Start Ray on this machine ("local"), or join a cluster ("auto", or its head's HOST:PORT).

    A local Ray listens on loopback only, contacts nothing, and ends when the cluster is closed.
    `cpus` and `gpus` limit what is used, which is by default all there is. `timeout` is how many
    seconds to wait for workers before giving up with `ClusterError`.
    """
    return Cluster(address, cpus=cpus, gpus=gpus, timeout=timeout)


class Cluster:
    """What `connect` returns. Use it in a `with` block, and pass it to calls as `cluster=`."""

    def __init__(self, address: str, *, cpus: int | None, gpus: int | None, timeout: float) -> None:
        self.address, self._connection = address, Connection(address, cpus, gpus, timeout)

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def cpus(self) -> int:
        """The cores that calls may use now."""
        return self._connection.cpus

    @property
    def gpus(self) -> int:
        return self._connection.gpus

    def close(self) -> None:
        self._connection.close()


def connection_of(cluster: Cluster) -> "Connection":
    if not isinstance(cluster, Cluster):
        raise ValueError(f"cluster must come from hvdist.connect(), not be {cluster!r}")
    return cluster._connection  # noqa: SLF001


class Connection:
    """Behind a `Cluster`. Ray is imported only once one is made."""

    def __init__(self, address: str, cpus: int | None, gpus: int | None, timeout: float) -> None:
        if not isinstance(address, str):
            raise ValueError(f"a cluster's address must be text, not {address!r}")
        self.address, self._timeout = address, checks.positive("timeout", timeout)
        self._most_cpus = None if cpus is None else checks.whole("cpus", cpus, 1)
        self._most_gpus = None if gpus is None else checks.whole("gpus", gpus, 0)
        self._embedded: EmbeddedRay | None = None
        self._joined, self._open = False, True
        self._volumes: Pipeline | None = None
        self._lock = threading.Lock()
        on_sigterm = signal.getsignal(signal.SIGTERM)
        try:
            with keeping_interrupts():
                self._start()
        except BaseException:
            self.close()
            raise
        finally:
            if on_sigterm is not None and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGTERM, on_sigterm)  # Ray replaces the program's handler

    @property
    def cpus(self) -> int:
        return self._resource("CPU", self._most_cpus)

    @property
    def gpus(self) -> int:
        return self._resource("GPU", self._most_gpus)

    def close(self) -> None:
        was_open, self._open = self._open, False
        if was_open and self._embedded is not None:
            self._embedded.stop()
        elif was_open:
            self._release()
            if self._joined:
                sys.modules["ray"].shutdown()

    def _start(self) -> None:
        if "ray" in sys.modules and sys.modules["ray"].is_initialized():
            if self.address not in ("auto", sys.modules["ray"].get_runtime_context().gcs_address):
                raise ClusterError("this process is already connected to Ray; use connect('auto')")
        elif self.address == "local":
            from hvdist.cluster.embedded import EmbeddedRay

            self._embedded = EmbeddedRay(
                thread_count(self._most_cpus), 0 if self._most_gpus == 0 else None
            )
        else:
            from hvdist.cluster.joining import join

            join(self.address, self._timeout)
            self._joined = True
        if self._embedded is None:
            from hvdist.cluster.joining import check_nodes

            check_nodes(self._timeout)
        if self.gpus < (self._most_gpus or 0):
            raise DeviceError(
                f"{self._most_gpus} GPUs were asked for, but the cluster has {self.gpus}"
            )

    def _resource(self, name: str, most: int | None) -> int:
        if not self._open:
            raise ClusterError("the cluster has been closed")
        present = int(sys.modules["ray"].cluster_resources().get(name, 0))
        return present if most is None else min(present, most)

    def require_gpus(self) -> None:
        if not self.gpus:
            raise DeviceError(f"a GPU was asked for, but the cluster at {self.address} has none")

    def pipeline(self) -> "Pipeline":
        """The actors that measure volumes. They stay for later calls."""
        from hvdist.cluster.pipeline import Pipeline

        with self._lock:
            self._volumes = self._volumes or Pipeline(self, self._timeout)
            return self._volumes

    def pool(self, kind: type, size: int, setup: Any = None, **resources: float) -> "Pool":
        """Actors of another kind, for which those that measure volumes give up their cores."""
        from hvdist.cluster.pool import Pool

        self._release()
        pool = Pool(kind, setup, self._timeout, 1, **({"num_cpus": 1} | resources))
        pool.grow_to(size)
        return pool

    def _release(self) -> None:
        with self._lock:
            volumes, self._volumes = self._volumes, None
        if volumes is not None:
            volumes.close()
