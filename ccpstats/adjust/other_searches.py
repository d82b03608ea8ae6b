"""The dates at which subsets other than the reference may break.

An effect among the reference's terms can hide the response's shift, which the smallest regression
then shows. An effect that was left out breaks the largest. And a subset that lacks a cause breaks
wherever that cause steps.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.fit import Fit
from ccpstats.adjust.model import Model
from ccpstats.adjust.noise import with_own_noise
from ccpstats.adjust.parts import Parts, Searches
from ccpstats.adjust.refit import regression_of
from ccpstats.adjust.selection import Selection
from ccpstats.adjust.shapes import BOTH, SHAPED, TURN
from ccpstats.adjust.shares import event_width
from ccpstats.adjust.shift_search import Shifts, search_shifts, weigh_shifts
from ccpstats.adjust.space import ModelSpace
from ccpstats.arrays import Floats, Ints

# For speed: the steps of only so many columns are sought, those that weigh most in the fit.
MOST_COLUMNS = 8


@dataclass(frozen=True, eq=False)
class OtherSearches:
    """Each runs under its own noise, beside the calendar of the reference `fit`."""

    space: ModelSpace
    selection: Selection
    fit: Fit

    def needed_by(self, model: Model) -> Searches | None:
        """None if the scan can see all changes, and the smallest regression's noise is white."""
        is_needed = model.hides_steps or model.has_episodes or bool(self.effects_shapes)
        if not (is_needed or (self.fit.data.is_timed and self.fit.breaks)):
            return None
        design, columns, parts = self.space.design, self.selection.columns, self.fit.parts
        kept, every = np.flatnonzero(design.term_of_column < 0), np.arange(design.ncoef)
        least, smallest, largest, steps = parts, Shifts(), Shifts(), []
        if 0 < len(kept) < len(columns):
            least, smallest = self._searched(kept)
        if not (is_needed or least.has_trend or least.ar):
            return None
        if len(columns) < design.ncoef:
            largest = self._with_effects_shapes(self._searched(every)[1])
        has_dates = any(
            s.log_p < np.log(tuning.ADMITTED_LEVEL) for s in (*parts.shifts, *smallest, *largest)
        )
        for values in self._weightiest_terms() if has_dates and len(kept) else []:
            shifts = self._searched(kept, values)[1]
            steps += [
                s
                for s in shifts
                if s.kind not in (TURN, BOTH) and s.log_p < np.log(tuning.ADMITTED_LEVEL)
            ]
        return Searches(smallest, largest, tuple(steps))

    @cached_property
    def effects_shapes(self) -> Shifts:
        """The gradual, temporary and seasonal changes in the effects that were left out.

        Each is sought in the effect's own equation, given the reference and the response.
        """
        space, columns = self.space, self.selection.columns
        effects = np.setdiff1d(np.flatnonzero(~space.wide), columns)[:MOST_COLUMNS]
        given = np.append(columns, space.design.ncoef)
        found = (s for values in space.variables[effects] for s in self._searched(given, values)[1])
        return tuple(
            s for s in found if s.kind in SHAPED and s.log_p < np.log(tuning.SETTLED_LEVEL)
        )

    def _with_effects_shapes(self, largest: Shifts) -> Shifts:
        """The largest regression sees an effect's change only blurred, and often as a staircase."""
        near = event_width(self.space.design)
        for shape in self.effects_shapes if largest else ():
            others = (s for s in largest if not shape.row - near < s.row < shape.stop + near)
            largest = tuple(sorted([*others, shape]))
        return largest

    def _searched(self, columns: Ints, term: Floats | None = None) -> tuple[Parts, Shifts]:
        """Regress the response, or a `term`, on these `columns` of the variables.

        Return the parts that the search ends with, and its shifts with their p-values.
        """
        space, selection, fit = self.space, self.selection, self.fit
        terms = regression_of(space.design, space.variables, columns, space.given, fit.data.clock)
        fields = {name: getattr(terms, name) for name in ("covariates", "has_constant", "wide")}
        parts = replace(fit.parts, shifts=(), features=(), values=None)
        if term is not None:
            response, scale = (term - term.mean()) / (term.std() or 1), np.ones(len(term))
            parts = replace(parts, response=response, scale=scale, noise_scale=None)
        sizes = parts.noise_scale if parts.noise_breaks else None
        smooth = sizes.smooth * selection.scale if sizes else parts.scale
        other = Fit(replace(selection.data, **fields), parts).condensed()
        other = with_own_noise(other, selection.allowed, smooth)
        other, comparison = search_shifts(other, selection.allowed)
        return other.parts, tuple(weigh_shifts(comparison).shifts)

    def _weightiest_terms(self) -> Floats:
        """The optional columns of the reference."""
        space, fit = self.space, self.fit
        columns = self.selection.columns[space.catalogue.varies[self.selection.columns]]
        is_optional = space.design.term_of_column[columns[~space.wide[columns]]] >= 0
        places = np.flatnonzero(fit.data.shifting)[is_optional]
        weights = np.abs(fit.coefficients[fit.places["covariates"]][places])
        return fit.data.covariates[places[np.argsort(-weights)[:MOST_COLUMNS]]]
