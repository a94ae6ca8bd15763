"""A problem's function in a process of its own, which is ended when a call takes too long.

Nothing less can end a call that hangs in compiled code, or the programs that it has started.
"""

import faulthandler
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, wait
from contextlib import closing, contextmanager
from typing import Any

from hvdist.actors.shipping import picklable_error, pickle_for_workers, unpickle
from hvdist.inputs.arrays import Floats
from hvdist.moea.signals import Interrupted
from hvdist.problems.definition import Problem, function_of
from hvdist.problems.function import Evaluations, Outputs, ProblemFunction, RowReport
from hvdist.runtime.interrupts import POLL_SECONDS
from hvdist.runtime.monitor import Monitor
from hvdist.runtime.processes import kill_group, start_helpers

_in_helper: list[ProblemFunction] = []  # the function, once it is set up there


class TimedFunction(ProblemFunction):
    def __init__(self, function: ProblemFunction, seconds: float, monitor: Monitor | None) -> None:
        super().__init__(**vars(function))
        self._inner = function
        self._seconds = seconds
        self._monitor = monitor
        self._helper: Any = None
        self._pid: int | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Sent to an actor, it starts a process there."""
        return TimedFunction, (self._inner, self._seconds, None)

    def attempt(self, x: Floats, report: RowReport | None = None) -> Evaluations:
        self._start()  # a function that cannot be set up is no failed evaluation
        return super().attempt(x, report)

    def call(self, x: Floats) -> Outputs:
        self._start()
        outputs, error = self._wait_for(self._seconds, _evaluate, x, self._seconds)
        if error is not None:
            raise error
        return outputs

    def close(self) -> None:
        if self._helper is not None:
            self._helper.shutdown(kill_workers=True)  # with all their descendants
        if self._pid is not None:
            kill_group(self._pid)
        self._helper = self._pid = None

    def _start(self) -> None:
        if self._helper is not None:
            return
        code = pickle_for_workers(self._inner)
        self._helper = start_helpers(1)
        try:
            self._pid = self._wait_for(math.inf, os.getpid)
            self._wait_for(math.inf, _set_up, code)
        except Exception as error:
            self.close()
            raise ValueError(f"{self!r} cannot be set up in a worker: {error!r}") from None

    def _wait_for(self, seconds: float, work: Callable[..., Any], *arguments: Any) -> Any:
        deadline = time.monotonic() + seconds
        try:
            future = self._helper.submit(work, *arguments)
            while (left := deadline - time.monotonic()) > 0:
                if self._monitor is not None:
                    if self._monitor.expired:
                        raise Interrupted
                    self._monitor.show(0.0)
                if wait([future], min(left, POLL_SECONDS)).done:
                    return future.result()
        except BrokenExecutor:
            self.close()
            raise RuntimeError("the worker died in this call") from None
        self.close()
        raise TimeoutError(f"no answer within the evaluation_timeout of {seconds:g} s")


@contextmanager
def open_function(
    problem: Problem, timeout: float | None, monitor: Monitor
) -> Iterator[ProblemFunction]:
    """The problem's function, in a worker process if its calls have a time limit."""
    if timeout is None:
        yield function_of(problem)
    else:
        with closing(TimedFunction(function_of(problem), timeout, monitor)) as function:
            yield function


def _set_up(code: bytes) -> None:
    _in_helper.append(unpickle(code))
    _in_helper[0].compile()


def _evaluate(x: Floats, seconds: float) -> tuple[Outputs | None, BaseException | None]:
    # Should the parent be killed meanwhile, this needs no interpreter lock to act.
    faulthandler.dump_traceback_later(min(2 * seconds + 5, 1e6), exit=seconds < 1e5)
    try:
        return _in_helper[0].call(x), None
    except Exception as error:
        return None, picklable_error(error)
    except SystemExit:  # which loky would raise in the parent
        return None, RuntimeError("the function tried to end its process")
    finally:
        faulthandler.cancel_dump_traceback_later()
        sys.stdout.flush()
