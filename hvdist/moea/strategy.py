"""What a run asks of any algorithm."""

from typing import Any, Protocol

from hvdist.inputs.arrays import Floats
from hvdist.moea.population import Members


class Strategy(Protocol):
    """An algorithm, as the optimiser sees it. Candidates are numbered in the order proposed."""

    @property
    def front_is_from_population(self) -> bool:
        """If not, it is chosen from all that was evaluated."""

    def usual_count(self, proposed: int) -> int: ...

    def propose(self, proposed: int, count: int) -> Floats: ...

    def accept(
        self, candidate_id: int, x: Floats, f: Floats | None, violation: float, constraints: Floats
    ) -> None:
        """Take in one result; `f` is None if the evaluation failed. This is quick."""

    def discard(self, limits: Floats) -> None:
        """Forget the results that reach these limits: of the objectives, then the constraints."""

    def select(self, told: int) -> None:
        """Do any selection that is due. If interrupted, it can be called again."""

    def members(self, told: int | None) -> Members:
        """The population, after the selection that would end the run at `told`, if given."""

    def front(self, members: Members, told: int | None) -> Members:
        """The result's points. Without `told` time is up, and they must come at once."""

    def remembered(self) -> Floats | None:
        """The designs that may yet be in a result; None if any may."""

    def state(self) -> dict[str, Any]: ...

    def restore(self, state: dict[str, Any], told: int) -> None: ...
