"""The summaries of `ccp` and `ccp_by`."""

from collections.abc import Hashable, Mapping, Sequence
from statistics import multimode
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccpstats.arrays import Floats
from ccpstats.errors import counted, listed
from ccpstats.formula import Design
from ccpstats.formula.design import subset_name
from ccpstats.intervals import Interval
from ccpstats.report.changes import Described, percentage, rounded
from ccpstats.report.summary import Facts, Summary, Table, format_pvalue
from ccpstats.time.labels import label_text, one_label_text

SUBSETS_SHOWN = 4
REGIMES_SHOWN = 5
UNITS_SHOWN = 8
OUTLIERS_SHOWN = 4
# More undecided changes than this share one line.
UNDECIDED_SHOWN = 3

KEY = (
    "Causal: the response's relation to every subset of the terms changed, and so its mechanism. "
    "Non-causal: one relation held, and another term moved. A small p-value says that a relation "
    "was not steady. Dates are the first of the new regime."
)
CHANGES_SHOWN = 40
ERRORS_SHOWN = 5


class Regime(NamedTuple):
    """A regime's rows, the `bounds` of its start, and the terms of its most stable subset."""

    span: Interval
    bounds: tuple[int, int]
    invariant_set: tuple[str, ...] | None
    testable: bool


def causal_summary(
    design: Design,
    facts: Mapping[str, Any],
    regimes: Sequence[Regime],
    log_pvalues: Mapping[str, Floats],
    notes: list[str],
    changes: Sequence[Described],
    units: pd.DataFrame | None,
    outliers: pd.DataFrame,
) -> Summary:
    """Lead with the changes; then the regimes, the best subsets and the notes.

    `log_pvalues` has the sample, then the regimes to show. A panel has the table of its `units`'
    changes.
    """
    starts = [change.date_number for change in changes if change.verdict == "causal"]
    has_episode = np.diff([0, *starts, design.periods]).min() < facts["min_size"]
    shortest = "Shortest except episodes" if has_episode else "Shortest regime allowed"
    shown = {
        "Method": facts["method"],
        "Test": facts["test"],
        "Covariance Type": facts["cov_type"],
        "Causal changes": len(regimes) - 1,
        "P (no causal change)": format_pvalue(facts["pvalue"]),
        "Alpha": f"{facts['alpha']:g}",
        shortest: counted(facts["min_size"], design.period_name),
    }
    if facts["family"] != "gaussian":
        shown["Family"] = facts["family"]
    tables = [
        Facts("Causal Change Point Results", design, shown, facts["allowed"]),
        _changes(design, changes, facts["trend"]),
        *([] if units is None else [_units(units)]),
        *([_outliers(design, outliers)] if len(outliers) else []),
        _regimes(design, regimes),
    ]
    if len(design.subsets) > 1:
        tables.append(_subsets(design, log_pvalues, len(regimes)))
    return Summary(tables, [KEY, *notes])


def sharing_a_line(verdicts: list[str]) -> list[int]:
    """The numbers of the undecided changes, if they are too many for a line each."""
    undecided = [number for number, verdict in enumerate(verdicts) if verdict == "undecided"]
    return undecided if len(undecided) > UNDECIDED_SHOWN else []


def relation(design: Design, terms: tuple[str, ...] | None) -> str:
    """Name the terms to which the response has a stable relation."""
    if terms is None:
        return "none found"
    if terms:
        return subset_name(terms)
    if not design.kept_terms:
        return "its own mean"
    kept = subset_name(design.kept_terms)
    return f"{kept} alone" if len(kept) < 24 else '"Always kept" alone'


def _changes(
    design: Design, changes: Sequence[Described], trend: tuple[float, float] | None
) -> Table:
    title = "Changes" if design.unit is None else "Common changes"
    if not changes and trend:
        first, last = (f"{value:,.4g}" for value in trend)
        text = f"No break stands out from the trend, which goes from {first} to {last}."
        return Table("", [title], [[text]], "l")
    if not changes:
        return Table("", [title], [["None found, causal or structural."]], "l")
    together = [
        changes[number] for number in sharing_a_line([change.verdict for change in changes])
    ]
    body = [
        [
            design.date(change.row),
            change.verdict,
            format_pvalue(change.pvalue),
            "yes" if change.structural else "no",
            change.what,
        ]
        for change in changes
        if change not in together
    ]
    if together:
        dates = listed(design.dates_at(change.row for change in together), 12)
        reason = min(multimode(change.reason for change in together))
        what = f"breaks at {dates}; mostly, {reason}. See explain()"
        count = f"{len(together)} {'others' if body else 'dates'}"
        body.append([count, "undecided", "", "yes", what])
    header = [
        "Change at" if design.unit is None else "All units at",
        "Verdict",
        "P-value",
        "Bai-Perron",
        "What happened",
    ]
    return Table("", header, body, "llrll")


def _units(units: pd.DataFrame) -> Table:
    if units.empty:
        return Table("", ["Single units"], [["None changed against the others."]], "l")
    shown = units.sort_values("pvalue", kind="stable").head(UNITS_SHOWN).sort_index()
    body = [
        [
            unit_change.unit,
            date,
            unit_change.verdict,
            unit_change.shape
            + ("" if pd.isna(unit_change.until) else f" to {_until_text(unit_change.until)}"),
            *rounded(unit_change.std_err, unit_change.difference, unit_change.std_err),
            format_pvalue(unit_change.pvalue),
        ]
        for unit_change, date in zip(
            shown.itertuples(), label_text(pd.Index(shown["date"])), strict=True
        )
    ]
    which = f" (clearest {len(shown)} of {len(units):,})" if len(shown) < len(units) else ""
    header = [
        f"Single unit{which}",
        "Change at",
        "Verdict",
        "Shape",
        "Size",
        "Std. err.",
        "P-value",
    ]
    return Table("", header, body, "llllrrr")


def _until_text(label: Any) -> str:
    """Beside missing ones, whole years are floats."""
    return one_label_text(int(label) if isinstance(label, float) and label.is_integer() else label)


def _outliers(design: Design, outliers: pd.DataFrame) -> Table:
    """`outliers` has each one's ``row``, and what was ``observed`` and ``expected`` there."""
    gaps = outliers["observed"] - outliers["expected"]
    shown, body = outliers.loc[gaps.abs().nlargest(OUTLIERS_SHOWN).index].sort_index(), []
    for row, observed, expected in shown.itertuples(index=False):
        gap = observed - expected
        *values, size = rounded(abs(gap) / 30, observed, expected, abs(gap))
        has_share = design.response.min() >= 0 and expected > 0
        share = f" ({percentage(gap / expected)})" if has_share else ""
        body.append(
            [design.date(row), *values, f"{size} {'higher' if gap > 0 else 'lower'}{share}"]
        )
    which = f" (largest {len(shown)} of {len(outliers):,})" if len(shown) < len(outliers) else ""
    return Table("", [f"Outlier at{which}", "Observed", "Expected", "Difference"], body, "lrrr")


def _regimes(design: Design, regimes: Sequence[Regime]) -> Table:
    body = [
        [
            number,
            design.describe(regime.span),
            len(regime.span),
            design.describe(Interval(regime.bounds[0], regime.bounds[1] + 1)) if number > 0 else "",
            relation(design, regime.invariant_set) if regime.testable else "too short to test",
        ]
        for number, regime in enumerate(regimes)
    ]
    header = ["Regime", "Span", "Rows", "Start, 95% CI", "Steady relation to"]
    return Table("", header, body, "llrll")


def _subsets(design: Design, log_pvalues: Mapping[str, Floats], regimes: int) -> Table:
    log_p = np.array([*log_pvalues.values()])
    # First the subset that gave the headline's p-value; then each regime's best, if there is
    # room; then those that do well in every regime.
    overall = np.argsort(-log_p[len(log_p) > 1 :].min(axis=0), kind="stable")[:SUBSETS_SHOWN]
    best = list(dict.fromkeys([*log_p.argmax(axis=1), *overall]))[:SUBSETS_SHOWN]
    body = [
        [subset_name(design.terms_in(design.subsets[s])), *map(format_pvalue, np.exp(log_p[:, s]))]
        for s in best
    ]
    count = len(design.subsets)
    limits = [f"best {len(best)} of {count:,}"] if count > len(best) else []
    if 1 < regimes > len(log_p) - 1:
        limits.append(f"{len(log_p) - 1} of {regimes} regimes")
    which = f" ({'; '.join(limits)})" if limits else ""
    header = [f"P-values by subset{which}", *log_pvalues]
    return Table("", header, body, "l" + "r" * len(log_p))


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
