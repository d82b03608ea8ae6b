"""The summary of `monitor`."""

from collections.abc import Mapping
from typing import Any

from ccpstats.design import Design
from ccpstats.report.summary import Facts, Summary, Table

SUBSETS_SHOWN = 8
KEYS = {
    "causal": "The alarm rings when the response's relation to every subset of the terms has "
    "changed. While one holds, only covariates have moved.",
    "OLS-CUSUM": "The alarm rings when the full regression changes, for whatever reason.",
}


def monitor_summary(
    design: Design, facts: Mapping[str, Any], subsets: list[tuple[str, str]], notes: list[str]
) -> Summary:
    """Say whether the alarm has rung; then the state of the `subsets`, sturdiest first."""
    shown = {
        "Type": facts["type"],
        "Rows watched": f"{facts['rows']:,}",
        "Alpha": f"{facts['alpha']:g}",
    }
    status = "No alarm" + ("." if facts["latest"] is None else f", up to {facts['latest']}.")
    if facts["alarm"] is not None:
        status = f"ALARM at {facts['alarm']}. The change is dated {facts['date']}."
    which = f" ({SUBSETS_SHOWN} of {len(subsets):,})" * (len(subsets) > SUBSETS_SHOWN)
    tables = [
        Facts("Monitor", design, shown, facts["allowed"], sample="History"),
        Table("", ["Status"], [[status]], "l"),
        Table("", [f"Relation to{which}", "State"], subsets[:SUBSETS_SHOWN], "ll"),
    ]
    return Summary(tables, [KEYS[facts["type"]], *notes])
