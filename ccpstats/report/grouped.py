"""The summary of `ccp_by`."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from ccpstats.design.design import subset_name
from ccpstats.errors import counted, listed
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
        ["Groups analysed", f"{facts['groups']:,}"],
        ["With a causal change", f"{facts['changed']:,}"],
        ["At a false discovery rate of 5%", f"{facts['discoveries']:,}"],
        ["Failed", f"{len(errors):,}"],
    ]
    tables = [Table("", ["Causal Change Points by Group", listed(facts["by"])], shown, "ll")]
    body = [
        [
            change.group,
            change.date,
            change.kind,
            format_pvalue(change.pvalue),
            "nothing" if change.invariant_set is None else subset_name(change.invariant_set),
        ]
        for change in changes.head(CHANGES_SHOWN).itertuples()
    ]
    if body:
        header = ["Group", "Change at", "Kind", "P-value", "Stays stable"]
        tables.append(Table("", header, body, "lllrl"))
    notes = ["Non-causal means that no causal change was detected.", *doubts]
    if len(changes) > CHANGES_SHOWN:
        notes.append(f"The first {CHANGES_SHOWN} of {len(changes):,} changes; .table has all.")
    if facts["dropped"]:
        notes.append(f"{counted(facts['dropped'], 'row')} dropped, for missing values or lags.")
    notes += [f"{g} failed: {e}" for g, e in list(errors.items())[:ERRORS_SHOWN]]
    return Summary(tables, notes)
