"""The pieces of the report's HTML page. It has no scripts, and loads nothing from anywhere."""

from base64 import b64encode
from html import escape
from importlib.resources import files

from hvdist.reports.tables import VERDICT_SIGNS, Entry, Summary

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _cell(entry: Entry, heading: str | None) -> str:
    """On a narrow screen a row becomes a list, and the cell shows its column's `heading`."""
    parts = [f"<b>{escape(entry.text)}</b>" if entry.best else escape(entry.text)]
    if entry.spread:
        parts.append(f"<small>({escape(entry.spread)})</small>")
    if verdict := entry.verdict:
        mark = f"{VERDICT_SIGNS[verdict]}&nbsp;<small>{entry.effect}</small>"
        parts.append(f'<span class="{verdict.name.lower()}" title="{verdict}">{mark}</span>')
    if entry.note:
        parts.append(f"<em>{escape(entry.note)}</em>")
    kind = ' class="best"' if entry.best else ""
    if heading is None:
        kind = ' class="key"'
    label = f' data-heading="{escape(heading)}"' if heading and entry.text else ""
    return f"<td{kind}{label}><span>{' '.join(parts)}</span></td>"


def _links(stem: str, *suffixes: str) -> str:
    links = (f'<a href="{escape(stem)}.{suffix}">.{suffix}</a>' for suffix in suffixes)
    return f'<span class="files">{" ".join(links)}</span>'


def table(summary: Summary, kind: str = "numbers") -> str:
    head = "".join(f"<th>{escape(title)}</th>" for title in summary.header)
    headings = [None] * summary.keys + [*summary.header[summary.keys :]]
    body = "\n".join(f"<tr>{''.join(map(_cell, row, headings))}</tr>" for row in summary.rows)
    foot = "".join(map(_cell, summary.totals, headings))
    foot = foot and f"<tfoot><tr>{foot}</tr></tfoot>"
    if len(summary.header) > 2:
        kind += " wide"
    return (
        f"<h3>{escape(summary.title)}{_links(f'tables/{summary.name}', 'csv', 'tex')}</h3>\n"
        f'<p class="soft">{escape(summary.caption)}</p>\n'
        f'<div class="scroll"><table class="{kind}"><thead><tr>{head}</tr></thead>\n'
        f"<tbody>{body}</tbody>{foot}</table></div>"
    )


def folded(label: str, parts: list[str]) -> str:
    return f"<details><summary>{escape(label)}</summary>{''.join(parts)}</details>"


def figure(panels: list[bytes], kind: str, caption: str, stem: str) -> str:
    images = "".join(
        f'<img alt="{escape(caption)}" src="data:image/svg+xml;base64,{b64encode(svg).decode()}">'
        for svg in panels
    )
    legend = f"<figcaption>{escape(caption)}{_links(stem, 'pdf', 'svg')}</figcaption>"
    return f'<figure class="{kind}">{legend}{images}</figure>'


def gallery(title: str, figures: list[str]) -> str:
    return f'<h3>{escape(title)}</h3><div class="figures">{"".join(figures)}</div>'


def paragraph(text: str, kind: str = "soft") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def page(title: str, lead: str, notices: list[str], sections: dict[str, list[str]]) -> str:
    numbered = list(enumerate(sections.items()))
    menu = "".join(f'<a href="#part{n}">{escape(name)}</a>' for n, (name, _) in numbered)
    parts = [
        f'<h2 id="part{n}">{escape(name)}</h2>' + "\n".join(body) for n, (name, body) in numbered
    ]
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{escape(title)}: hvdist report</title>",
            f"<style>{files('hvdist.reports').joinpath('report.css').read_text('utf-8')}</style>",
            f"</head><body><main><h1>{escape(title)}</h1>{paragraph(lead)}<nav>{menu}</nav>",
            *(paragraph(notice, "notice") for notice in notices),
            *parts,
            "</main></body></html>",
        ]
    )
