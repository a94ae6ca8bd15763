"""Run the benchmarks: python -m benchmarks [FILE[.SUITE] ...] [--publish]"""

import argparse
import json
import platform
import re
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from llvmlite.binding import get_host_cpu_features

from benchmarks.measuring import ROOT, Table
from hvdist.runtime.cores import thread_count

QUESTIONS = ("exact", "huge", "machine", "overheads", "quality", "costly", "published", "gpu")
# These need a stored grid or a GPU, so they run only by name.
ON_REQUEST = ("paper_grid", "gpu_exact", "gpu_estimates")
UNTIMED = ("auto", "awkward", "surrogate", "papers", "paper_grid")  # the same on any machine
DOCS = ROOT / "docs"


def processor() -> str:
    with suppress(OSError):
        if named := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return named[1]
    return platform.processor() or platform.machine()


def hardware() -> str:
    """Processors of one name can differ much. Their vector instructions help to tell which."""
    features = get_host_cpu_features()
    vectors = "AVX-512" if features.get("avx512f") else "AVX2" if features.get("avx2") else None
    cores = f"{processor()}, {thread_count(None)} cores"
    return f"{cores}, with {vectors}" if vectors else cores


def software() -> str:
    packages = ("hvdist", "numba", "numpy", "ray", "moocore", "pygmo", "pymoo", "optuna")
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    return f"Python {platform.python_version()}, {versions}"


def machine() -> str:
    return f"{hardware()}; {software()}."


def publish(name: str, text: str) -> None:
    page = DOCS / "benchmarks.md"
    before, opening, rest = page.read_text().partition(f"<!-- {name} -->\n")
    introduction = " ".join(before.partition("\n## ")[0].split())
    if name not in UNTIMED and machine() not in introduction:
        text = f"Measured on {machine()}\n\n{text}"
    page.write_text(f"{before}{opening}{text}{rest[rest.index('<!-- end -->') :]}")


def suites_named(word: str) -> dict[str, Callable[[], list[Table]]]:
    question, _, name = word.partition(".")
    if question not in QUESTIONS:
        sys.exit(f"there is no {question}; choose from {', '.join(QUESTIONS)}")
    suites = import_module(f"benchmarks.{question}").SUITES
    if name and name not in suites:
        sys.exit(f"{question} has no {name}; choose from {', '.join(suites)}")
    return {
        each: suites[each] for each in suites if each == name or not (name or each in ON_REQUEST)
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("suites", nargs="*", metavar="FILE[.SUITE]", help=", ".join(QUESTIONS))
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"))
    parser.add_argument("--publish", action="store_true", help="put the results into docs/")
    args = parser.parse_args()
    suites = {}
    for word in args.suites or QUESTIONS:
        suites |= suites_named(word)
    args.out.mkdir(parents=True, exist_ok=True)
    for name, suite in suites.items():
        print(name, flush=True)
        tables = suite()
        text = "\n".join(table.markdown() for table in tables)
        (args.out / f"{name}.md").write_text(f"{machine()}\n\n{text}")
        print(f"written to {args.out / name}.md")
        records = [
            {"table": table.title, "machine": machine(), "record": json.dumps(record)}
            for table in tables
            for record in table.records
        ]
        pq.write_table(pa.Table.from_pylist(records), args.out / f"{name}.parquet")
        if name == "shapes":
            (args.out / "speed.png").write_bytes(import_module("benchmarks.exact").plot(tables))
            if args.publish:
                shutil.copy(args.out / "speed.png", DOCS)
        if args.publish and (shown := [table for table in tables if table.in_manual]):
            publish(name, "\n".join(table.markdown() for table in shown))


if __name__ == "__main__":
    main()
