"""compile the kernels now, so that no later call has to; for images and shared homes"""

import re
import time
from argparse import ArgumentParser, Namespace

from hvdist.cli import options


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--objectives", default="2,3", metavar="N,N,...", help="such as 3,5,10 or 2-6; default: 2,3"
    )
    add(
        "--threads",
        type=options.whole_number,
        help="the processes that compile; default: one for each core",
    )


def _counts(text: str) -> list[int]:
    from hvdist import checks
    from hvdist.arrays import MAX_OBJECTIVES

    counts: set[int] = set()
    for word in re.split(r"[,\s]+", text.strip()):
        if not (ends := re.fullmatch(r"(\d+)(?:-(\d+))?", word)):
            raise ValueError(f"--objectives takes numbers such as 3,5,10 or 2-6, not {text!r}")
        first = checks.whole("--objectives", int(ends[1]), 2, MAX_OBJECTIVES)
        last = checks.whole("--objectives", int(ends[2] or first), first, MAX_OBJECTIVES)
        counts.update(range(first, last + 1))
    return sorted(counts, reverse=True)


def execute(args: Namespace) -> None:
    from hvdist.cache import cache_folder, chosen_folder
    from hvdist.monitor import Monitor
    from hvdist.precompiling import precompile
    from hvdist.work.cores import thread_count

    counts, processes = _counts(args.objectives), thread_count(args.threads)
    if (folder := cache_folder()) != chosen_folder():
        raise OSError(f"{chosen_folder()} cannot be written; name another in HVDIST_CACHE_DIR")
    before, started = set(chosen_folder().glob("*.bin")), time.monotonic()
    with Monitor("compiling", args.progress) as monitor:
        precompile(counts, processes, monitor)
    added = len(set(chosen_folder().glob("*.bin")) - before)
    args.say(f"compiled {added} kernels in {time.monotonic() - started:.0f} s, into {folder}")
