"""The summaries of `breakpoints` and `sctest`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ccpstats.design import Design
from ccpstats.errors import counted
from ccpstats.report.summary import Facts, Summary, Table, format_pvalue

# The table of partitions stops this many rows after the chosen one.
PARTITIONS_BEYOND = 9


def breaks_summary(
    design: Design,
    facts: Mapping[str, Any],
    bounds: Mapping[int, tuple[int, int]],
    partitions: pd.DataFrame,
    notes: list[str],
) -> Summary:
    """Show each break's `bounds`, and the ``rows``, ``rss`` and ``bic`` of the `partitions`."""
    shown = {
        "Covariance Type": facts["cov_type"],
        "Breaks": f"{len(bounds)} ({'by BIC' if facts['by_bic'] else 'as asked'})",
        "Shortest regime allowed": counted(facts["min_size"], "row"),
    }
    tables: list[Table] = [Facts("Bai-Perron Structural Breaks", design, shown)]
    breaks = [
        [design.date(row), design.date(row - 1), design.positions[row], *map(design.date, ends)]
        for row, ends in bounds.items()
    ]
    if breaks:
        header = ["Break at", "Last before", "Position", "[0.025", "0.975]"]
        tables.append(Table("", header, breaks, "llrrr"))
    body = [
        [
            f"{best.Index}{' *' * (best.Index == len(bounds))}",
            f"{best.rss:.6g}",
            f"{best.bic:.2f}",
            ", ".join(map(design.date, best.rows)),
        ]
        for best in partitions.head(len(bounds) + PARTITIONS_BEYOND + 1).itertuples()
    ]
    tables.append(Table("", ["Breaks", "RSS", "BIC", "Dates"], body, "lrrl"))
    key = "* marks the choice. A date is the first row of the new regime."
    return Summary(tables, [key, *notes])


def stability_summary(design: Design, facts: Mapping[str, Any], notes: list[str]) -> Summary:
    """Show one classical test."""
    kind = facts["type"]
    date = "" if facts["row"] is None else design.date(facts["row"])
    header = ["Test", "Statistic", "P-value", "Change at" if kind == "Chow" else "Peak at"]
    row = [kind, f"{facts['statistic']:.4f}", format_pvalue(facts["pvalue"]), date]
    tables = [
        Facts("Structural Change Test", design, {"Covariance Type": facts["cov_type"]}),
        Table("", header, [row], "lrrr"),
    ]
    key = "A small p-value says that the regression changed; ccp() says if the mechanism did."
    return Summary(tables, [key, *notes])
