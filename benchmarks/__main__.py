"""Run the benchmarks: python -m benchmarks [SUITE ...] [--publish]"""

import argparse
import json
import platform
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.measuring import ROOT
from hvdist.engine.gpu_timings import hardware_of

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
    "choices",
    "many",
    "reading",
    "actors",
    "simulation",
    "no_gpu",
    "gpu_host",
)
# These need a stored grid, a GPU, PyTorch, the repository's history, or a quarter of an hour.
OTHERS = (
    "many_grid",
    "paper",
    "gpu",
    "huge",
    "huge_subsets",
    "huge_workers",
    "awkward_speed",
    "surrogate_gp",
    "first_use",
    "driver",
)
DOCS = ROOT / "docs"


def machine() -> str:
    packages = ("hvdist", "numba", "numpy", "ray", "moocore", "pygmo", "pymoo", "optuna")
    software = ", ".join(f"{name} {version(name)}" for name in packages)
    return f"{hardware_of(None)}; Python {platform.python_version()}, {software}."


def publish(name: str, text: str) -> None:
    page = DOCS / "benchmarks.md"
    before, opening, rest = page.read_text().partition(f"<!-- {name} -->\n")
    if machine() not in before.partition("\n## ")[0]:
        text = f"On: {machine()}\n\n{text}"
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
        for folder in [args.out, *[DOCS] * args.publish] if hasattr(suite, "plot") else ():
            (folder / "speed.png").write_bytes(suite.plot(tables))
        if args.publish:
            publish(name, text)


if __name__ == "__main__":
    main()
