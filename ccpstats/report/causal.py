"""The summary of `ccp`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.design import Design
from ccpstats.design.design import subset_name
from ccpstats.errors import counted
from ccpstats.intervals import Interval
from ccpstats.report.summary import Facts, Summary, Table, format_pvalue

SUBSETS_SHOWN = 4
REGIMES_SHOWN = 5


def causal_summary(
    design: Design,
    facts: Mapping[str, Any],
    changes: pd.DataFrame,
    regimes: pd.DataFrame,
    log_pvalues: pd.DataFrame,
    notes: list[str],
) -> Summary:
    """Lead with the changes; then the regimes, the best subsets and the notes.

    `changes` is indexed by row. `log_pvalues` has the sample, then the regimes to show.
    """
    shown = {
        "Method": facts["method"],
        "Test": facts["test"],
        "Covariance Type": facts["cov_type"],
        "Causal changes": len(regimes) - 1,
        "P (no causal change)": format_pvalue(facts["pvalue"]),
        "Alpha": f"{facts['alpha']:g}",
        "Shortest regime allowed": counted(facts["min_size"], "row"),
    }
    tables = [
        Facts("Causal Change Point Results", design, shown),
        _changes(design, changes),
        _regimes(design, regimes),
    ]
    if len(design.subsets) > 1:
        tables.append(_subsets(design, log_pvalues))
    key = (
        "Causal: no subset of the terms keeps its relation to the response, so the mechanism "
        f"changed. Non-causal: no causal change was detected at alpha = {facts['alpha']:g}; "
        "the regression on the stable terms holds across it."
    )
    return Summary(tables, [key, *notes])


def _changes(design: Design, changes: pd.DataFrame) -> Table:
    if changes.empty:
        return Table("", ["Changes"], [["None found, causal or structural."]], "l")
    body = [
        [
            design.date(change.Index),
            design.date(change.Index - 1),
            change.kind,
            format_pvalue(change.pvalue),
            "yes" if change.structural else "no",
            _stable_terms(design, change.invariant_set),
        ]
        for change in changes.itertuples()
    ]
    header = ["Change at", "Last before", "Kind", "P-value", "Bai-Perron", "Stays stable"]
    return Table("", header, body, "lllrll")


def _regimes(design: Design, regimes: pd.DataFrame) -> Table:
    body = [
        [
            regime.Index,
            design.describe(regime.span),
            regime.nobs,
            design.describe(Interval(regime.bounds[0], regime.bounds[1] + 1)) * (regime.Index > 0),
            _stable_terms(design, regime.invariant_set) if regime.testable else "too short to test",
        ]
        for regime in regimes.itertuples()
    ]
    return Table("", ["Regime", "Span", "Rows", "Start, 95% CI", "Most stable"], body, "llrll")


def _subsets(design: Design, log_pvalues: pd.DataFrame) -> Table:
    log_p = log_pvalues.to_numpy().T
    # Best are those that do well in every regime.
    best = np.argsort(-log_p[len(log_p) > 1 :].min(axis=0), kind="stable")[:SUBSETS_SHOWN]
    body = [
        [subset_name(design.terms_in(design.subsets[s])), *map(format_pvalue, np.exp(log_p[:, s]))]
        for s in best
    ]
    count = len(design.subsets)
    which = f"best {len(best)} of {count:,}" if count > len(best) else f"all {count}"
    header = [f"P-values by subset ({which})", *log_pvalues.columns]
    return Table("", header, body, "l" + "r" * len(log_p))


def _stable_terms(design: Design, terms: tuple[str, ...] | None) -> str:
    if terms is None:
        return "nothing"
    if terms:
        return subset_name(terms)
    return "kept terms only" if design.kept_terms else "no terms needed"
