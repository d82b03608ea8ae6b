"""The dates at which subsets other than the reference may break.

An effect among the reference's terms can hide the response's shift, which the smallest regression
then shows. An effect that was left out breaks the largest. And a subset that lacks a cause breaks
wherever that cause steps.
"""

from dataclasses import replace

import numpy as np

from ccpstats.adjust.fit import Fit
from ccpstats.adjust.noise import with_noise
from ccpstats.adjust.parts import LEVEL, Parts, Searches, Shift
from ccpstats.adjust.refit import regression_of
from ccpstats.adjust.selection import Selection
from ccpstats.adjust.shift_search import ADMITTED, search_shifts, weigh_shifts
from ccpstats.adjust.space import ModelSpace
from ccpstats.arrays import Floats, Ints

# For speed: the steps of only so many columns are sought, those that weigh most in the fit.
MOST_COLUMNS = 8


def other_searches(space: ModelSpace, selection: Selection, fit: Fit) -> Searches:
    """Search each under its own noise, beside the calendar and the scale of the reference `fit`."""
    design = space.design

    def shifts_of(columns: Ints, parts: Parts) -> tuple[Shift, ...]:
        terms = regression_of(design, space.variables, columns, space.given, fit.data.clock)
        fields = {name: getattr(terms, name) for name in ("covariates", "has_constant", "wide")}
        other = Fit(replace(selection.data, **fields), parts)
        other = other if terms.wide is None else other.condensed()
        other = search_shifts(with_noise(other, selection.allowed), selection.allowed)
        return tuple(weigh_shifts(other, selection.allowed).shifts)

    bare = replace(fit.parts, shifts=(), features=(), values=None)
    kept, every = np.flatnonzero(design.term_of_column < 0), np.arange(design.ncoef)
    smallest = shifts_of(kept, bare) if 0 < len(kept) < len(selection.columns) else ()
    largest = shifts_of(every, bare) if len(selection.columns) < design.ncoef else ()
    found = [*fit.parts.shifts, *smallest, *largest]
    if not (fit.data.has_constant and any(s.log_p < np.log(ADMITTED) for s in found)):
        return Searches(smallest, largest)  # there is no date to confirm
    steps = [
        shift
        for values in _weightiest_terms(space, selection, fit)
        for shift in shifts_of(kept, replace(bare, response=values, scale=np.ones(design.nobs)))
        if shift.kind == LEVEL and shift.log_p < np.log(ADMITTED)
    ]
    return Searches(smallest, largest, tuple(steps))


def _weightiest_terms(space: ModelSpace, selection: Selection, fit: Fit) -> Floats:
    """The optional columns of the reference, standardised."""
    columns = selection.columns[space.catalogue.varies[selection.columns]]
    is_optional = space.design.term_of_column[columns[~space.wide[columns]]] >= 0
    places = np.flatnonzero(fit.data.shifting)[is_optional]
    weights = np.abs(fit.coefficients[fit.places["covariates"]][places])
    return fit.data.covariates[places[np.argsort(-weights)[:MOST_COLUMNS]]]
