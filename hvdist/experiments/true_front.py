"""The true front, ideal point and nadir point that a user gives for scoring.

A true front is kept in the experiment's folder, so that a command which does not name it again
cannot erase the distances to it.
"""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hvdist.errors import warn
from hvdist.experiments.folder import ExperimentFolder, ScoredProblem, digest, slug
from hvdist.inputs.arrays import Floats
from hvdist.inputs.names import match_names, numbered_names
from hvdist.inputs.reference import checked_bounds
from hvdist.io import declaration
from hvdist.io.column_names import own_names
from hvdist.io.declaration import Declaration
from hvdist.io.fronts import FrontFile, open_fronts
from hvdist.io.options import ReadOptions
from hvdist.io.outputs import write_rows
from hvdist.io.stored import read_stored_parquet
from hvdist.moea.result import stacked

HASH_PREFIX = "sha256:"  # of an instance's `true_front`, if that is the user's own
_GIVE_AGAIN = "give --true-front again, or --no-true-front to drop the distances to it"


def store_true_fronts(folder: ExperimentFolder) -> None:
    """Keep each instance's true front in the folder, which the caller has locked."""
    for instance in folder.instances:
        if (path := instance.targets_file) is None:
            continue
        if instance.targets is None:
            path.unlink(missing_ok=True)
            continue
        names = instance.objective_names or numbered_names("f", instance.objectives)
        columns = dict(zip(names, instance.targets.T, strict=True))
        path.parent.mkdir(exist_ok=True)
        write_rows(path, columns, Declaration(names, instance.maximise))


def _stored_front(folder: ExperimentFolder, instance: ScoredProblem, path: Path) -> Floats | None:
    if not path.exists():
        earlier = folder.earlier_instance(instance)
        if earlier and (earlier.true_front or "").startswith(HASH_PREFIX):
            cause = "the folder does not hold it for the problem as it is now"
            raise ValueError(f"{instance.problem} had a true front, but {cause}; {_GIVE_AGAIN}")
        return None
    table, about = read_stored_parquet(path, declaration.FORMAT, declaration.VERSION)
    names = about["objectives"]
    if instance.objective_names and own_names("f", names):
        places = match_names(str(path), names, instance.objective_names, remedy=_GIVE_AGAIN)
        names = [names[place] for place in places]
    return stacked(table, names)


def stored_true_front(path: Path, instance: ScoredProblem) -> Floats | None:
    """The user's own true front that an instance of a stored experiment was scored against."""
    for file in path.glob(f"true_fronts/{slug(instance.problem)}_m{instance.objectives}_*.parquet"):
        table, about = read_stored_parquet(file, declaration.FORMAT, declaration.VERSION)
        if _hash_of(points := stacked(table, about["objectives"])) == instance.true_front:
            return points
    return None


def _hash_of(points: Floats) -> str:
    return HASH_PREFIX + hashlib.sha256(points.tobytes()).hexdigest()[:16]


class KnownFront(NamedTuple):
    # A file, a folder of files that are named after the problems, or False to drop a stored one.
    true_front: Any = None
    ideal: Any = None
    nadir: Any = None
    # How the other fronts are read. Their choice of columns applies if this file has them too.
    options: ReadOptions = ReadOptions()

    def apply(
        self,
        folder: ExperimentFolder,
        instance: ScoredProblem,
        like: FrontFile | None = None,
        definition: Any = None,
    ) -> None:
        """Override what the instance has. Columns are matched by name to `like`, or else to it.

        A stored true front serves only a problem of the same `definition`.
        """
        stem = f"{slug(instance.problem)}_m{instance.objectives}"
        key = digest([instance.problem, definition])
        instance.targets_file = folder.path / "true_fronts" / f"{stem}_{key}.parquet"
        points = self._given_front(instance, like)
        if points is None and self.true_front is not False:
            points = _stored_front(folder, instance, instance.targets_file)
        if points is not None:
            instance.targets = np.ascontiguousarray(points)
            instance.true_front = _hash_of(points)
            ends = points.min(axis=0), points.max(axis=0)
            instance.ideal, instance.nadir = np.where(instance.maximise, ends[::-1], ends).tolist()
        if self.ideal is not None or self.nadir is not None:
            instance.ideal, instance.nadir = checked_bounds(
                instance.ideal if self.ideal is None else self.ideal,
                instance.nadir if self.nadir is None else self.nadir,
                instance.maximise,
            )

    def _given_front(self, instance: ScoredProblem, like: FrontFile | None) -> Floats | None:
        if (file := self._file_for(instance)) is None:
            return None
        file = file.matched_to(like or file)
        (points,) = file.sets
        if like is None and instance.objective_names:
            points = points[:, file.order_for(instance.objective_names, instance.problem)]
        if not len(points) or not np.isfinite(points).all():
            raise ValueError(f"{file.name}: a true front needs points, all of them finite")
        return points

    def _file_for(self, instance: ScoredProblem) -> FrontFile | None:
        if self.true_front is None or self.true_front is False:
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
            by=None, union=True, header=None, array=None, transpose=None
        )
        if options.columns is not None:
            with suppress(ValueError):
                return open_fronts(path, options)
        return open_fronts(path, options._replace(columns=None))
