"""Blocks as HTML. This is the one place where text is escaped for a page."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from html import escape
from importlib.resources import files
from urllib.parse import quote

from kinelake.dashboards.blocks import (
    Answer,
    Block,
    Chart,
    Controls,
    Heading,
    Notes,
    Notice,
    Paragraph,
    Prose,
    TableBlock,
)
from kinelake.dashboards.blocks.downloads import csv
from kinelake.dashboards.blocks.fields import Row, columns
from kinelake.dashboards.charts.style import PRINT_WIDTH_PX, Figure, captioned, toolbar

MOST_ROWS = 300
_UNSCROLLED_ROWS = 25
# The browser itself refuses to fetch anything for the page.
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
# A browser prints a chart as wide as it was on the screen, and a folded table not at all.
_SCRIPT = f"""
const plots = [...document.querySelectorAll(".plot")];
const draw = plot => plot.data || Plotly.newPlot(plot, JSON.parse(plot.nextElementSibling.textContent));
plots.forEach(plot => setTimeout(() => draw(plot)));
let folded = [];
addEventListener("beforeprint", () => {{
  folded = [...document.querySelectorAll("details:not([open])")];
  folded.forEach(table => table.open = true);
  plots.forEach(plot => {{ draw(plot); Plotly.relayout(plot, {{width: {PRINT_WIDTH_PX}}}); }});
}});
addEventListener("afterprint", () => {{
  folded.forEach(table => table.open = false);
  plots.forEach(plot => Plotly.relayout(plot, {{width: null}}));
}});
"""


def prose(block: Prose) -> str:
    match block:
        case Heading(text):
            return f'<h2 class="section">{escape(text)}</h2>'
        case Answer(lead, more, scope):
            rest = "".join(f'<p class="more">{_with_commands(sentence)}</p>' for sentence in more)
            under = f'<span class="scope">{escape(scope)}:</span> ' if scope else ""
            return f'<p class="answer">{under}{escape(lead)}</p>{rest}'
        case Paragraph(text):
            return f'<p class="more">{escape(text)}</p>'
        case Notice(text):
            return f'<p class="notice">{_with_commands(text)}</p>'
        case Notes(sentences):
            return f'<p class="notes">{_with_commands(" ".join(sentences))}</p>'


def table(block: TableBlock, link: Callable[[Row], str] | None = None) -> str:
    rows = block.rows.head(MOST_ROWS)
    shown = columns(rows, block.fields)
    kinds = [' class="verbatim"' if c.verbatim else ' class="number"' if c.numeric else "" for c in shown]
    cells = [[escape(cell) for cell in column.cells] for column in shown]
    if link and block.linked and cells:
        targets = (escape(link(row)) if row["recording"] else "" for row in rows.iter_rows(named=True))
        cells[0] = [f'<a href="{to}">{cell}</a>' if to else cell for to, cell in zip(targets, cells[0], strict=True)]

    def line(tag: str, texts: Iterable[str]) -> str:
        return f"<tr>{''.join(f'<{tag}{kind}>{text}</{tag}>' for kind, text in zip(kinds, texts, strict=True))}</tr>"

    head = line("th", (escape(column.header) for column in shown))
    body = "".join(line("td", texts) for texts in zip(*cells, strict=True))
    long = " long" if len(rows) > _UNSCROLLED_ROWS else ""
    cut = Notes([f"These are the first {MOST_ROWS} of {len(block.rows):,} rows; the CSV has them all."])
    whole = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
    return f'<div class="table{long}" data-name="{block.name}">{whole}</div>' + prose(cut) * (
        len(block.rows) > MOST_ROWS
    )


def plot(figure: Figure, name: str) -> str:
    """For a `document`, whose script draws it."""
    drawing = {**json.loads(figure.to_json()), "config": toolbar(name) | {"responsive": True}}
    inert = json.dumps(drawing, separators=(",", ":")).replace("<", "\\u003c")
    return (
        f'<div class="plot" style="height:{figure.layout.height}px"></div>'
        f'<script type="application/json">{inert}</script>'
    )


def parts(blocks: Iterable[Block]) -> Iterator[str]:
    """For a `document`: each block, with a link to its data. A file has no controls."""
    for block in blocks:
        if isinstance(block, Chart):
            yield plot(captioned(block), block.name) + _download(block, "Chart's data")
        elif isinstance(block, TableBlock):
            shown = table(block) + _download(block, "Table")
            if len(block.rows):
                yield f"<details><summary>{escape(block.folded)}</summary>{shown}</details>" if block.folded else shown
        elif not isinstance(block, Controls):
            yield prose(block)


def stylesheet() -> str:
    return files("kinelake.dashboards.html").joinpath("style.css").read_text(encoding="utf-8")


def document(title: str, parts: Iterable[str]) -> str:
    """A page that needs nothing but itself."""
    from plotly.offline import get_plotlyjs

    body = "\n".join(parts)
    scripts = f"<script>{get_plotlyjs()}</script>\n<script>{_SCRIPT}</script>" if '<div class="plot"' in body else ""
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title><style>{stylesheet()}</style></head>
<body class="document"><h1>{escape(title)}</h1>
{body}
{scripts}</body></html>
"""


def _download(block: Chart | TableBlock, what: str) -> str:
    content = f"data:text/csv;charset=utf-8,{quote(csv(block), safe=', :')}"
    return f'<a class="csv" download="{block.name}.csv" href="{content}">{what} as CSV</a>'


def _with_commands(text: str) -> str:
    """Only our own commands and flags, so that backticks in a user's name stay as they are."""
    return re.sub(r"`((?:kinelake |--)[\w .-]+)`", r"<code>\1</code>", escape(text))
