"""The actor that evaluates a user's problem. It has its own module, so that it loads no kernels."""

from hvdist.actors.base import Actor
from hvdist.actors.shipping import picklable_error, unpickle
from hvdist.inputs.arrays import Floats
from hvdist.problems.function import Evaluations, ProblemFunction


class EvaluatingActor(Actor):
    def set_up(self, setup: bytes) -> None:
        self._function: ProblemFunction = unpickle(setup)

    def evaluate(self, x: Floats) -> Evaluations:
        attempt = self._function.attempt(x)
        errors = {row: picklable_error(error) for row, error in attempt.errors.items()}
        return attempt._replace(errors=errors)
