"""The docs' examples run, their links lead somewhere, and the docstrings' examples are right."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from running import environment, python
from samples import ROOT

import hvdist

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ON_RAY = ("clusters", "grids")


def blocks(page, language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.thorough] * (page.stem in ON_RAY))
        for page in PAGES
        if blocks(page, "(?:python|sh)")
    ],
)
@pytest.mark.slow
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    python(blocks(page, "python"))
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    subprocess.run(
        ["bash", "-euo", "pipefail", "-c", blocks(page, "sh")],
        env=environment(PATH=path),
        check=True,
        timeout=400,
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_docstrings():
    modules = {sys.modules[getattr(hvdist, name).__module__] for name in hvdist.__all__}
    results = [doctest.testmod(module) for module in modules]
    assert sum(result.attempted for result in results) > 10
    assert not any(result.failed for result in results)
