"""The tables, set by a real TeX."""

import re
import shutil
import subprocess

import numpy as np
from running import need

from hvdist.reports.latex import latex_table
from hvdist.reports.latex_text import escape_latex
from hvdist.reports.statistics import Verdict
from hvdist.reports.tables import Entry, Summary

LABELS = [
    "(μ+1) ε-MOEA",
    r"\input{x}&%$#_^~ [1] *",
    "WWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWW",
    "Демшар 中文 🙂 ą ð «x»",
    "Müller's “R²” ≤ ½ × µ₁ -- ß\n\x00",
    "NSGA-III with a rather long description of its settings",
    "".join(map(chr, range(0x391, 0x3CA))),
    "sms-emoa",
]


def test_letters_are_kept_where_tex_has_them():
    assert escape_latex("(μ+1) ε-MOEA") == r"(\ensuremath{\mu}+1) \ensuremath{\varepsilon}-MOEA"
    assert escape_latex("é x² 中 --") == r"\'e x{\texttwosuperior} (U+4E2D) -{}-"


def table(name, labels, problems):
    rng = np.random.default_rng(0)
    summary = Summary(name, "Title", f"Against {labels[0]}.", ["Problem", "Objectives", *labels])
    for problem in problems:
        values = 10 ** rng.uniform(-9, 12, len(labels))
        cells = [
            Entry(
                f"{v:#.10g}", f"{v / 7:.2g}", Verdict.WORSE, "0.25", "n=3, est." * (k == 2), k < 2
            )
            for k, v in enumerate(values)
        ]
        summary.rows.append([Entry(problem), Entry("15"), *cells])
    return summary


def test_tables_compile_fit_and_lose_no_number(tmp_path):
    need(shutil.which("pdflatex"), "pdflatex, with booktabs, is needed to set the tables")
    tables = [table(f"t{k}", LABELS[k:], LABELS) for k in range(len(LABELS))]
    tables.append(table("long", ["a", "b"], ["dtlz2"] * 70))
    tables.append(table("letters", ["a"], [chr(k) * 20 for k in range(32, 0x500)][::3]))
    every = "".join(c for c in map(chr, range(32, 0x2400)) if "U+" not in escape_latex(c))
    tables.append(table("every", ["a"], re.findall(".{1,30}", every)))
    prose = Summary("prose", "Title", "", ["Run", "State", "Error"])
    prose.rows = [[Entry(LABELS[5]), Entry("failed"), Entry("x" * 300)]]
    texts = [latex_table(summary) for summary in (*tables, prose)]
    for summary, text in zip(tables, texts, strict=False):
        assert all(cell.text in text for row in summary.rows for cell in row[2:])
    body = "\\clearpage\n".join(texts)
    for size in (10, 12):
        preamble = rf"\documentclass[{size}pt]{{article}}\usepackage{{booktabs}}"
        (tmp_path / "a.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
        command = ["pdflatex", "-draftmode", "-halt-on-error", "-no-shell-escape", "a.tex"]
        done = subprocess.run(command, cwd=tmp_path, input=b"", capture_output=True, timeout=200)
        log = (tmp_path / "a.log").read_text(errors="replace")
        assert done.returncode == 0, log[-1500:]
        assert not re.findall(r"(?:Overfull|Float too large|Missing char|multiply defined).*", log)
