"""Putting a design together: sort, evaluate, drop incomplete rows, code with patsy."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ccpstats.design.coder import Coder
from ccpstats.design.design import Design
from ccpstats.design.formula import parse_formula
from ccpstats.design.labels import label_text
from ccpstats.design.recipe import Recipe, stored_scope, stored_source
from ccpstats.design.scope import Scope
from ccpstats.design.timeline import read_timeline
from ccpstats.errors import CCPError, counted, listed


def build_design(
    text: str,
    frame: pd.DataFrame,
    scope: Scope,
    *,
    time: Hashable | None = None,
    keep: str | Sequence[str] | None = None,
    lags: int = 0,
    exposure: Hashable | None = None,
    missing: str = "drop",
    by: Sequence[Hashable] = (),
    spelling: str = "",
) -> Design:
    """Build the design for the formula `text`, as yet with no subset but the empty one.

    The arguments are those of `ccp`. `spelling` settles dates that read two ways.
    """
    columns, not_terms = list(frame.columns), [time, exposure, *by]
    formula = parse_formula(text, keep, columns, not_terms)
    if len(frame) == 0:
        raise CCPError("The data has no rows.")
    timeline = read_timeline(frame, time, spelling)
    if len(timeline.rows) < len(frame) and missing == "raise":
        raise CCPError(f"Column {time!r} has missing times. Fill them, or pass missing='drop'.")
    recipe = Recipe(
        formula=text,
        keep=keep if keep is None or isinstance(keep, str) else list(keep),
        lags=lags,
        time=time,
        exposure=exposure,
        spelling=timeline.spelling,
        columns=columns,
        not_terms=not_terms,
        source=stored_source(frame, [time, exposure, *formula.columns]),
        **stored_scope(scope, formula.code),
    )
    return _design(Coder(recipe, formula, scope, timeline), missing)


def with_lags(recipe: Recipe, lags: int, fallback: Scope) -> Design:
    """Build a recipe's design again, with another number of lags."""
    return _design(Coder.of(replace(recipe, lags=lags), fallback), "drop")


def _design(coder: Coder, missing: str) -> Design:
    formula, recipe, used = coder.formula, coder.recipe, coder.used
    timeline = coder.sample.timeline
    # The formula may name a lag that lags= keeps anyway.
    optional = {
        formula.label(t): t for t in formula.optional if formula.label(t) not in coder.lagged
    }
    places = {name: place for place, name in enumerate(optional)}
    dropped = _dropped(coder, missing) | {"no time": len(recipe.source) - len(timeline.rows)}
    return Design(
        formula=" ".join(recipe.formula.split()),
        response_name=coder.response,
        response=coder.sample.numbers(coder.response, used),
        exog=coder.exog,
        column_names=coder.column_names,
        term_of_column=np.array([places.get(owner or "", -1) for owner in coder.owners]),
        terms=tuple(optional),
        kept_terms=tuple(name for name in coder.terms if name not in optional),
        subsets=np.zeros((1, len(optional)), dtype=bool),
        labels=timeline.labels[used],
        index=recipe.source.index,
        rows=timeline.rows[used],
        positions=timeline.rows[used],
        dropped={reason: count for reason, count in dropped.items() if count},
        doubts=tuple(coder.doubts()),
        recipe=recipe,
        factors=coder.terms,
        exposure=coder.sample.numbers(coder.exposure, used) if coder.exposure else None,
        times=None if timeline.clock is None else timeline.clock[used],
    )


def _dropped(coder: Coder, missing: str) -> dict[str, int]:
    """Count the incomplete rows by reason."""
    sample, lost = coder.sample, ~coder.used
    to_lags = np.logical_and.accumulate(lost) & ~sample.incomplete & coder.looks_back
    to_gaps = lost & ~to_lags
    if missing == "raise" and to_gaps.any():
        names = [name for name, f in sample.factors.items() if (f.missing & to_gaps).any()]
        raise CCPError(
            f"Values of {listed(names)} are missing in {counted(int(to_gaps.sum()), 'row')}, "
            f"first at {label_text(sample.timeline.labels[to_gaps][:1])[0]}. "
            "Fill them in, or pass missing='drop'."
        )
    return {"missing values": int(to_gaps.sum()), "lags": int(to_lags.sum())}
