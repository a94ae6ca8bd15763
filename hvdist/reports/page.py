"""A report's page, from the macros of its template, and the files to which it links."""

from base64 import b64encode
from typing import Any

import jinja2

from hvdist.io.writing import csv_text
from hvdist.reports.latex import latex_table
from hvdist.reports.report_figures import REPORT_FORMATS, Picture
from hvdist.reports.tables import VERDICT_SIGNS, Summary

Files = dict[str, bytes]  # by name below the folder; all are made before any is written

_templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__, ""), autoescape=True)
_templates.globals |= {"signs": VERDICT_SIGNS, "base64": b64encode}
page: Any = _templates.get_template("page.html.jinja").module


def add_table(files: Files, summary: Summary, kind: str = "numbers") -> str:
    for suffix, text in {"csv": csv_text(summary.data), "tex": latex_table(summary)}.items():
        files[f"tables/{summary.name}.{suffix}"] = text.encode(errors="replace")
    return page.table(summary, kind)


def add_figure(files: Files, picture: Picture, kind: str, caption: str, name: str) -> str:
    stem = f"figures/{name}_{kind}"
    for suffix, data in zip(REPORT_FORMATS, picture.files, strict=True):
        files[f"{stem}.{suffix}"] = data
    return page.figure(picture.panels, kind, caption, stem)
