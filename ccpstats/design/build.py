"""Putting a design together: sort, evaluate, drop incomplete rows, code with patsy."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import patsy

from ccpstats.arrays import Bools, Floats
from ccpstats.design.design import Design
from ccpstats.design.factors import Evaluator, Factor
from ccpstats.design.formula import parse_formula
from ccpstats.design.scope import Scope
from ccpstats.design.subsets import list_subsets
from ccpstats.design.timeline import Timeline, label_text, read_timeline
from ccpstats.errors import CCPError, counted, listed

Factors = list[Factor]


def build_design(
    text: str,
    frame: pd.DataFrame,
    scope: Scope,
    *,
    time: Hashable | None = None,
    keep: str | Sequence[str] | None = None,
    lags: int = 0,
    max_terms: int | None = None,
    missing: str = "drop",
    by: Sequence[Hashable] = (),
) -> Design:
    """Build the design for the formula `text`. The arguments are those of `ccp`."""
    formula = parse_formula(text, keep, list(frame.columns), [time, *by])
    subsets = list_subsets(formula.optional, max_terms)
    if len(frame) == 0:
        raise CCPError("The data has no rows.")
    timeline = read_timeline(frame, time)
    if len(timeline.rows) < len(frame) and missing == "raise":
        raise CCPError(f"Column {time!r} has missing times. Fill them, or pass missing='drop'.")

    evaluator = Evaluator(frame, timeline, formula.names, scope)
    response = evaluator.response(formula.response)
    codes = dict.fromkeys(code for term in formula.terms for code in term)
    factors = {code: evaluator.factor(code) for code in codes}
    terms = {formula.label(term): [factors[code] for code in term] for term in formula.terms}
    lagged = _lagged_terms([[response], *terms.values()], lags)
    everything = [response, *(f for term in (terms | lagged).values() for f in term)]
    used, dropped = _complete_rows(everything, evaluator.incomplete, timeline, missing)
    dropped["no time"] = len(frame) - len(timeline.rows)

    exog, column_names, owners = _code_terms(terms | lagged, formula.intercept, used)
    optional = [name for name in map(formula.label, formula.optional) if name not in lagged]
    if len(optional) < len(formula.optional):
        # The formula names a lag that lags= keeps anyway.
        remaining = [term for term in formula.optional if formula.label(term) in optional]
        subsets = list_subsets(remaining, max_terms)
    return Design(
        formula=" ".join(text.split()),
        response_name=response.name,
        response=response.for_patsy(used)[:, 0],
        exog=exog,
        column_names=column_names,
        term_of_column=np.array([optional.index(o) if o in optional else -1 for o in owners]),
        terms=tuple(optional),
        kept_terms=tuple(name for name in terms | lagged if name not in optional),
        subsets=subsets,
        labels=timeline.labels[used],
        index=frame.index,
        rows=timeline.rows[used],
        positions=timeline.rows[used],
        dropped={reason: count for reason, count in dropped.items() if count},
        doubts=tuple(timeline.doubts(any(factor.looks_back for factor in everything))),
    )


def _lagged_terms(terms: list[Factors], lags: int) -> dict[str, Factors]:
    numeric = [term for term in terms if all(factor.is_numeric for factor in term)]
    # The lag of a linear trend is the same trend, less a constant.
    varying = [numeric[0], *(term for term in numeric[1:] if not (lags and _is_trend(term)))]
    lagged = [[f.lagged(k) for f in term] for term in varying for k in range(1, lags + 1)]
    return {":".join(factor.name for factor in term): term for term in lagged}


def _is_trend(term: Factors) -> bool:
    steps = np.diff(np.asarray(term[0].values), axis=0)
    return len(term) == 1 and np.allclose(steps, steps[:1], rtol=1e-9, atol=0)


def _complete_rows(
    factors: Factors, incomplete: Bools, timeline: Timeline, missing: str
) -> tuple[Bools, dict[str, int]]:
    """Mask the rows on which every factor has a value, and count the others by reason."""
    gaps = {factor.name: factor.missing for factor in factors}
    lost = np.any(list(gaps.values()), axis=0)
    if lost.all():
        emptiest = max(gaps, key=lambda name: gaps[name].sum())
        raise CCPError(
            f"No row is complete: {emptiest} is missing in {gaps[emptiest].sum()} of "
            f"{counted(len(lost), 'row')}. Fill it in, or leave it out."
        )
    to_lags = np.zeros(len(lost), dtype=bool)
    if any(factor.looks_back for factor in factors):
        to_lags = np.logical_and.accumulate(lost) & ~incomplete
    to_gaps = lost & ~to_lags
    if missing == "raise" and to_gaps.any():
        names = [name for name, gap in gaps.items() if (gap & to_gaps).any()]
        raise CCPError(
            f"Values of {listed(names)} are missing in {counted(int(to_gaps.sum()), 'row')}, "
            f"first at {label_text(timeline.labels[to_gaps][:1])[0]}. "
            "Fill them in, or pass missing='drop'."
        )
    return ~lost, {"missing values": int(to_gaps.sum()), "lags": int(to_lags.sum())}


def _code_terms(
    terms: dict[str, Factors], intercept: bool, used: Bools
) -> tuple[Floats, tuple[str, ...], list[str | None]]:
    """Return patsy's matrix, its column names, and the term that owns each column."""
    if not terms and not intercept:
        raise CCPError("The formula has no terms and no intercept. For a mean, write 'y ~ 1'.")
    if not terms:
        return np.ones((used.sum(), 1)), ("Intercept",), [None]
    names = {
        patsy.Term([patsy.LookupFactor(factor.name) for factor in term]): name
        for name, term in terms.items()
    }
    values = {factor.name: factor.for_patsy(used) for term in terms.values() for factor in term}
    model = patsy.ModelDesc([], [patsy.INTERCEPT] * intercept + list(names))
    try:
        matrix = patsy.dmatrix(model, values, NA_action=patsy.NAAction(NA_types=[]))
    except patsy.PatsyError as error:
        raise CCPError(f"The terms cannot be coded: {error.message}") from None
    slices = matrix.design_info.term_slices
    owners = [
        names.get(term) for term, span in slices.items() for _ in range(span.start, span.stop)
    ]
    return np.asarray(matrix), tuple(matrix.design_info.column_names), owners
