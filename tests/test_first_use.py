"""From an empty cache: what is compiled, by whom, and on whose clock."""

import gc
import os
import subprocess
import sys
import time

import numba
import numpy as np
import psutil
import pytest
from running import HVDIST, alive, environment, python, started, wait_until

import hvdist
from hvdist.compiling.decorators import kernel, routine
from hvdist.problems.definition import function_of
from hvdist.problems.suites import PROBLEM_NAMES
from hvdist.runtime.processes import map_in_processes


def kernels_in(cache):
    return sorted(file.name.partition("-")[0] for file in cache.glob("*.bin"))


def test_filtering_a_small_table_does_not_even_load_numba(tmp_path):
    (tmp_path / "table.csv").write_text("cost,mass\n1,5\n4,2\n4,3\n5,3\n")
    done = python(f"""
        import sys, hvdist
        from hvdist.cli.main import main
        main(["filter", {str(tmp_path / "table.csv")!r}, "--rows"])
        main(["filter", {str(tmp_path / "table.csv")!r}, "--ranks"])
        print(hvdist.pareto_ranks([[row % 7, -row, row % 3] for row in range(1000)]).max() > 0)
        assert "numba" not in sys.modules
        for _ in range(10_000):  # until compiling pays
            hvdist.nondominated([[1, 2], [2, 3]])
        assert "numba" in sys.modules
    """)
    header = "cost,mass,rank,hvdist?points=3&min=cost&min=mass"
    expected = f"0 1 {header} 1.0,5.0,0, 4.0,2.0,0, 4.0,3.0,1, 5.0,3.0,2, True"
    assert done.stdout.split() == expected.split()


@routine
def _times(number, factor):
    return number * factor


@kernel
def _sum_of_multiples(numbers):
    return _times(numbers[0], 2) + _times(numbers[1], 3) + np.empty(3).size


def test_a_routine_is_compiled_once_and_numba_is_left_as_it_was():
    assert _sum_of_multiples(np.array([1.0, 10.0])) == 35
    assert len(_times.signatures) == 1
    assert gc.isenabled()
    assert "resolve_function_type" not in vars(_sum_of_multiples.typingctx)

    @numba.njit
    def users(x):
        return np.array([min(value, 2.0) for value in x]) @ x + np.empty(3).size

    assert users(np.array([1.0, 3.0])) == 10
    assert numba.cfunc("float64(float64)")(lambda x: max(x, 1.0)).ctypes(4.0) == 4


def test_every_test_problem_can_compile_without_an_evaluation():
    for name in PROBLEM_NAMES:
        problem = hvdist.problem(name)
        function_of(problem).compile()
        assert np.isfinite(problem.evaluate((problem.lower + problem.upper) / 2)).all()


@pytest.mark.slow
@pytest.mark.thorough
def test_compiling_counts_against_no_limit(tmp_path):
    """Every kernel is made to take longer than the limits, in workers too."""
    (tmp_path / "sitecustomize.py").write_text(
        "import time, hvdist.compiling.code_cache as cache\n"
        "save = cache.DiskCache.save_overload\n"
        "def slowly(self, *code):\n"
        "    time.sleep(6 * (self._name in ('credit_boxes', 'zdt', 'wfg', 'walk_boxes')))\n"
        "    save(self, *code)\n"
        "cache.DiskCache.save_overload = slowly\n"
    )
    (tmp_path / "grid.toml").write_text(
        'time_limit = 4\nevaluations = 30\npopulation = 8\nalgorithms = ["sms-emoa"]\n'
        'problems = ["wfg4"]'
    )
    code = f"""
        import os, shutil, hvdist
        from hvdist.cli.main import main
        front = hvdist.sample_front("spherical", 3000, 5, seed=1)
        here = hvdist.contributions(front, 1.1, time_limit=4)
        result = hvdist.run("zdt1", population=4, evaluations=8, evaluation_timeout=4, seed=1)
        assert result.failed == 0
        os.environ["HVDIST_CACHE_DIR"] += "-of-workers"
        with hvdist.connect("local", cpus=1) as cluster:
            assert (hvdist.contributions(front, 1.1, time_limit=4, cluster=cluster) == here).all()
        assert main(["grid", "{tmp_path}/grid.toml", "--out", "{tmp_path}/out"]) == 0
    """
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    python(code, PYTHONPATH=path, HVDIST_CACHE_DIR=tmp_path / "cache")
    assert hvdist.read_result(next((tmp_path / "out" / "runs").iterdir())).seconds < 4


USES = """
import hvdist, pandas
for m, sizes in {2: (10, 3000), 5: (10, 100, 3000), 9: (10, 90)}.items():
    for n in sizes:
        p = hvdist.sample_front("linear", n, m, seed=1)
        hvdist.hypervolume(p, 1.1), hvdist.contributions(pandas.DataFrame(p), 1.1)
        hvdist.select(p, 1.1, 5), hvdist.select(p, 1.1, n - 4), hvdist.least_contributor(p, 1.1)
        hvdist.running_hypervolume(p, 1.1), hvdist.improvements(p, 0.99 * p, 1.1)
        hvdist.estimate_hypervolume(p, 1.1, rtol=1e-4, seed=0)
        hvdist.estimate_contributions(p, 1.1, seed=0)  # on 90 x 9, partly in double precision
        hvdist.pareto_ranks(p), hvdist.spacing(p), hvdist.igd_plus(p, p)
    for name in ("dtlz4", "wfg1"):
        hvdist.run(hvdist.problem(name, m), "auto", evaluations=1500, seed=1)
huge = hvdist.sample_front("spherical", 20_000, 9, seed=1)
hvdist.select(huge, 1.1, 30, rtol=0.05)
with hvdist.connect("local", cpus=1) as cluster:  # where arrays arrive read-only
    hvdist.contributions(huge[:10_000, :5], 1.1, cluster=cluster)
    hvdist.running_hypervolume(huge[:3000, :5], 1.1, cluster=cluster)
    hvdist.hypervolume(huge[:250], 1.1, cluster=cluster)
    hvdist.estimate_contributions(huge, 1.1, rows=range(300), rtol=0.1, seed=0, cluster=cluster)
"""


@pytest.mark.slow
@pytest.mark.thorough
def test_after_compile_nothing_is_left_to_compile_even_in_a_read_only_cache(tmp_path):
    cache, words = tmp_path / "cache", ["compile", "--objectives", "2,5,9", "--threads", "2"]
    subprocess.run([*HVDIST, *words], env=environment(HVDIST_CACHE_DIR=cache), check=True)
    before = kernels_in(cache)
    python(USES, HVDIST_CACHE_DIR=cache)
    assert kernels_in(cache) == before
    as_another_user = f"""
        import os, hvdist
        access = os.access
        os.access = lambda path, mode: str(path) != {str(cache)!r} and access(path, mode)
        hvdist.contributions(hvdist.sample_front("linear", 20, 5), 1.1)
    """
    assert not python(as_another_user, HVDIST_CACHE_DIR=cache, HVDIST_QUIET="").stderr


@pytest.mark.parametrize("words", ["three", "1", "33", "5-3", "3,,x", ""])
def test_compile_refuses_other_objectives(cli, words):
    done = cli("compile", "--objectives", words)
    assert (done.status, "--objectives" in done.err) == (2, True)


def helpers_of(parent):
    """Without those that keep track of loky's semaphores, and any idle one from another test."""
    children = [
        child for child in alive(parent.children()) if "LokyProcess" in str(child.cmdline())
    ]
    return sorted(children, key=psutil.Process.create_time)[-2:]


def test_helpers_also_serve_a_worker_of_a_multiprocessing_pool():
    done = python("""
        import multiprocessing
        from hvdist.runtime.processes import call_isolated
        assert call_isolated(abs, -1) == 1
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply(call_isolated, (abs, -2)) == 2
    """)
    assert "Traceback" not in done.stderr


def test_helper_processes_answer_raise_and_may_die():
    assert dict(map_in_processes(abs, range(-9, 0), 3, lambda n: 2 * n)) == {
        n: -2 * n for n in range(-9, 0)
    }
    with pytest.raises(ValueError, match="'x'"):
        list(map_in_processes(int, ["1", "x"], 2))
    with pytest.raises(ChildProcessError, match="died"):
        list(map_in_processes(os._exit, [1, 1], 2))
    working = map_in_processes(time.sleep, [0, 600], 2)
    next(working)
    helpers = helpers_of(psutil.Process())
    working.close()
    assert (len(helpers), alive(helpers)) == (2, [])


@pytest.mark.slow
def test_helper_processes_end_with_a_parent_that_is_killed():
    code = "import time, hvdist.runtime.processes as p"
    code += "; list(p.map_in_processes(time.sleep, [0.1] * 9999, 2))"
    with started(sys.executable, "-c", code) as parent:
        helpers = wait_until(lambda: len(found := helpers_of(parent)) == 2 and found)
        parent.kill()
        wait_until(lambda: not alive(helpers), 30)


@pytest.mark.slow
def test_compile_fails_if_it_cannot_store(tmp_path):
    code = """
        import resource, sys
        from hvdist.cli.main import main
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))  # stands in for a full disk
        sys.exit(main(["compile", "--objectives", "2", "--threads", "1"]))
    """
    done = python(code, check=False, HVDIST_CACHE_DIR=tmp_path, PYTHONDONTWRITEBYTECODE=1)
    assert (done.returncode, "could not be stored" in done.stderr) == (1, True)
