"""The report: one HTML page with the findings in plain words. It loads nothing and runs nothing."""

import base64
import datetime
import io
from collections.abc import Callable, Mapping, Sequence
from html import escape
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccpstats.errors import counted, listed
from ccpstats.formula import Design
from ccpstats.report.changes import Described
from ccpstats.report.effects import Total, effect_sentence
from ccpstats.report.summary import Summary, format_pvalue
from ccpstats.time.labels import label_text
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
MOST_NAMED = 8
_FRAMES = "data", "history"
_LITERALS = str | int | float | datetime.date | pd.Period | None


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


def causal_findings(
    design: Design,
    pvalue: float,
    changes: Sequence[Described],
    totals: Mapping[int, Total],
    units: pd.DataFrame | None,
) -> list[str]:
    """The `totals` are by the row of a change."""
    response, causal = design.response_name, [c.row for c in changes if c.verdict == "causal"]
    common = "" if units is None else " in all units"
    lead = f"No change in the mechanism behind {response} was found{common}"
    if causal:
        dates = listed(design.dates_at(causal), MOST_NAMED)
        lead = f"The mechanism behind {response} changed{common} at {dates}"
    found = [f"{lead} ({p_text(pvalue)}). The sample is {design.describe(design.whole)}."]
    for change in (change for change in changes if change.verdict != "undecided"):
        kind = "A causal change" if change.verdict == "causal" else "Not a causal change"
        total = f" {effect_sentence(totals[change.row])}" if change.row in totals else ""
        found.append(f"{kind}, at {design.date(change.row)}: {change.what}.{total}")
    if undecided := design.dates_at(c.row for c in changes if c.verdict == "undecided"):
        found.append(
            f"The regression also seems to break at {listed(undecided, MOST_NAMED)}, but the data "
            "cannot tell whether a mechanism changed there."
        )
    if units is not None:
        found.append(_units_sentence(units.query("verdict == 'causal'")))
    return found


def _units_sentence(changed: pd.DataFrame) -> str:
    if changed.empty:
        return "No single unit changed against the others."
    clearest = changed.sort_values("pvalue", kind="stable")
    dates = label_text(pd.Index(clearest["date"]))
    each = [f"{unit} at {date}" for unit, date in zip(clearest["unit"], dates, strict=True)]
    count = counted(changed["unit"].nunique(), "single unit")
    return f"{count} changed against the others: {listed(each, MOST_NAMED)}."


def invariance_findings(
    design: Design, at: int | None, pvalue: float, alpha: float, totals: list[Total]
) -> list[str]:
    """The findings of `ccp_test` in words, for a change `at` a row or anywhere."""
    where = f"within {design.describe(design.whole)}" if at is None else f"at {design.date(at)}"
    lead = f"The mechanism behind {design.response_name} changed {where}"
    if pvalue > alpha:
        lead = f"No change in the mechanism behind {design.response_name} was found {where}"
    return [f"{lead} ({p_text(pvalue)}).", *map(effect_sentence, totals)]


def breaks_findings(design: Design, bounds: Mapping[int, tuple[int, int]]) -> list[str]:
    """The findings of `breakpoints` in words, from each break's first and last plausible row."""
    sample = design.describe(design.whole)
    if not bounds:
        return [f"No break in the regression was found within {sample}."]
    return [
        f"The regression has {counted(len(bounds), 'break')} within {sample}.",
        *(
            f"A new regime starts at {design.date(row)}. The 95% interval of that date is "
            f"{design.date(lower)} to {design.date(upper)}."
            for row, (lower, upper) in bounds.items()
        ),
        "A break does not show whether the mechanism changed, or only the covariates moved.",
    ]


def stability_findings(design: Design, kind: str, pvalue: float) -> list[str]:
    """The findings of `sctest` in words."""
    found = "a change" if pvalue <= 0.05 else "no change"
    return [
        f"At the 5% level, the {kind} test finds {found} in the regression within "
        f"{design.describe(design.whole)} ({p_text(pvalue)})."
    ]


def p_text(pvalue: float) -> str:
    """Such as "p = 0.012" or "p < 0.001"."""
    text = format_pvalue(pvalue)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def call_text(function: Callable[..., Any], arguments: Mapping[str, Any]) -> str:
    """Leave out the `arguments` that have their defaults. The data stand as a name."""
    parts = []
    for name, parameter in signature(function).parameters.items():
        value, default = arguments[name], parameter.default
        if parameter.kind is parameter.VAR_KEYWORD:
            parts += [f"{key}={_written(item)}" for key, item in value.items()]
        elif default is parameter.empty:
            parts.append(name if name in _FRAMES else _written(value))
        elif not (isinstance(value, _LITERALS) and value == default):
            parts.append(f"{name}={_written(value)}")
    return f"{function.__name__}({', '.join(parts)})"


def _written(value: Any) -> str:
    """Literals and our own settings as Python; anything else by its name or its kind."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if isinstance(value, list | tuple):
        items = ", ".join(map(_written, value))
        return f"({items})" if isinstance(value, tuple) and len(value) > 1 else f"[{items}]"
    if isinstance(value, _LITERALS) or type(value).__module__.startswith("ccpstats."):
        return repr(value)
    return value.__name__ if hasattr(value, "__qualname__") else f"<{type(value).__name__}>"
