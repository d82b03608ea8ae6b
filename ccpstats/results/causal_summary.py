"""The words and tables in the summary of a `CCPResults`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ccpstats.design.design import subset_name
from ccpstats.errors import counted, listed
from ccpstats.results.summary import GRID_NOTE, Facts, Summary, Table, dropped_notes, format_pvalue
from ccpstats.search import Loss

if TYPE_CHECKING:
    from ccpstats.results.causal import CCPResults

SUBSETS_SHOWN = 4
REGIMES_SHOWN = 5


def summarise(results: CCPResults) -> Summary:
    """Lead with the changes; then the regimes, the best subsets and the notes."""
    settings = results._settings
    facts = {
        "Method": settings.method.title,
        "Test": settings.test.title,
        "Covariance Type": settings.cov_type,
        "Causal changes": len(results.breakpoints),
        "P (no causal change)": format_pvalue(results.pvalue),
        "Alpha": f"{settings.alpha:g}",
        "Shortest regime allowed": counted(settings.min_size, "row"),
    }
    tables = [
        Facts("Causal Change Point Results", results._design, facts),
        _changes(results),
        _regimes(results),
    ]
    if len(results._design.subsets) > 1:
        tables.append(_subsets(results))
    key = (
        "Causal: no subset of the terms keeps its relation to the response, so the mechanism "
        f"changed. Non-causal: no causal change was detected at alpha = {settings.alpha:g}; "
        "the regression on the stable terms holds across it."
    )
    return Summary(tables, [key, *notes(results)])


def notes(results: CCPResults) -> list[str]:
    """Everything that a reader should know besides the tables."""
    design, settings = results._design, results._settings
    found = [*results._doubts, *dropped_notes(design)]
    for point, date_set in zip(results._points, results._date_sets, strict=True):
        if date_set.rivals:
            found.append(
                f"The change dated {design.date(point)} has a rival date that fits as well, "
                f"with other terms stable: {listed(map(design.date, date_set.rivals))}."
            )
    if unsure := [c.row for c in results._changes if not c.is_causal and c.subset is None]:
        found.append(
            f"No subset is stable across {listed(map(design.date, unsure))} either: the "
            f"{settings.method.title} search may have missed or misdated a causal change."
        )
    if settings.max_terms is not None and settings.max_terms < len(design.terms):
        found.append(
            f"Only subsets of at most {counted(settings.max_terms, 'optional term')} were tried "
            "(max_terms). If the response has more causes, a change can wrongly look causal."
        )
    if not results._dating.is_exact:
        found.append(GRID_NOTE)
    return found


def search_doubts(results: CCPResults) -> list[str]:
    """What is amiss with the regimes that the search returned."""
    design, settings, tester = results._design, results._settings, results._problem.tester
    points, doubts = results._points, []
    failing = [r for r in results._intervals if not tester.passes(r, results._regime_level)]
    if failing:
        doubts.append(
            f"No invariant subset in {listed(map(design.describe, failing), 4)}: a change there "
            "was missed or misdated, or a cause is absent from the formula. Lower min_size, "
            "or review the terms and any candidates."
        )
    tight = [
        point
        for point, around in zip(points, design.whole.around(points), strict=True)
        if min(map(len, around.split(point))) == settings.min_size
    ]
    if tight and settings.candidates is None:
        doubts.append(
            f"At {listed(map(design.date, tight))}, a change sits on the min_size boundary, so "
            "its true date may lie beyond. Lower min_size to check."
        )
    if isinstance(settings.method, Loss):
        interval, at, _ = settings.method.evidence(results._problem, results._found, points[0])
        if tester.passes(interval, settings.alpha, at):
            doubts.append(
                'method="loss" always dates one change, but the test finds a subset that is '
                f"stable across {design.date(points[0])}. There may be no causal change."
            )
    return doubts


def _changes(results: CCPResults) -> Table:
    design = results._design
    body = []
    for change in results._changes:
        stable = "nothing"
        if change.subset is not None:
            stable = _stable_terms(results, design.terms_in(design.subsets[change.subset]))
        dates = design.date(change.row), design.date(change.row - 1)
        structural = "yes" if change.is_structural else "no"
        body.append([*dates, change.kind, format_pvalue(change.pvalue), structural, stable])
    if not body:
        return Table("", ["Changes"], [["None found, causal or structural."]], "l")
    header = ["Change at", "Last before", "Kind", "P-value", "Bai-Perron", "Stays stable"]
    return Table("", header, body, "lllrll")


def _regimes(results: CCPResults) -> Table:
    design = results._design
    starts = [
        "",
        *(f"{design.date(s.lower)} to {design.date(s.upper)}" for s in results._date_sets),
    ]
    stable_sets, body = results.segments["invariant_set"], []
    for number, regime in enumerate(results._intervals):
        stable = _stable_terms(results, stable_sets[number])
        if not results._problem.tester.sample.can_test(regime):
            stable = "too short to test"
        body.append([number, design.describe(regime), len(regime), starts[number], stable])
    return Table("", ["Regime", "Span", "Rows", "Start, 95% CI", "Most stable"], body, "llrll")


def _subsets(results: CCPResults) -> Table:
    design, tester = results._design, results._problem.tester
    numbered = enumerate(results._intervals if results._points else [])
    testable = [(f"Regime {n}", regime) for n, regime in numbered if tester.sample.can_test(regime)]
    regimes = dict(testable[:REGIMES_SHOWN])
    log_p = np.array([tester.log_pvalues(i) for i in [design.whole, *regimes.values()]])
    # Best are those that do well in every regime.
    best = np.argsort(-log_p[bool(regimes) :].min(axis=0), kind="stable")[:SUBSETS_SHOWN]
    body = [
        [subset_name(design.terms_in(design.subsets[s])), *map(format_pvalue, np.exp(log_p[:, s]))]
        for s in best
    ]
    count = len(design.subsets)
    which = f"best {len(best)} of {count:,}" if count > len(best) else f"all {count}"
    header = [f"P-values by subset ({which})", "Sample", *regimes]
    return Table("", header, body, "l" + "r" * len(log_p))


def _stable_terms(results: CCPResults, terms: tuple[str, ...] | None) -> str:
    if terms is None:
        return "nothing"
    if terms:
        return subset_name(terms)
    return "kept terms only" if results._design.kept_terms else "no terms needed"
