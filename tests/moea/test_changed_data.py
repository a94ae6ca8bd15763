"""Stored work is never passed off as that of a problem with other data."""

import functools
import itertools
import logging
import runpy
import sys
import threading
from dataclasses import dataclass
from functools import partial

import numba
import numpy as np
import pandas as pd
import pytest
from pymoo.problems import get_problem
from running import python

import hvdist
from hvdist.problems import fingerprint as fingerprints
from hvdist.problems.fingerprint import fingerprint

SETTINGS = {"population": 6, "evaluations": 30, "seed": 1}
LOAD = 1


def beam(x, load):
    return x[0] * load, (1 - x[0] + x[1]) * load


def of(function, **options):
    return hvdist.Problem(function, [0, 0], 1, 2, **options)


@dataclass
class Beam:
    load: float

    def __call__(self, x):
        return beam(x, self.load)

    def method(self, x):
        return beam(x, self.load)


class Slotted:
    __slots__ = ("load",)


class Opaque:
    """As an object of a compiled library is."""

    def __init__(self, load):
        self.load = load

    def __reduce_ex__(self, protocol):
        raise TypeError("cannot pickle")


def helper(x):
    return beam(x, LOAD)


def by_global(load):
    global LOAD
    LOAD = load
    return of(lambda x: [value for value in helper(x)])  # noqa: C416


def by_class_attribute(load):
    class Model:
        weight = load

        @property
        def doubled(self):
            return 2 * self.weight

    model = Model()
    return of(lambda x: beam(x, model.doubled))


def by_slot(load):
    (model := Slotted()).load = load
    return of(lambda x: beam(x, model.load))


def within(holder, pick):
    return of(lambda x: beam(x, pick(holder)))


def by_deep_entry(load):
    (table := np.ones(100_000))[54_321] = load  # which no repr shows
    return within(table, np.max)


HOLDERS = {
    "partial": lambda load: of(partial(beam, load=load)),
    "closure": lambda load: of(lambda x: beam(x, load)),
    "default": lambda load: of(lambda x, load=load: beam(x, load)),
    "global of a helper": by_global,
    "instance": lambda load: of(Beam(load)),
    "method": lambda load: of(Beam(load).method),
    "class attribute": by_class_attribute,
    "slot": by_slot,
    "array": by_deep_entry,
    "data frame": lambda load: within(pd.DataFrame({"load": [load]}), lambda frame: frame.load[0]),
    "set in a dict": lambda load: within({"loads": {load}}, lambda case: max(case["loads"])),
    "cached": lambda load: within(functools.cache(lambda: load), lambda cached: cached()),
    "opaque": lambda load: within(Opaque(load), lambda model: model.load),
    "another problem": lambda load: of(of(Beam(load)).evaluate, vectorised=True),
    "pymoo": lambda load: get_problem("dtlz4", n_obj=2, alpha=load),
    # Every point is feasible under both, so no violation shows the change.
    "limit": lambda load: of(lambda x: x, constraints=lambda x: x[0] - 1 - load),
    "limit in a batch": lambda load: of(
        lambda x: (x, x - 1 - load), constraints=2, vectorised=True
    ),
}


def files(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.parametrize("holder", HOLDERS)
def test_other_data_is_refused_and_the_same_data_is_not(holder, tmp_path):
    first = hvdist.run(HOLDERS[holder](1), out=tmp_path, **SETTINGS)
    before = files(tmp_path)
    with pytest.raises(ValueError, match=r"with other data.*ignore_changed_data"):
        hvdist.run(HOLDERS[holder](1000), out=tmp_path, **SETTINGS)
    assert hvdist.run(HOLDERS[holder](1), out=tmp_path, **SETTINGS).seconds == first.seconds
    assert files(tmp_path) == before


@pytest.mark.parametrize("algorithm", ["auto", "nsga2"])
@pytest.mark.parametrize(("stop_at", "budget"), [(20, 30), (None, 40)], ids=["resumed", "extended"])
def test_no_run_goes_on_with_other_data_unless_told_to(algorithm, stop_at, budget, tmp_path):
    run = partial(hvdist.run, algorithm=algorithm, out=tmp_path, log=True, **SETTINGS)
    run(of(Beam(1)), callback=lambda optimiser: optimiser.evaluations == stop_at)
    before = files(tmp_path)
    with pytest.raises(ValueError, match="with other data"):
        run(of(Beam(1 + 1e-7)), evaluations=budget)
    assert files(tmp_path) == before
    assert run(of(Beam(2)), evaluations=budget, ignore_changed_data=True).evaluations == budget
    assert run(of(Beam(2)), evaluations=budget).evaluations == budget


def test_a_counter_costs_one_evaluation_at_most(tmp_path, capsys):
    def counting(calls):
        return of(lambda x: calls.append(1) or beam(x, 1))

    calls = []
    hvdist.run(counting(calls), out=tmp_path, **SETTINGS)
    for count, again in [
        (30, 0),
        (0, 0),
        (7, 1),
    ]:  # as the run left it, as it found it, and neither
        calls = [1] * count
        hvdist.run(counting(calls), out=tmp_path, **SETTINGS)
        assert len(calls) == count + again
        assert ("still has the same values" in capsys.readouterr().err) == bool(again)


def test_a_noisy_problem_goes_on(tmp_path):
    def noisy():
        rng, lock, logger = np.random.default_rng(), threading.Lock(), logging.getLogger("noisy")
        return of(lambda x: (lock, logger, sys.stderr) and x + rng.normal(size=2))

    for budget in (30, 40):
        assert hvdist.run(noisy(), out=tmp_path, population=6, evaluations=budget).failed == 0


def test_a_stored_point_that_now_fails_is_refused(tmp_path):
    hvdist.run(of(Beam(1)), out=tmp_path, **SETTINGS)
    with pytest.raises(ValueError, match=r"now fails \(TypeError"):
        hvdist.run(of(Beam(None)), out=tmp_path, **SETTINGS)


def test_a_file_that_is_edited_under_a_running_process(tmp_path):
    """The stored hash is then that of the new text, though the old code ran."""
    file, source = tmp_path / "own.py", "def simulate(x):\n    return x * {}\n"
    file.write_text(source.format(1))
    old = runpy.run_path(str(file))["simulate"]
    file.write_text(source.format(20))
    hvdist.run(of(old), out=tmp_path / "out", **SETTINGS)
    with pytest.raises(ValueError, match="with other data"):
        hvdist.run(of(runpy.run_path(str(file))["simulate"]), out=tmp_path / "out", **SETTINGS)


def test_what_cannot_be_evaluated_again_is_a_warning(tmp_path):
    def nudged(one, other, rng, step):
        return one * step

    optimiser = hvdist.Optimiser(of(Beam(1)), **SETTINGS)
    optimiser.tell(optimiser.ask().ids, np.ones((6, 2)))
    optimiser.save(tmp_path / "state.json")
    assert hvdist.Optimiser.load(tmp_path / "state.json", of(Beam(1))).evaluations == 6
    with pytest.warns(hvdist.HvdistWarning, match="behind Beam has changed"):
        hvdist.Optimiser.load(tmp_path / "state.json", of(Beam(2)))
    hvdist.run("zdt1", out=tmp_path, variation=partial(nudged, step=0.5), **SETTINGS)
    with pytest.warns(hvdist.HvdistWarning, match="behind the variation has changed"):
        hvdist.run("zdt1", out=tmp_path, variation=partial(nudged, step=0.9), **SETTINGS)


@pytest.mark.slow
def test_new_processes_agree_on_a_fingerprint_and_see_the_users_modules(tmp_path):
    (tmp_path / "case.py").write_text("import os\nLOAD = float(os.environ['LOAD'])\n")
    code = """
        import enum, re, case, numpy as np
        from pymoo.problems import get_problem
        from hvdist.problems.catalogue import as_problem
        from hvdist.problems.definition import function_of
        from hvdist.problems.fingerprint import fingerprint

        Kind, names, word = enum.Enum("Kind", "a b"), {"one", "two", "six"}, re.compile("a+")
        def simulate(x):
            return np.sin(x) * case.LOAD, Kind.a, names, word, simulate, x in {"p", "q", "r"}
        from_pymoo = function_of(as_problem(get_problem("wfg4", 9, 3)))
        print(fingerprint(simulate), from_pymoo.fingerprint())
    """
    one, again, other = (
        python(code, PYTHONPATH=tmp_path, LOAD=load, PYTHONHASHSEED=seed).stdout.split()
        for seed, load in enumerate([1, 1, 2])
    )
    assert one == again
    assert (one[0] != other[0], "None" in one) == (True, False)


def test_compiled_functions_and_too_much_data(monkeypatch):
    def compiled(load):
        return numba.njit(lambda x: x * load)

    assert fingerprint(compiled(1)) == fingerprint(compiled(1)) != fingerprint(compiled(2))
    assert fingerprint(partial(beam, load=(n for n in itertools.count()))) is None
    monkeypatch.setattr(fingerprints, "MOST_BYTES", 100)
    assert fingerprint(partial(beam, load=np.ones(20))) is None
    monkeypatch.setattr(fingerprints, "MOST_OBJECTS", 100)
    assert fingerprint(partial(beam, load=[[] for _ in range(100)])) is None
