"""The cache of compiled code: its key, and who compiles."""

import shutil
import sys
from pathlib import Path

import pytest
from running import python, started

import hvdist

PROBE = {
    "factor.py": "FACTOR = 12\n",
    "probe.py": """
from hvdist.compiling.decorators import kernel
from hvdist.kernels.factor import FACTOR

@kernel
def scaled(number):
    return FACTOR * number
""",
}


@pytest.fixture
def installed(tmp_path):
    """A copy of the package with one more kernel, and the environment that uses it."""
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(hvdist.__file__).parent, tmp_path / "hvdist", ignore=ignored)
    for name, source in PROBE.items():
        (package / "kernels" / name).write_text(source)
    variables = {"PYTHONPATH": tmp_path, "PYTHONSAFEPATH": 1, "PYTHONDONTWRITEBYTECODE": 1}
    return package, variables | {"HVDIST_CACHE_DIR": tmp_path / "cache"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("import hvdist.kernels.probe", ""),
        ("import hvdist.kernels.factor", "import hvdist.kernels.probe"),
        ("import hvdist.kernels.probe", "importlib.reload(hvdist.kernels.factor)"),
    ],
)
@pytest.mark.thorough
def test_an_upgrade_under_a_running_process_spoils_no_later_one(installed, before, after):
    package, variables = installed
    old_process = f"""
        import importlib, pathlib
        {before}
        pathlib.Path({str(package / "kernels" / "factor.py")!r}).write_text("FACTOR = 24\\n")
        {after}
        print(hvdist.kernels.probe.scaled(1))
    """
    assert python(old_process, **variables).stdout == "12\n"
    later = "import hvdist.kernels.probe; print(hvdist.kernels.probe.scaled(1))"
    assert python(later, **variables).stdout == "24\n"


@pytest.mark.slow
def test_a_process_is_never_known_by_code_that_it_has_not_loaded(installed):
    package, variables = installed
    upgraded = [str(package / "errors.py"), str(package / "kernels" / "cuda" / "warp.cuh")]
    code = """
        from hvdist.actors.base import identity
        from hvdist.gpu.program import source
        for path in {}:
            print("#", "upgraded", file=open(path, "a"), flush=True)
        print("upgraded" in source("volumes.cu", 4), flush=True)
        print(identity())
    """
    old, overtaken, new = (python(code.format(f), False, **variables) for f in ([], upgraded, []))
    assert (overtaken.stdout, "start it again" in overtaken.stderr) == ("False\n", True)
    assert (old.stdout.split()[0], new.stdout.split()[0]) == ("False", "True")
    assert old.stdout.split()[2] != new.stdout.split()[2]


@pytest.mark.slow
def test_of_two_processes_that_need_a_kernel_one_compiles_it(installed, tmp_path):
    # Neither goes on to compile until both have found that the cache lacks the kernel.
    code = f"""
import os, pathlib, time
from hvdist.compiling import code_cache
from hvdist.kernels import probe
meeting = pathlib.Path({str(tmp_path)!r})

def meet(signature):
    (meeting / f"{{os.getpid()}}.here").touch()
    while len(list(meeting.glob("*.here"))) < 2:
        time.sleep(0.01)

code_cache._announce = meet
print(probe.scaled(1), len(probe.scaled.stats.cache_misses))
"""
    command, variables = (sys.executable, "-c", code), installed[1]
    with started(*command, **variables) as one, started(*command, **variables) as other:
        printed = sorted(process.communicate(timeout=200)[0] for process in (one, other))
    assert printed == ["12 0\n", "12 1\n"]
