"""The actor that evaluates a user's problem."""

from hvdist.actors.base import Actor
from hvdist.arrays import Floats
from hvdist.cluster.shipping import received, travelling
from hvdist.problems.definition import Attempt, Problem


class EvaluatingActor(Actor):
    def set_up(self, setup: bytes) -> None:
        self._problem: Problem = received(setup)

    def evaluate(self, x: Floats) -> Attempt:
        attempt = self._problem._attempt(x)
        return attempt._replace(errors={r: travelling(e) for r, e in attempt.errors.items()})
