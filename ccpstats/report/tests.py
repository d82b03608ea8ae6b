"""The summaries of `ccp_test`, `breakpoints` and `sctest`."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import Any

import pandas as pd

from ccpstats.errors import counted
from ccpstats.formula import Design
from ccpstats.report.effects import Total, effects_table
from ccpstats.report.summary import Facts, Summary, Table, format_pvalue

SUBSETS_SHOWN = 8
# The table of partitions stops this many rows after the chosen one.
PARTITIONS_BEYOND = 9


def invariance_summary(
    design: Design,
    facts: Mapping[str, Any],
    pvalues: pd.Series,
    totals: list[Total],
    notes: list[str],
) -> Summary:
    """Show the first of the subsets' `pvalues`, which come best first, and any effect's size."""
    alpha = facts["alpha"]
    accepted = int((pvalues > alpha).sum())
    shown = {
        "Test": facts["test"],
        "Covariance Type": facts["cov_type"],
        "Change at": "not given" if facts["at"] is None else design.date(facts["at"]),
        "P (no causal change)": format_pvalue(pvalues.max()),
        "Accepted subsets": f"{accepted:,} of {len(pvalues):,}",
    }
    if facts["stop"]:
        shown["Change until"] = design.date(facts["stop"] - 1)
    if facts["family"] != "gaussian":
        shown["Family"] = facts["family"]
    body = [
        [name, format_pvalue(pvalue), "yes" if pvalue > alpha else "no"]
        for name, pvalue in pvalues.head(SUBSETS_SHOWN).items()
    ]
    verdict = (
        "Some subset is stable, so no causal change was detected"
        if accepted
        else "No subset is stable, so there is a causal change"
    )
    tables = [
        Facts("Causal Change Test", design, shown, facts["allowed"]),
        *([effects_table(totals)] if totals else []),
        Table("", ["Subset (best first)", "P-value", "Stable"], body, "lrr"),
    ]
    return Summary(tables, [f"{verdict} at alpha = {alpha:g}.", *notes])


def breaks_summary(
    design: Design,
    facts: Mapping[str, Any],
    bounds: Mapping[int, tuple[int, int]],
    partitions: pd.DataFrame,
    tests: pd.DataFrame,
    notes: list[str],
) -> Summary:
    """Show each break's `bounds`, the `partitions` with their criteria, and the `tests`."""
    how = {"": "as asked", "sequential": "sequential"}.get(facts["select"], f"by {facts['select']}")
    shown = {
        "Covariance Type": facts["cov_type"],
        "Breaks": f"{len(bounds)} ({how})",
        "Shortest regime allowed": counted(facts["min_size"], design.period_name),
    }
    tables: list[Table] = [
        Facts("Bai-Perron Structural Breaks", design, shown, fixed=facts["fixed"])
    ]
    breaks = [
        [design.date(row), design.date(row - 1), design.positions[row], *map(design.date, ends)]
        for row, ends in bounds.items()
    ]
    if breaks:
        header = ["Break at", "Last before", "Position", "[0.025", "0.975]"]
        tables.append(Table("", header, breaks, "llrrr"))
    body = [
        [
            f"{best.Index}{' *' if best.Index == len(bounds) else ''}",
            f"{best.rss:.6g}",
            f"{best.bic:.2f}",
            f"{best.lwz:.3f}",
            ", ".join(map(design.date, best.rows)),
        ]
        for best in partitions.head(len(bounds) + PARTITIONS_BEYOND + 1).itertuples()
    ]
    tables.append(Table("", ["Breaks", "RSS", "BIC", "LWZ", "Dates"], body, "lrrrl"))
    if len(tests):
        tables.append(_tests(tests))
    key = "* marks the choice. A date is the first row of the new regime."
    if len(tests):
        key += " supF(k) tests no break against k, and supF(2|1) one against two."
    return Summary(tables, [key, *notes])


def _tests(tests: pd.DataFrame) -> Table:
    """The tests against no break on the left, and those for one break more on the right."""
    cells = [
        [
            name,
            "n/a" if pd.isna(statistic) else f"{statistic:.2f}",
            "n/a" if pd.isna(p) else format_pvalue(p),
        ]
        for name, statistic, p in tests.itertuples()
    ]
    halves = ([row for row in cells if ("|" in row[0]) == side] for side in (False, True))
    body = [[*left, *right] for left, right in zip_longest(*halves, fillvalue=[""] * 3)]
    return Table("", ["Test", "Statistic", "P-value"] * 2, body, "lrrlrr")


def stability_summary(design: Design, facts: Mapping[str, Any], notes: list[str]) -> Summary:
    """Show one classical test."""
    kind = facts["type"]
    date = "" if facts["row"] is None else design.date(facts["row"])
    header = ["Test", "Statistic", "P-value", "Change at" if kind == "Chow" else "Peak at"]
    row = [kind, f"{facts['statistic']:.4f}", format_pvalue(facts["pvalue"]), date]
    tables = [
        Facts(
            "Structural Change Test",
            design,
            {"Covariance Type": facts["cov_type"]},
            fixed=facts["fixed"],
        ),
        Table("", header, [row], "lrrr"),
    ]
    key = "A small p-value says that the regression changed; ccp() says if the mechanism did."
    return Summary(tables, [key, *notes])
