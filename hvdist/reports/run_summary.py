"""What the folder of a single run holds, in figures and in words, for `status` and `report`."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hvdist.decisions import compromise, missed_goals
from hvdist.moea.result import Result, StopReason, column_names
from hvdist.moea.run_folder import RunFolder, is_finished
from hvdist.runtime.notes import plural

_STOPS = {
    StopReason.EVALUATIONS: "finished",
    StopReason.STALL: "finished, as it stalled",
    StopReason.TIME: "stopped by its time limit",
    StopReason.CALLBACK: "stopped by its callback",
    StopReason.OUTAGE: "stopped by an outage; repeat the call to go on",
    StopReason.RUNNING: "under way, or interrupted",
}


class RunSummary(NamedTuple):
    result: Result
    chosen: int | None  # the row of the best compromise, if any is feasible

    @classmethod
    def of(cls, path: Path) -> "RunSummary":
        if (latest := RunFolder(path).latest()) is None:
            raise ValueError(f"{path} holds no state to go on from, and no result")
        result = latest[0]
        if not len(result.f) or result.violation.any():
            return cls(result, None)
        signs, goals = (
            np.where(result.settings["maximise"], -1.0, 1.0),
            result.settings.get("goals"),
        )
        return cls(result, compromise(signs * result.f, np.ones(len(signs)), goals, signs).row)

    def missed(self) -> list[str]:
        """The goals that the chosen design misses, in words."""
        if self.chosen is None:
            return []
        result, settings = self.result, self.result.settings
        signs, names = np.where(settings["maximise"], -1.0, 1.0), column_names(result).objectives
        return list(
            map(str, missed_goals(result.f[self.chosen], settings.get("goals"), signs, names))
        )

    @property
    def progress(self) -> str:
        result, settings = self.result, self.result.settings
        budget = f" of {settings['evaluations']}" if settings["evaluations"] else ""
        made = f"{result.evaluations}{budget} evaluations in {result.seconds:.1f} s"
        name = f"{settings['algorithm']} on {settings['problem']}, seed {result.seed}"
        return f"{name}: {made}, {_STOPS[result.stop_reason]}"

    @property
    def front(self) -> str:
        designs = plural(len(self.result.f), "design")
        if self.result.violation.any():
            least = self.result.violation[0]
            return f"nothing feasible; {designs} with the least violation, {least:g}"
        return f"{designs} on the front"

    def ranges(self) -> dict[str, tuple[float, float]]:
        """The best and the worst value of each objective on the front."""
        f, names = self.result.f, column_names(self.result).objectives
        if not len(f):
            return {}
        ends = np.array([f.min(axis=0), f.max(axis=0)])
        best, worst = np.where(self.result.settings["maximise"], ends[::-1], ends).tolist()
        return dict(zip(names, zip(best, worst, strict=True), strict=True))

    def design(self) -> dict[str, Any] | None:
        if self.chosen is None:
            return None
        return dict(self.result.table().slice(self.chosen, 1).to_pylist()[0])

    def document(self) -> dict[str, Any]:
        result = self.result
        fields = "evaluations", "failed", "failure_causes", "seed", "seconds", "stop_reason"
        return {
            **{name: result.settings[name] for name in ("algorithm", "problem")},
            "budget": result.settings["evaluations"],
            "finished": is_finished(result),
            **{name: getattr(result, name) for name in fields},
            "points": len(result.f),
            "feasible": self.chosen is not None,
            "ranges": self.ranges(),
            "chosen": self.design(),
            "missed": self.missed(),
        }

    def lines(self) -> list[str]:
        lines = [self.progress]
        if self.result.failed:
            lines.append(f"{self.result.failed} failed:")
            lines += [f"  {count} {cause}" for cause, count in self.result.failure_causes.items()]
        lines.append(f"{self.front}:")
        lines += [f"  {n}: {best:.6g} to {worst:.6g}" for n, (best, worst) in self.ranges().items()]
        if design := self.design():
            lines.append(f"the best compromise is row {self.chosen}:")
            lines += [f"  {name} = {shown(value)}" for name, value in design.items()]
        return lines + self.missed()


def shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
