"""The jobs that GPUs do for exact volumes."""

from collections.abc import Iterator
from contextlib import contextmanager

from hvdist.engine.gpu_use import GpuUse
from hvdist.gpu.devices import stream_count
from hvdist.inputs.arrays import Floats
from hvdist.work.gpu_chunks import ChunkedJob, GpuChunks
from hvdist.work.jobs import BoxJob
from hvdist.work.scheduler import Scheduler
from hvdist.work.tally import Tally
from hvdist.work.tasks import Rows

GPU_CHUNK_SECONDS = 0.25  # the aim for a chunk: what is lost if its GPU fails or time runs out
# The first chunks are small, since a row may take microseconds or minutes.
FIRST_CHUNKS, LARGEST_FIRST_CHUNK = 16, 1024
# That a GPU keeps its memory after a step. Giving it back and taking it again lasts longer.
STEP_MEMORY_SECONDS = 1.0


def scheduler_for(job: BoxJob, is_step: bool) -> Scheduler:
    first_chunk = min(LARGEST_FIRST_CHUNK, job.count if is_step else job.count / FIRST_CHUNKS)
    return Scheduler([Rows(0, job.count)], 1, GPU_CHUNK_SECONDS, first_chunk)


def measure_boxes(
    gpus: GpuUse, job: BoxJob, scheduler: Scheduler, tally: Tally, is_step: bool
) -> None:
    """Rows are left in the scheduler only if every GPU has failed, which has then been said."""
    keep_seconds = STEP_MEMORY_SECONDS if is_step else 0.0
    with gpus.warm("warm_volumes", job.source.dims, keep_seconds=keep_seconds) as chunks:
        chunks.shared = job
        chunks.begin(ChunkedJob("measure", lambda rows: (rows,), scheduler, tally))
        gpus.wait_for(chunks)


@contextmanager
def making_limit_sets(
    gpus: GpuUse, job: BoxJob, scheduler: Scheduler, tally: Tally
) -> Iterator[GpuChunks]:
    """Chunks that put the job's rows back with their limit sets, whenever they are stepped."""
    streams = stream_count()
    size = -(-job.count // streams)
    with gpus.warm("warm_limit_sets", job.source.dims) as chunks:
        chunks.shared = job
        chunks.begin(ChunkedJob("limit_sets", lambda r: (r,), scheduler, tally, size, streams))
        yield chunks


def two_objectives_on_gpu(gpus: GpuUse, points: Floats, ref: Floats) -> Floats | None:
    """The contributions, or None if every GPU has failed. They are the numbers of a single row."""
    scheduler, tally = Scheduler([Rows(0, 1)], 1, 0.0), Tally(1, len(points))
    with gpus.warm("warm_two_objectives") as chunks:
        chunks.shared = points
        chunks.begin(ChunkedJob("two_objectives", lambda _: (ref,), scheduler, tally, 1))
        gpus.wait_for(chunks)
    return tally.bounds()[0] if scheduler.finished else None
