"""How many cores this process may use."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from hvdist.inputs import checks

CGROUPS, MEMBERSHIPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _groups() -> set[Path]:
    """The folders of this process's control groups and of all above them, in versions 1 and 2."""
    own = {Path("/")}  # all that a container may see
    with suppress(OSError, ValueError):
        for _, controllers, path in (x.split(":", 2) for x in MEMBERSHIPS.read_text().splitlines()):
            if not controllers or "cpu" in controllers.split(","):
                own |= {Path(path), *Path(path).parents}
    mounts = (CGROUPS, CGROUPS / "cpu", CGROUPS / "cpu,cpuacct")
    return {mount / str(path).lstrip("/") for mount in mounts for path in own}


@cache
def _quota() -> int:
    """The cores that a container allows, which the affinity mask does not show."""
    limits = [1 << 30]
    for group in _groups():
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError, ZeroDivisionError):  # "max" is no number
                allowed, period = map(int, " ".join((group / n).read_text() for n in names).split())
                if allowed > 0:
                    limits.append(-(-allowed // period))
    return min(limits)


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return checks.whole("threads", threads, 1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _quota())
