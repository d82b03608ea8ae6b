"""The summary of `ccp_test`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ccpstats.formula import Design
from ccpstats.report.effects import Total, effects_table
from ccpstats.report.summary import Facts, Summary, Table, format_pvalue

SUBSETS_SHOWN = 8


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
