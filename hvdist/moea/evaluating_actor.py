"""The actor that evaluates a user's problem."""

from hvdist.actors.base import Actor
from hvdist.actors.shipping import received, travelling
from hvdist.arrays import Floats
from hvdist.problems.function import Attempt, ProblemFunction


class EvaluatingActor(Actor):
    def set_up(self, setup: bytes) -> None:
        self._function: ProblemFunction = received(setup)

    def evaluate(self, x: Floats) -> Attempt:
        attempt = self._function.attempt(x)
        errors = {row: travelling(error) for row, error in attempt.errors.items()}
        return attempt._replace(errors=errors)
