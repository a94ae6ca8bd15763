"""A released checkpoint goes on, and a seeded exact run gives the population that it gave then.

Seeded digits are no promise. That they are compared only shows a change that nobody intended.
"""

import json
import sys

import numpy as np
import pytest
from recording import PROBLEMS
from running import TESTS

import hvdist

RUNS = {
    f"{path.parent.name}-{number}-{run['algorithm']}-{run['problem']}": run
    for path in sorted(TESTS.glob("stored/*/runs.jsonl"))
    for number, run in enumerate(map(json.loads, path.read_text().splitlines()))
}
# They were recorded on Linux. Other systems' powers and sines may differ in the last bit.
TOLERANCE = 0 if sys.platform == "linux" else 1e-9


def assert_as_released(result, released):
    for name in ("population_x", "population_f"):
        np.testing.assert_allclose(getattr(result, name), released[name], rtol=TOLERANCE, atol=0)
    np.testing.assert_allclose(result.history, released["history"], rtol=1e-10, atol=0)


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_the_same_population(run):
    result = hvdist.run(PROBLEMS[run["problem"]](), run["algorithm"], **run["settings"])
    assert_as_released(result, run)


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_a_checkpoint_goes_on_to_the_same_end(run, tmp_path):
    problem, told = PROBLEMS[run["problem"]](), []
    (tmp_path / "checkpoint.json").write_text(json.dumps(run["checkpoint"]))
    loaded = hvdist.Optimiser.load(tmp_path / "checkpoint.json", problem)
    result = hvdist.run(
        problem,
        run["algorithm"],
        out=tmp_path,
        callback=lambda optimiser: told.append(optimiser.evaluations),
        **run["settings"],
    )
    assert told[0] > loaded.evaluations == run["checkpoint"]["told"]
    assert_as_released(result, run)
