"""A light import, and the cache of compiled code."""

import shutil
from pathlib import Path

import pytest
from running import python

import hvdist


@pytest.mark.parametrize("words", [["--help"], ["hv", "--help"], ["grid", "--help"]])
def test_help_loads_nothing_heavy(words):
    code = f"""
        import sys, contextlib, hvdist.cli.main
        with contextlib.suppress(SystemExit):
            hvdist.cli.main.main({words})
        assert not {{"numba", "ray", "pyarrow", "cupy", "numpy"}} & set(sys.modules)
    """
    assert "usage: hvdist" in python(code).stdout


def test_a_plain_call_starts_neither_ray_nor_a_gpu():
    python("""
        import sys, hvdist
        hvdist.contributions(hvdist.sample_front("linear", 5000, 4), 2)
        hvdist.run("zdt1", evaluations=200)
        assert not {"ray", "pyarrow", "cupy"} & set(sys.modules)
    """)


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(hvdist, name).__doc__ for name in hvdist.__all__)


@pytest.mark.slow
@pytest.mark.thorough
def test_the_cache_serves_later_processes_and_follows_the_source(tmp_path):
    package = shutil.copytree(
        Path(hvdist.__file__).parent,
        tmp_path / "site" / "hvdist",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    installed = set(package.rglob("*"))
    # The recursive methods too: Numba's own cache can break them in the second process.
    code = f"""
        import sys; sys.path.insert(0, {str(package.parent)!r})
        import hvdist
        points = hvdist.sample_front("linear", 30, 4, seed=1)
        print([hvdist.hypervolume(points, 2, method=m) for m in ("auto", "wfg", "hso", "iihso")])
    """

    def run():
        return python(
            code, HVDIST_CACHE_DIR=tmp_path / "cache", PYTHONDONTWRITEBYTECODE=1, HVDIST_QUIET=""
        )

    first, second = run(), run()
    assert "compiling kernels for 4 objectives" in first.stderr
    assert (second.stdout, second.stderr) == (first.stdout, "")
    assert set(package.rglob("*")) == installed  # so a read-only install works

    damaged = next((tmp_path / "cache").glob("copy_valid_points-*"))
    damaged.write_bytes(damaged.read_bytes()[:-100])
    with open(package / "kernels" / "boxes" / "leaf.py", "a") as callee:
        callee.write("# edited\n")
    third = run()
    assert (third.stdout, third.stderr) == (first.stdout, first.stderr)


@pytest.mark.slow
def test_without_a_cache_folder_it_compiles_and_names_the_remedy(tmp_path):
    (tmp_path / "file").touch()
    code = "import hvdist; print(hvdist.hypervolume([[1]], 3))"
    done = python(code, HVDIST_CACHE_DIR=tmp_path / "file" / "x", HVDIST_QUIET="")
    assert (done.stdout, "HVDIST_CACHE_DIR" in done.stderr) == ("2.0\n", True)
