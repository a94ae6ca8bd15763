"""Run the benchmarks: python -m benchmarks [SUITE ...] [--publish]"""

import argparse
import json
import platform
import re
import shutil
from contextlib import suppress
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from llvmlite.binding import get_host_cpu_features

from benchmarks.measuring import ROOT
from hvdist.runtime.cores import thread_count

SUITES = (
    "speed",
    "shapes",
    "structured",
    "measures",
    "scaling",
    "optimisers",
    "quality",
    "auto",
    "awkward",
    "surrogate",
    "mixed",
    "choices",
    "many",
    "reading",
    "actors",
    "simulation",
    "threads",
    "guess_weights",
)
# These need a stored grid, a GPU, PyTorch, or a quarter of an hour.
OTHERS = (
    "many_grid",
    "paper",
    "gpu",
    "gpu_estimates",
    "huge",
    "huge_subsets",
    "huge_workers",
    "awkward_speed",
    "surrogate_gp",
    "first_use",
    "driver",
)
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
    if differing := [part for part in (hardware(), software()) if part not in introduction]:
        text = f"Measured on another machine: {'; '.join(differing)}.\n\n{text}"
    page.write_text(f"{before}{opening}{text}{rest[rest.index('<!-- end -->') :]}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument(
        "suites", nargs="*", help=f"default: {', '.join(SUITES)}; also {', '.join(OTHERS)}"
    )
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"))
    parser.add_argument("--publish", action="store_true", help="put the results into docs/")
    args = parser.parse_args()
    if unknown := set(args.suites) - {*SUITES, *OTHERS}:
        parser.error(f"no such suite: {', '.join(unknown)}")
    args.out.mkdir(parents=True, exist_ok=True)
    for name in args.suites or SUITES:
        print(name, flush=True)
        suite = import_module(f"benchmarks.{name}")
        tables = suite.run()
        text = "\n".join(table.markdown() for table in tables)
        (args.out / f"{name}.md").write_text(f"{machine()}\n\n{text}")
        print(f"written to {args.out / name}.md")
        records = [
            {"table": table.title, "machine": machine(), "record": json.dumps(record)}
            for table in tables
            for record in table.records
        ]
        pq.write_table(pa.Table.from_pylist(records), args.out / f"{name}.parquet")
        if hasattr(suite, "plot"):
            (args.out / "speed.png").write_bytes(suite.plot(tables))
            if args.publish:
                shutil.copy(args.out / "speed.png", DOCS)
        if args.publish and (shown := [table for table in tables if table.in_manual]):
            publish(name, "\n".join(table.markdown() for table in shown))


if __name__ == "__main__":
    main()
