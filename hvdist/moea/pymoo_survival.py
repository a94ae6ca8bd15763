"""hvdist's selection as a survival operator for pymoo."""

from typing import Any

from hvdist.inputs import checks
from hvdist.moea.baselines import require_pymoo


def pymoo_survival(
    *, eps: float = 10.0, rtol: float | None = None, threads: int | None = None
) -> Any:
    """A survival operator for pymoo, to use as `SMSEMOA(survival=hvdist.pymoo_survival())`.

    It chooses as pymoo's own least-contributor survival does. But it is much faster, and right
    about small contributions.

    - `eps`: the reference is at 1 + `eps` on normalised objectives, as in pymoo.
    - `rtol`: a relative tolerance such as 0.05, to decide on estimates as `select` does.
    - `threads`: how many CPU threads to use; by default all cores.
    """
    require_pymoo("pymoo_survival")
    from hvdist.moea.pymoo_operator import ExactSurvival

    return ExactSurvival(checks.positive("eps", eps), threads, checks.tolerance("rtol", rtol))
