"""The bounds that a job has reached when its time is up."""

import numpy as np

from hvdist.inputs.arrays import Floats
from hvdist.kernels.boxes.measure import skip_below_for, walk_boxes
from hvdist.work.jobs import BoxJob, CreditJob, Job
from hvdist.work.scheduler import Scheduler
from hvdist.work.tally import Tally
from hvdist.work.tasks import Boxes, Rows

# A last look only bounds slabs under this fraction of a box, to end at once.
COARSE_SLAB_SHARE = 0.05


def bounds_reached(job: Job, scheduler: Scheduler, tally: Tally) -> Floats:
    """Each row's bounds: what was added up, and a coarse look into each box that was waiting."""
    bounds = tally.bounds(scheduler.unfinished())
    for task in scheduler.unfinished():
        if isinstance(task, Rows):
            bounds[task.start : task.stop, 1] = np.inf
            continue
        assert isinstance(job, BoxJob)
        objectives = len(job.source.dims)
        for start, stop in zip(task.offsets[:-1], task.offsets[1:], strict=True):
            box = task.rows[start:stop]
            whole = float(np.prod(box[1, :objectives] - box[0, :objectives]))
            skip_below = skip_below_for(COARSE_SLAB_SHARE * whole, len(box))
            coarse = job.covered, skip_below, np.inf, 1, job.source.dims
            found, _, unfinished, _ = walk_boxes(box, np.array((0, len(box))), *coarse)
            bounds[task.owner] += (found[0, 0], whole if len(unfinished) else found[0, 1])
    return bounds


def credits_reached(job: CreditJob, scheduler: Scheduler, tally: Tally) -> Floats:
    """The same for one pass. In a box that was waiting, a point may yet get all that it covers."""
    volumes, errors = tally.bounds(scheduler.unfinished()).T
    objectives = len(job.source.dims)
    upper = volumes + errors
    for task in scheduler.unfinished():
        assert isinstance(task, Boxes)
        rows, firsts = task.rows[:, :objectives], task.offsets[:-1]
        boxes = np.repeat(firsts, np.diff(task.offsets))
        covered = np.prod(rows[boxes + 1] - rows, axis=1)
        counts = (task.names[boxes] == 0) | (boxes == np.arange(len(rows)))  # a corner only once
        np.add.at(upper, task.names[counts], covered[counts])
    return np.column_stack([np.maximum(volumes - errors, 0.0), upper])
