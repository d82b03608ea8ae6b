"""Terms that repeat another in other units, such as a temperature in Celsius and in Fahrenheit."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ccpstats.formula.design import Design
from ccpstats.formula.time_terms import follows, without_time_terms

# A column repeats another if a line in that leaves less than this share of its variance.
MISFIT = 1e-12


def for_the_model(design: Design, adjust: Collection[str]) -> Design:
    """Set aside the terms that repeat another, and those that the model of time takes over."""
    timeless = without_time_terms(design, adjust)
    if not adjust or not (repeats := repeated_terms(timeless)):
        return timeless
    notes = [
        f"{term} is {first} in other units, so the tests take the two as one. Drop one of them."
        for term, first in repeats.items()
    ]
    return replace(
        timeless.with_columns(~np.isin(timeless.owners, list(repeats))),
        written_terms=design.terms,
        repeats=repeats,
        doubts=(*design.doubts, *notes),
    )


def repeated_terms(design: Design) -> dict[str, str]:
    """Each optional term of one column that is a linear function of a kept or an earlier one."""
    owners, widths = design.owners, Counter(design.owners)
    varying = [k for k in np.flatnonzero(np.ptp(design.exog, axis=0)) if widths[owners[k]] == 1]
    columns = sorted(varying, key=lambda column: design.term_of_column[column] >= 0)
    if len(columns) < 2:
        return {}
    factors = Counter(factor for term in design.terms for factor in design.factors_of(term))
    are_alike = np.corrcoef(design.exog.T[columns]) ** 2 > 1 - MISFIT
    repeats = {}
    for place, first in enumerate(are_alike.argmax(axis=1).tolist()):
        term = owners[columns[place]]
        # An interaction needs its main effects, so those stay.
        is_alone = (
            term in design.terms and max(map(factors.__getitem__, design.factors_of(term))) == 1
        )
        if first < place and is_alone:
            repeats[term] = owners[columns[first]]
    # Without an intercept, a change of origin is a different regression.
    return repeats if repeats and follows(np.ones(design.nobs), design.exog.T) else {}
