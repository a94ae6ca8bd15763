"""A problem's function in a process of its own, which is ended when a call takes too long.

Nothing less can end a call that hangs in compiled code, or the programs that it has started.
"""

import faulthandler
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import IO, Any

import psutil

from hvdist.actors.shipping import picklable_error, pickled_for_workers, unpickled
from hvdist.arrays import Floats
from hvdist.cluster.cleanup import kill_trees
from hvdist.helper_processes import own_group, send, serving_command
from hvdist.interrupts import POLL_SECONDS
from hvdist.moea.signals import Interrupted
from hvdist.monitor import Monitor
from hvdist.problems.definition import Problem, function_of
from hvdist.problems.function import Attempt, Outputs, ProblemFunction, RowReport

_ENDED = object()


class TimedFunction(ProblemFunction):
    def __init__(self, function: ProblemFunction, seconds: float, monitor: Monitor | None) -> None:
        super().__init__(**vars(function))
        self._inner, self._seconds, self._monitor = function, seconds, monitor
        self._process: subprocess.Popen[bytes] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Sent to an actor, it starts a process there."""
        return TimedFunction, (self._inner, self._seconds, None)

    def attempt(self, x: Floats, report: RowReport | None = None) -> Attempt:
        self._start()  # a function that cannot be set up is no failed evaluation
        return super().attempt(x, report)

    def call(self, x: Floats) -> Outputs:
        self._start()
        answer, error = self._exchange(x, self._seconds)
        if error is not None:
            raise error
        return answer

    def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            _end_with_descendants(process.pid)
            process.wait()
            with suppress(OSError):
                process.stdin.close()  # type: ignore[union-attr]

    def _start(self) -> None:
        if self._process is not None:
            return
        code = pickled_for_workers(self._inner)
        self._process = subprocess.Popen(
            serving_command(__name__),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            **own_group(),
        )
        self._answers = _listening_to(self._process.stdout)
        _, error = self._exchange((code, self._seconds), float("inf"))
        if error is not None:
            self.close()
            raise ValueError(f"{self!r} cannot be set up in a worker: {error!r}")

    def _exchange(self, message: Any, seconds: float) -> tuple[Any, BaseException | None]:
        assert self._process is not None
        deadline, answer = time.monotonic() + seconds, None
        with suppress(OSError):  # its end is about to be noticed
            send(self._process.stdin, message)
        while answer is None and (left := deadline - time.monotonic()) > 0:
            if self._monitor is not None:
                if self._monitor.expired:
                    raise Interrupted
                self._monitor.show(0.0)
            with suppress(queue.Empty):
                answer = self._answers.get(timeout=min(left, POLL_SECONDS))
        if answer is None or answer is _ENDED:
            self.close()
            late = TimeoutError(f"no answer within the evaluation_timeout of {seconds:g} s")
            return None, late if answer is None else RuntimeError("the worker died in this call")
        return unpickled(answer)


@contextmanager
def calling(problem: Problem, timeout: float | None, monitor: Monitor) -> Iterator[ProblemFunction]:
    """The problem's function, in a worker process if its calls have a time limit."""
    if timeout is None:
        yield function_of(problem)
    else:
        with closing(TimedFunction(function_of(problem), timeout, monitor)) as function:
            yield function


def _listening_to(stream: IO[bytes] | None, at_end: Any = None) -> "queue.SimpleQueue[Any]":
    """Read messages into a queue, on a thread: not every system can wait for a pipe with a
    limit."""
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
    assert stream is not None

    def listen() -> None:
        with stream, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                messages.put(pickle.load(stream))
        if at_end is not None:
            at_end()
        messages.put(_ENDED)

    threading.Thread(target=listen, daemon=True, name="hvdist").start()
    return messages


def _end_with_descendants(leader: int) -> None:
    """Kill a process's tree and its group. The group also has the programs whose parents are
    gone."""
    with suppress(psutil.Error):
        kill_trees({psutil.Process(leader)})
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def serve() -> None:
    """Evaluate in the worker process. It ends when its parent does, since that closes the pipe."""
    import cloudpickle

    def end() -> None:
        _end_with_descendants(os.getpid())
        os._exit(1)

    requests, answers = _listening_to(os.fdopen(os.dup(0), "rb"), end), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what the function prints is neither an answer nor the command's result
    (code, seconds), function = requests.get(), None
    while True:
        answer: tuple[Any, BaseException | None] = None, None
        try:
            if function is None:
                function = unpickled(code)
                function.compile()
            else:
                x = requests.get()
                # Should the parent be killed meanwhile, this needs no interpreter lock to act.
                faulthandler.dump_traceback_later(min(2 * seconds + 5, 1e6), exit=seconds < 1e5)
                answer = function.call(x), None
        except Exception as error:
            answer = None, picklable_error(error)
        faulthandler.cancel_dump_traceback_later()
        sys.stdout.flush()
        send(answers, cloudpickle.dumps(answer))
