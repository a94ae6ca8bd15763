"""The docs' examples run, their links lead somewhere, and the docstrings' examples are right."""

import doctest
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from running import environment, python
from samples import ROOT

import hvdist

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ON_RAY = ("clusters", "grids", "tutorial")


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
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    subprocess.run(
        ["bash", "-euo", "pipefail", "-c", blocks(page, "sh")],
        env=environment(PATH=path),
        check=True,
        timeout=400,
    )
    python(blocks(page, "python"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.M)
            anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
            assert anchor in anchors + re.findall(r'<a id="([\w-]+)">', linked.read_text())


def test_docstrings():
    modules = {sys.modules[getattr(hvdist, name).__module__] for name in hvdist.__all__}
    results = [doctest.testmod(module) for module in modules]
    assert sum(result.attempted for result in results) > 10
    assert not any(result.failed for result in results)


def test_the_reference_is_current_and_whole():
    page = runpy.run_path(str(ROOT / "docs" / "reference.py"))["page"]()
    assert page == (ROOT / "docs" / "reference.md").read_text(), "run `make reference`"
    assert sorted(re.findall(r"^### `(\w+)`", page, re.M)) == sorted(hvdist.__all__)


def test_every_work_in_the_bibliography_is_cited():
    bibliography = ROOT / "docs" / "bibliography.md"
    text = "".join(page.read_text() for page in PAGES if page != bibliography)
    cited = set(re.findall(r"bibliography\.md#([\w-]+)", text))
    assert cited == set(re.findall(r'<a id="([\w-]+)">', bibliography.read_text()))
