"""Timing, and the tables that the suites produce."""

import multiprocessing
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

Call = Callable[[], Any]
ROOT = Path(__file__).resolve().parent.parent
ALONE = {"threads": 1, "progress": False}
ROUNDS, ROUNDS_SECONDS, SAMPLE_SECONDS = 7, 1.5, 0.01


@dataclass
class Table:
    title: str
    header: list[str]
    rows: list[list[str]] = field(default_factory=list)
    # Every sample, for the Parquet file.
    records: list[dict[str, Any]] = field(default_factory=list)
    in_manual: bool = True  # if not, `--publish` leaves it out

    def add(self, *cells: Any, **record: Any) -> None:
        self.rows.append([str(cell) for cell in cells])
        if record:
            self.records.append(record)
        print("  " + " | ".join(self.rows[-1]), flush=True)

    def markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        return f"**{self.title}**\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


@dataclass
class Timing:
    value: Any
    samples: list[float]

    @property
    def median(self) -> float:
        return float(np.median(self.samples))

    def __str__(self) -> str:
        spread = np.ptp(np.percentile(self.samples, [25, 75])) / self.median
        return duration(self.median) + (f" ±{spread / 2:.0%}" if len(self.samples) > 2 else "")


def duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    return f"{figure(seconds / size)} {unit}"


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def once(call: Call) -> Timing:
    started = time.perf_counter()
    value = call()
    return Timing(value, [time.perf_counter() - started])


def within(seconds: float, call: Call) -> Timing | None:
    """One call in a child process, ended if it takes longer: peers cannot be interrupted."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(once(call)))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds) else None
    finally:
        child.kill()
        child.join()


def race(calls: dict[str, Call], first: dict[str, Timing] | None = None) -> dict[str, Timing]:
    """Time calls in turns, so that a slow spell of the machine falls on all alike.

    The first call of each is a warm-up, unless it is so slow that there is no time for another.
    """
    warm = {name: (first or {}).get(name) or once(call) for name, call in calls.items()}
    slow = {name for name in first or {} if warm[name].median > ROUNDS_SECONDS / 2}
    timings = {name: Timing(t.value, t.samples if name in slow else []) for name, t in warm.items()}
    repeats = dict.fromkeys(calls, 1)
    for turn in range(ROUNDS):
        for name, call in calls.items():
            samples = timings[name].samples
            if name in slow or (turn >= 3 and sum(samples) > ROUNDS_SECONDS):
                continue
            started = time.perf_counter()
            for _ in range(repeats[name]):
                call()
            samples.append((time.perf_counter() - started) / repeats[name])
            repeats[name] = max(1, int(SAMPLE_SECONDS / samples[-1]))
    return timings
