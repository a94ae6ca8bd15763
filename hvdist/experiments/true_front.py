"""The true front, ideal point and nadir point that a user gives for scoring."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hvdist.engine.validation import checked_bounds
from hvdist.errors import warn
from hvdist.experiments.folder import Instance
from hvdist.io.fronts import FrontFile, open_fronts
from hvdist.io.reading_log import ReadOptions


class KnownFront(NamedTuple):
    true_front: Any = None  # a file, or a folder of files that are named after the problems
    ideal: Any = None
    nadir: Any = None
    # How the other fronts are read. Their choice of columns applies if this file has them too.
    options: ReadOptions = ReadOptions()

    def apply(self, instance: Instance, like: FrontFile | None = None) -> None:
        """Override what the instance has. Columns are matched by name to `like`, or else to it."""
        if (file := self._file_for(instance)) is not None:
            file = file.matched_to(like or file)
            file.log.warn(file.name)
            (points,) = file.sets
            if like is None and instance.objective_names:
                points = points[:, file.order_for(instance.objective_names, instance.problem)]
            if not len(points) or not np.isfinite(points).all():
                raise ValueError(f"{file.name}: a true front needs points, all of them finite")
            instance.targets = np.ascontiguousarray(points)
            instance.true_front = f"sha256:{hashlib.sha256(points.tobytes()).hexdigest()[:16]}"
            ends = points.min(axis=0), points.max(axis=0)
            instance.ideal, instance.nadir = np.where(instance.maximise, ends[::-1], ends).tolist()
        if self.ideal is not None or self.nadir is not None:
            instance.ideal, instance.nadir = checked_bounds(
                instance.ideal if self.ideal is None else self.ideal,
                instance.nadir if self.nadir is None else self.nadir,
                instance.maximise,
            )

    def _file_for(self, instance: Instance) -> FrontFile | None:
        if self.true_front is None:
            return None
        if not isinstance(self.true_front, str | Path):
            raise ValueError(f"true_front must name a file or a folder, not {self.true_front!r}")
        place, wanted = Path(self.true_front), f"{instance.problem} has {instance.objectives}"
        if not place.is_dir():
            if len((file := self._read(place)).objectives) not in (0, instance.objectives):
                raise ValueError(
                    f"the true front {file.name} has {len(file.objectives)} objectives but {wanted}"
                    "; for several problems, give a folder of files that are named after them"
                )
            return file
        prefix = f"{instance.problem.casefold()}."
        named = (p for p in sorted(place.iterdir()) if f"{p.name.casefold()}.".startswith(prefix))
        files = [f for f in map(self._read, named) if len(f.objectives) == instance.objectives]
        if len(files) > 1:
            raise ValueError(f"{files[0].name} and {files[1].name} both fit {instance.problem}")
        if not files:
            warn(f"{place} has no true front for {instance.problem} in its number of objectives")
        return files[0] if files else None

    def _read(self, path: Path) -> FrontFile:
        options = self.options._replace(
            by=None, union=True, header=None, array=None, transpose=False
        )
        if options.columns is not None:
            with suppress(ValueError):
                return open_fronts(path, options)
        return open_fronts(path, options._replace(columns=None))
