"""Reading a long CSV file with a column of labels, against `pyarrow.csv`."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.measuring import Table, duration

CALLS = {
    "ours": "columns = read_fronts(path, quiet=True)[0].T",
    "peer": "columns = csv.read_csv(path).columns[1:]",
}
# ru_maxrss would include the peak of the process that started this one.
SCRIPT = """
import json, re, sys, time
import numpy as np
from pyarrow import compute, csv
from hvdist import read_fronts

path, started = sys.argv[1], time.perf_counter()
{call}
seconds = time.perf_counter() - started
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
print(json.dumps([seconds, peak, [float(np.array(column).sum()) for column in columns]]))
"""


def measured(call: str, path: Path) -> list:
    command = [sys.executable, "-c", SCRIPT.format(call=call), path]
    return json.loads(subprocess.check_output(command))


def run() -> list[Table]:
    header = ["Rows", "Time", "`pyarrow.csv`", "Ratio", "Peak MB", "`pyarrow.csv`", "Ratio"]
    table = Table("`read_fronts` of a label and three objectives", header)
    for rows in (10**6, 10**7):
        with tempfile.TemporaryDirectory() as folder:
            path, numbers = Path(folder, "front.csv"), np.random.default_rng(1).random((3, rows))
            columns = {"design": np.char.add("d", np.arange(rows).astype(str))}
            columns |= dict(zip(("cost", "mass", "delay"), numbers, strict=True))
            csv.write_csv(pa.table(columns), path, csv.WriteOptions(quoting_style="none"))
            turns = [[measured(call, path) for call in CALLS.values()] for _ in range(3)]
        assert turns[0][0][2] == turns[0][1][2]
        seconds, peaks = np.min([[found[:2] for found in turn] for turn in turns], axis=0).T
        slower, larger = seconds[0] / seconds[1], peaks[0] / peaks[1]
        table.add(
            f"{rows:,}",
            *map(duration, seconds),
            f"{slower:.2f}",
            *(f"{peak:,.0f}" for peak in peaks),
            f"{larger:.2f}",
            rows=rows,
            turns=turns,
        )
    return [table]
