"""The key of the cache of compiled code."""

from importlib import import_module

import pytest

from hvdist import compiled


@pytest.mark.parametrize(
    ("module", "callee"),
    [
        ("kernels.boxes.one_pass", "kernels.simd.instructions"),  # by way of another module
        ("kernels.boxes.split", "arrays"),
        ("problems.wfg", "compiled"),
        ("engine.door", "engine.door_scan"),
        ("work.jobs", "kernels.boxes.wfg"),  # imported as a name of its package
    ],
)
def test_the_key_follows_imports_through_the_whole_package(module, callee):
    import_module(f"hvdist.{module}")
    assert f"hvdist.{callee}" in compiled._imported_by(f"hvdist.{module}")


def test_the_key_leaves_out_what_only_the_cache_uses():
    import_module("hvdist.problems.wfg")
    assert "hvdist.watch" not in compiled._imported_by("hvdist.problems.wfg")
