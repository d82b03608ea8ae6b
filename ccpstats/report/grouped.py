"""The summary of `ccp_by`."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from ccpstats.errors import counted, listed
from ccpstats.report.causal import KEY
from ccpstats.report.summary import Summary, Table, format_pvalue

CHANGES_SHOWN = 40
ERRORS_SHOWN = 5


def grouped_summary(
    facts: Mapping[str, Any],
    changes: pd.DataFrame,
    errors: Mapping[Hashable, str],
    doubts: list[str],
) -> Summary:
    """Count the groups, and list the first `changes`, whose dates are text."""
    shown = [
        ["Formula", facts["formula"]],
        ["Method", facts["method"]],
        ["Test", listed(facts["ran"]["test"])],
        ["Covariance Type", listed(facts["ran"]["cov_type"])],
        ["Family", listed(facts["ran"]["family"])],
        ["Groups analysed", f"{facts['groups']:,}"],
        ["With a causal change", f"{facts['changed']:,}"],
        ["At a false discovery rate of 5%", f"{facts['discoveries']:,}"],
        ["Failed", f"{len(errors):,}"],
    ]
    if adjusted := [f"{name} in {count:,}" for name, count in facts["adjusted"].items()]:
        shown.append(["Allowed for", ", ".join(adjusted)])
    tables = [Table("", ["Causal Change Points by Group", listed(facts["by"])], shown, "ll")]
    body = [
        [
            change.group,
            change.date,
            change.verdict,
            format_pvalue(change.pvalue),
            listed(change.moved, 4),
        ]
        for change in changes.head(CHANGES_SHOWN).itertuples()
    ]
    if body:
        header = ["Group", "Change at", "Verdict", "P-value", "What moved"]
        tables.append(Table("", header, body, "lllrl"))
    notes = [KEY, *doubts]
    if len(changes) > CHANGES_SHOWN:
        notes.append(f"The first {CHANGES_SHOWN} of {len(changes):,} changes; .table has all.")
    if facts["dropped"]:
        notes.append(f"{counted(facts['dropped'], 'row')} dropped, for missing values or lags.")
    notes += [f"{g} failed: {e}" for g, e in list(errors.items())[:ERRORS_SHOWN]]
    return Summary(tables, notes)
