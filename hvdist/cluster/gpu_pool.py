"""The pool of GPU actors. To `GpuChunks`, each looks like a GPU of this machine."""

import time
from concurrent.futures import Future
from functools import partial
from typing import Any

from hvdist.actors.gpu import GpuActor
from hvdist.cluster.head_link import HeadLostError
from hvdist.cluster.pool import USUAL_TIMEOUT, Pool, PoolContext
from hvdist.cluster.replies import PoolMember, Reply
from hvdist.errors import ClusterError, cause_of
from hvdist.gpu.devices import stream_count
from hvdist.work.gpu_chunks import GpuChunks
from hvdist.work.gpus import Gpu, GpuActorLostError
from hvdist.work.tasks import Rows

# Waiting tasks for each GPU asked of an autoscaler; a node takes minutes to come.
TASKS_PER_GPU = 100_000
REPLACEMENTS = 3  # for actors that died: a GPU that keeps killing its process must be left


class GpuPool(Pool):
    """The actor of a GPU that has failed stays, so that Ray puts no other on that GPU."""

    def __init__(self, context: PoolContext, most: float) -> None:
        super().__init__(context, GpuActor, None, {"GPU": 1}, most)
        self._streams = self.options["max_concurrency"] = stream_count()
        self._gpus: dict[PoolMember, Gpu] = {}
        self._dead: dict[PoolMember, BaseException] = {}

    def step(self, chunks: GpuChunks) -> None:
        if len(self._dead) > REPLACEMENTS:
            chunks.faults.add(f"GPU workers keep dying ({cause_of(self._dead.popitem()[1])})")
            self.most = self.ready
            self._dead.clear()
        if room := self.room:
            self.want(max(room, chunks.spare_tasks // TASKS_PER_GPU))
            try:
                self.require_members(patience=USUAL_TIMEOUT)
            except HeadLostError:
                raise
            except ClusterError as error:
                chunks.faults.add(f"no GPU has started ({error})")
                self.most = 0
                self.close()
        ready = [member for member in self.members if member.pid is not None]
        self._gpus = {member: self._gpus.get(member) or self._gpu_of(member) for member in ready}
        chunks.step([*self._gpus.values()], time.monotonic(), len(ready) < self.room)
        chunks.faults.report()

    def answer(self, reply: Reply) -> None:
        future = reply.tag
        value = reply.value
        if reply.error is None:
            is_made = isinstance(value, Rows)
            future.set_result(value._replace(sets=reply.attachment) if is_made else value)
        elif reply.lost:
            self._dead[reply.member] = reply.error
            future.set_exception(GpuActorLostError())
        else:
            future.set_exception(reply.error)

    def _gpu_of(self, member: PoolMember) -> Gpu:
        label = f"worker {member.pid} on node {str(member.node)[:8]}"
        return Gpu(label, self._streams, partial(self._submit, member))

    def _submit(self, member: PoolMember, *call: Any) -> Future[Any]:
        future: Future[Any] = Future()
        if member in self.members:
            self.call_on(member, future, "call", *call)
        else:  # it was ended for being idle
            future.set_exception(GpuActorLostError())
        return future
