"""The expected values of moocore's test suite and of pymoo's problems."""

import csv
import re

import numpy as np
import pytest
from samples import shared_data

import hvdist
from hvdist.problems.suites import PROBLEM_NAMES


def test_moocore_testsuite(cli):
    folder = shared_data("moocore-testsuite")
    with open(folder / "cases.tsv") as file:
        cases = list(csv.DictReader(file, delimiter="\t"))
    assert cases
    for case in cases:
        command = ["hv"] if case["quantity"] == "hv" else ["contrib", "--ignore-dominated"]
        done = cli(
            *command, folder / case["input"], "-r", case["ref"], *["-u"] * (case["sets"] == "union")
        )
        assert done.status == 0, (case, done.err)
        lines = [line.strip() for line in (folder / case["expected"]).read_text().splitlines()]
        numbers = [line for line in lines if re.fullmatch(r"\d[\d.e+-]*", line)]
        expected = numbers[int(case["first"]) :][: int(case["count"])] or ["0"]
        found = [float(line) for line in done.out.split()]
        assert len(found) == len(expected), case
        for value, text in zip(found, expected, strict=True):
            digits = len(re.sub(r"\D", "", text.partition("...")[0]).lstrip("0"))
            tolerance = max(1e-10, 10.0 ** (1 - digits) if "..." in text else 0)
            assert value == pytest.approx(float(text.replace("...", "")), rel=tolerance, abs=0), (
                case
            )


@pytest.mark.parametrize("name", [name for name in PROBLEM_NAMES if not name.startswith("maf")])
def test_problems_against_pymoo_data(name):
    folder = shared_data("pymoo-data")
    places = {folder / "WFG" / f"{m}obj": k for m, k in [(2, 4), (3, 4), (10, 18)]}
    for place, position in (places if name.startswith("wfg") else {folder: None}).items():
        x, f = (np.loadtxt(place / f"{name.upper()}.{kind}") for kind in "xf")
        problem = hvdist.problem(name, f.shape[1], x.shape[1], position=position)
        np.testing.assert_allclose(problem.evaluate(x), f, rtol=1e-9, atol=1e-12)
