"""The report: one HTML page that loads nothing and runs nothing."""

import base64
import io
from collections.abc import Callable, Sequence
from html import escape
from typing import Any, NamedTuple

from ccpstats.report.summary import Summary
from ccpstats.version import __version__

DOTS_PER_INCH = 130
MOST_PLOTS = 8
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
STYLE = """
body { max-width: 54rem; margin: 0 auto; padding: 1rem; color: #1a1a1a; background: #fff;
  font: 1rem/1.5 system-ui, sans-serif; }
h1 { font-size: 1.6rem; line-height: 1.2; margin-bottom: 0.3rem; }
h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #bbb; break-after: avoid; }
h1, p, li, pre, figcaption { overflow-wrap: anywhere; }
li { margin-bottom: 0.4rem; }
figure { margin: 1.5rem 0; break-inside: avoid; }
img { width: 100%; height: auto; }
figcaption, footer, .notes { font-size: 0.875rem; color: #444; }
footer { margin-top: 2rem; }
pre { white-space: pre-wrap; background: #f4f4f4; padding: 0.75rem; }
.table { overflow-x: auto; margin: 1.5rem 0; }
table { width: 100%; border-collapse: collapse; border-block: 1px solid #888; font-size: 0.875rem;
  font-variant-numeric: tabular-nums; }
caption { font-weight: bold; text-align: left; padding: 0.25rem 0.5rem; }
th, td { padding: 0.25rem 0.5rem; vertical-align: top; }
th { border-bottom: 1px solid #888; white-space: nowrap; }
td:first-child { min-width: 5.5rem; }
tr { break-inside: avoid; }
@media screen and (max-width: 40rem) {
  table:has(th + th) { width: max-content; min-width: 100%; max-width: 44rem; }
}
@media print {
  body { max-width: none; padding: 0; font-size: 10pt; }
  img { max-height: 11cm; object-fit: contain; }
  .table { overflow: visible; break-inside: avoid; }
  table, figcaption, footer, .notes { font-size: 9pt; }
  td, th { overflow-wrap: break-word; white-space: normal; }
}
"""


class Plot(NamedTuple):
    """What draws a matplotlib figure, and the words that go with it."""

    draw: Callable[[], Any]
    caption: str


class Page(NamedTuple):
    """The `subject` is the formula. The `findings` are sentences, of which the first leads."""

    title: str
    subject: str
    findings: Sequence[str]
    plots: Sequence[Plot]
    summary: Summary


def as_html(page: Page, call: str) -> str:
    """Write the `page`, and the `call` that made it if that is known."""
    lead, *others = map(escape, page.findings)
    tables = (f'<div class="table">{table.as_html()}</div>' for table in page.summary.tables)
    sections = {
        "Findings": [f"<p><strong>{lead}</strong></p>", *_list(others)],
        "Plots": [*map(_figure, page.plots)],
        "Tables": list(tables),
        "Notes": [f'<p class="notes">{escape(note)}</p>' for note in page.summary.notes()],
        "The call": [f"<pre>{escape(call)}</pre>"] if call else [],
    }
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(page.title)}: {escape(page.subject)}</title>",
        f"<style>{STYLE}</style>",
        "</head>",
        "<body>",
        f"<h1>{escape(page.title)}</h1>",
        f"<p><code>{escape(page.subject)}</code></p>",
    ]
    for heading, parts in sections.items():
        lines += [f"<h2>{heading}</h2>", *parts] if parts else []
    footer = f"<footer>Made with ccpstats {__version__}.</footer>"
    return "\n".join([*lines, footer, "</body>", "</html>", ""])


def _list(items: list[str]) -> list[str]:
    return ["<ul>", *(f"<li>{item}</li>" for item in items), "</ul>"] if items else []


def _figure(plot: Plot) -> str:
    from matplotlib import pyplot

    image, caption = io.BytesIO(), escape(plot.caption)
    with pyplot.ioff():
        figure = plot.draw()
        try:
            figure.savefig(image, format="png", dpi=DOTS_PER_INCH)
        finally:
            pyplot.close(figure)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )
