"""The space of models: what the user allows, and the regressions and candidates it gives."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.algebra import condition, orthonormal
from ccpstats.engines.glm import POISSON, OffsetWeights, fit_glm
from ccpstats.formula import Design
from ccpstats.formula.time_terms import follows
from ccpstats.inference.ranks import tie_share, variance_floor
from ccpstats.intervals import rows_to_trust
from ccpstats.model.calendar import Calendar
from ccpstats.model.chosen import Model
from ccpstats.model.criterion import penalty
from ccpstats.model.family import blocks
from ccpstats.model.features import Candidates, Catalogue, Feature
from ccpstats.model.fit import Fit
from ccpstats.model.refit import linearised, regression_of, variables_of, wide_columns
from ccpstats.model.selection import Selection
from ccpstats.model.shapes import Shift
from ccpstats.time.clock import Clock

TIME = ("calendar", "trend", "scale")
ADJUSTMENTS = ("dynamics", "curvature", "spread", "outliers", "family", *TIME)


class ModelOptions(NamedTuple):
    """What the user allows and knows. `episodes` says that a plain one may be under `min_size`.

    A model that `forecasts` has only parts that can be carried past the last row. Without
    `all_shapes`, no shift passes or changes the season.
    """

    allowed: Collection[str]
    min_size: int
    family: str | None = None
    periods: Sequence[float] | None = None
    episodes: bool = False
    forecasts: bool = False
    all_shapes: bool = True


class ModelSpace:
    """The parts from which a model is chosen, for the response as `blank` transforms it."""

    def __init__(self, design: Design, blank: Model, options: ModelOptions) -> None:
        self.design, self.blank, self.options = design, blank, options
        self.variables, self.gross = variables_of(design, blank, "outliers" in options.allowed)
        self.catalogue = Catalogue(design, self.variables)
        self.calendar = Calendar(
            Clock.of(design), options.periods, design.holidays, options.forecasts
        )
        self.min_size = max(min(options.min_size, design.nobs // 20), rows_to_trust(design.ncoef))
        self.ties, self.wide = tie_share(design.response), wide_columns(design)
        self.counts = np.where(self.gross, np.median(design.response), design.response)

    @cached_property
    def full(self) -> Selection:
        return self.selection(np.arange(self.design.ncoef), self.options.allowed)

    @cached_property
    def given(self) -> tuple[int, ...]:
        """The user's time columns that the model's own trend and cycles cannot make."""
        if self.design.time_columns is None:
            return ()
        clocks = self.calendar.clock.line, np.linspace(-1, 1, self.design.nobs)
        cycles = [cycle for cycle in self.calendar.candidates() if cycle.harmonics]
        makeable = np.vstack(
            [*(np.vander(t, 4).T for t in clocks), self.calendar.all_columns(cycles)]
        )
        columns = enumerate(self.design.time_columns.T)
        return tuple(
            k for k, values in columns if np.ptp(values) and not follows(values, makeable, 1e-3)
        )

    def selection(
        self, columns: Ints, allowed: Collection[str], about: tuple[Fit, float] | None = None
    ) -> Selection:
        """Set up the search. A GLM is linearised, `about` a fit and its unit if there is one."""
        design, n, exog = self.design, self.design.nobs, self.variables[columns]
        response, scale = self.variables[-1], design.scale
        if self.blank.glm:
            response, scale = self._linearised(exog, about)
        both = np.vstack([exog, response])
        basis = condition(np.divide(both, scale, out=both), len(columns))
        unit, floor = basis.response_scale / np.sqrt(n), variance_floor(self.ties)
        shortest = (
            tuning.SHORTEST_EPISODE
            if self.options.episodes and "outliers" in allowed
            else self.min_size
        )
        if self.blank.glm:  # the variance is at least the family's, and a regime needs events
            floor = max(unit**-2 - 1, 0)
            shortest = max(shortest, int(min(tuning.FEWEST_EVENTS / np.mean(scale**-2), n // 4)))
        data = replace(
            regression_of(design, self.variables, columns, self.given, self.calendar.clock),
            floor=floor + 1e-14 + (1.0 if basis.fits_perfectly else 0.0),
            min_size=max(self.min_size, shortest),
            shortest=shortest,
            is_linearised=bool(self.blank.glm),
            forecasts=self.options.forecasts,
            all_shapes=self.options.all_shapes,
            seasons=self.calendar.seasons() if "calendar" in allowed else (),
        )
        allowed = () if basis.fits_perfectly else allowed
        if self.ties > 0.5:  # the usual residual is then no measure of the others
            allowed = {*allowed} - {"outliers"}
        has_lags = "dynamics" in allowed and data.clock.is_mostly_even
        narrow = columns[~self.wide[columns]]
        features = self.catalogue.lags(narrow) if has_lags else {}
        features |= self.catalogue.curves(narrow) if "curvature" in allowed else {}
        shapes = None if self.blank.glm else self._shapes(narrow, allowed)
        candidates = self._candidates(features)
        return Selection(
            data, columns, response / unit, unit, scale, allowed, self.calendar, candidates, shapes
        )

    def for_testing(
        self, columns: Ints, held: Sequence[Shift], tested: Sequence[Shift]
    ) -> tuple[Selection, Fit]:
        """Choose the model of these `columns` that has just the `held` and the `tested` shifts.

        A GLM is linearised about the fit without the tested ones, as for a score test.
        """
        selection, shifts = self.selection(columns, self.options.allowed), {*held, *tested}
        if not self.blank.glm:
            return selection, selection.holding(shifts)
        fit = selection.start
        for _ in range(2):
            about = fit.with_shifts(list(held)), selection.unit
            selection = self.selection(columns, self.options.allowed, about)
            # Under the link a needless line explodes, so it is not free as it is in a forecast.
            selection = replace(selection, data=replace(selection.data, forecasts=False))
            fit = selection.holding(shifts)
            if not fit.parts.has_trend:
                break
        return selection, fit

    def glm_statistics(self, columns: Floats, added: Floats) -> tuple[float, float]:
        """The likelihood ratio and the score statistic for columns that are `added` to a GLM."""
        family, known = self.blank.glm, OffsetWeights.of(self.design)
        assert family is not None
        both = np.vstack([columns, added])
        fits = [fit_glm(family, self.counts, each, known) for each in (columns, both)]
        null, full = (family.log_likelihood(self.counts, f.predictor, known.weights) for f in fits)
        scores = orthonormal(both * fits[0].roots)[0] @ fits[0].residuals
        return 2 * (full - null), float(scores @ scores)

    def _linearised(
        self, columns: Floats, about: tuple[Fit, float] | None
    ) -> tuple[Floats, Floats]:
        """A GLM's working response and its scale, about a fit or else about the `columns`.

        Counts get levels of their own, by block at first and then at the shifts: linearised about
        one level, a fall to a fifth would look much smaller than it is. Outcomes of 0 or 1 get
        none, since a short regime of them is easily separated and then seems to be certain.
        """
        design, family = self.design, self.blank.glm
        offset: Floats = np.zeros(design.nobs)
        assert family is not None
        if about and family is POISSON:
            columns = about[0].columns
            offset = about[1] * about[0].covariance.level(about[0].residuals)
        elif about:
            columns = about[0].columns[: about[0].places["features"].stop]
        elif family is POISSON:
            starts = np.array([piece.start for piece in blocks(design.nobs, len(columns))[1:]])
            columns = np.vstack([columns, np.arange(design.nobs) >= starts[:, None]])
        return linearised(design, family, self.counts, columns, offset)

    def _shapes(self, columns: Ints, allowed: Collection[str]) -> Candidates:
        """What the noise's size may follow: features, and then waves of the cycles."""
        waves = self.calendar.all_columns(self.calendar.waves() if "spread" in allowed else [])
        return self._candidates(
            self.catalogue.spreads(columns) if "spread" in allowed else {}, waves
        )

    def _candidates(self, ranks: dict[Feature, int], waves: Floats | None = None) -> Candidates:
        n, features, catalogue = self.design.nobs, list(ranks), self.catalogue
        others = np.zeros((0, n)) if waves is None else waves
        among = [*ranks.values(), *[len(ranks) + len(others)] * len(others)]

        def make(places: Ints) -> Floats:
            is_feature = places < len(features)
            evaluated = catalogue.evaluate([features[k] for k in places[is_feature].tolist()])
            if is_feature.all():
                return evaluated
            values = others[np.maximum(places - len(features), 0)]
            values[is_feature] = evaluated
            return values

        return Candidates(make, np.array([penalty(n, among=count) for count in among]), n, features)
