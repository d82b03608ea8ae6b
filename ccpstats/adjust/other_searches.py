"""The dates at which subsets other than the reference may break.

An effect among the reference's terms can hide the response's shift, which the smallest regression
then shows. An effect that was left out breaks the largest. And a subset that lacks a cause breaks
wherever that cause steps.
"""

from dataclasses import replace

import numpy as np

from ccpstats.adjust.bounds import ADMITTED
from ccpstats.adjust.fit import Fit
from ccpstats.adjust.noise import with_own_noise
from ccpstats.adjust.parts import Parts, Searches
from ccpstats.adjust.refit import regression_of
from ccpstats.adjust.selection import Selection
from ccpstats.adjust.shapes import BOTH, TURN
from ccpstats.adjust.shift_search import Shifts, search_shifts, weigh_shifts
from ccpstats.adjust.space import ModelSpace
from ccpstats.arrays import Floats, Ints

# For speed: the steps of only so many columns are sought, those that weigh most in the fit.
MOST_COLUMNS = 8


def other_searches(space: ModelSpace, selection: Selection, fit: Fit) -> tuple[Searches, bool]:
    """Search each under its own noise, beside the calendar and the scale of the reference `fit`.

    Also say whether the smallest regression's noise is white.
    """
    design, allowed = space.design, selection.allowed

    def searched(columns: Ints, parts: Parts) -> tuple[Parts, Shifts]:
        """The parts that the search ends with, and its shifts with their p-values."""
        terms = regression_of(design, space.variables, columns, space.given, fit.data.clock)
        fields = {name: getattr(terms, name) for name in ("covariates", "has_constant", "wide")}
        other = Fit(replace(selection.data, **fields), parts).condensed()
        sizes = parts.noise_scale if parts.noise_breaks else None
        smooth = sizes.smooth * selection.scale if sizes else parts.scale
        other, comparison = search_shifts(with_own_noise(other, allowed, smooth), allowed)
        return other.parts, tuple(weigh_shifts(comparison).shifts)

    bare = replace(fit.parts, shifts=(), features=(), values=None)
    unscaled = replace(bare, scale=np.ones(design.nobs), noise_scale=None)
    kept, every = np.flatnonzero(design.term_of_column < 0), np.arange(design.ncoef)
    least, smallest, largest, steps = fit.parts, Shifts(), Shifts(), []
    if 0 < len(kept) < len(selection.columns):
        least, smallest = searched(kept, bare)
    if len(selection.columns) < design.ncoef:
        largest = searched(every, bare)[1]
    has_dates = any(s.log_p < np.log(ADMITTED) for s in (*fit.parts.shifts, *smallest, *largest))
    for values in _weightiest_terms(space, selection, fit) if has_dates and len(kept) else []:
        shifts = searched(kept, replace(unscaled, response=values))[1]
        steps += [s for s in shifts if s.kind not in (TURN, BOTH) and s.log_p < np.log(ADMITTED)]
    is_white = not (least.has_trend or least.ar)
    return Searches(smallest, largest, tuple(steps)), is_white


def _weightiest_terms(space: ModelSpace, selection: Selection, fit: Fit) -> Floats:
    """The optional columns of the reference, standardised."""
    columns = selection.columns[space.catalogue.varies[selection.columns]]
    is_optional = space.design.term_of_column[columns[~space.wide[columns]]] >= 0
    places = np.flatnonzero(fit.data.shifting)[is_optional]
    weights = np.abs(fit.coefficients[fit.places["covariates"]][places])
    return fit.data.covariates[places[np.argsort(-weights)[:MOST_COLUMNS]]]
