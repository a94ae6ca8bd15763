"""hvdist's selection as a survival operator for pymoo."""

from typing import Any

from hvdist import checks
from hvdist.moea.baselines import require_pymoo


def pymoo_survival(
    *, eps: float = 10.0, rtol: float | None = None, threads: int | None = None
) -> Any:
    """Use as `SMSEMOA(survival=hvdist.pymoo_survival())`.

    It chooses as pymoo's own least-contributor survival does, on normalised objectives with the
    reference at 1 + `eps`. But it is much faster, and right about small contributions.
    With `rtol` it decides on estimates of that accuracy, as `select` does.
    """
    require_pymoo("pymoo_survival")
    from hvdist.moea.pymoo_operator import ExactSurvival

    return ExactSurvival(checks.positive("eps", eps), threads, checks.tolerance("rtol", rtol))
