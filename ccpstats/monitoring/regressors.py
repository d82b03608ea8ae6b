"""A chosen model's columns, on its own rows or on later ones."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ccpstats import tuning
from ccpstats.adjust import Cycle, Model
from ccpstats.adjust.calendar import HOLIDAYS, Calendar
from ccpstats.adjust.features import RESPONSE, shifted
from ccpstats.adjust.noise import with_own_lags
from ccpstats.adjust.refit import catalogue_of, overdispersion, refitted
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.families import POISSON
from ccpstats.engines.glm import OffsetWeights, fit_glm
from ccpstats.formula import Design
from ccpstats.formula.time_terms import follows
from ccpstats.inference.ties import tie_share, variance_floor
from ccpstats.monitoring.causes import lacks_a_cause
from ccpstats.monitoring.volatility import Noise
from ccpstats.time.clock import Clock
from ccpstats.time.holidays import holiday_counts

# A value is a gross error if it is far from the median of so many rows before it.
NEIGHBOURS = 5
# Deviations that are so far.
GROSS_COVARIATE = 50


class Prepared(NamedTuple):
    """Arrays by row, ready for the filter."""

    ticks: Ints
    columns: Floats
    response: Floats  # standardised; a GLM's is as it came
    offset: Floats
    guess: Floats  # of a GLM's predictor, from the latest responses alone
    shapes: Floats  # that the noise's size follows
    is_scored: Bools
    is_learnt: Bools


class Regressors:
    """Learnt on the `design` on which the `model` was chosen.

    The columns are the user's, the model's features and line, the user's functions of time, and
    the calendar. `masks` gives each subset's.
    """

    def __init__(
        self,
        design: Design,
        model: Model,
        season: tuple[float, ...] | None,
        holidays: str | pd.Series | None,
    ) -> None:
        self.design, self.model, self.holidays = design, model, holidays
        self.clock, self.catalogue = Clock.of(design), catalogue_of(design, model)
        # A slow wave that was too faint to be chosen would in time look like a step.
        self.cycles = [c._replace(harmonics=c.harmonics + bool(c.harmonics)) for c in model.cycles]
        if holidays is not None:  # the first may be yet to come
            self.cycles = list(dict.fromkeys([Cycle(HOLIDAYS, 0), *self.cycles]))
            self._holiday_names = holiday_counts(self.clock, holidays).columns
        variables = self.catalogue.variables
        self._has_constant = follows(np.ones(design.nobs), variables[:-1])
        self._variables = _Scaling.of(variables, self._has_constant)
        self._given = _Scaling.of(_time_columns(design), self._has_constant)
        self.reach = NEIGHBOURS + max([0, *(feature.lag for feature in model.added)])
        self._arrange(self._columns(design, self.clock, variables).shape[1])
        self._learn_noise(season)

    @cached_property
    def lacks_a_cause(self) -> Bools:
        return lacks_a_cause(self.design, self._fit)

    def noise_of(self, subset: int) -> Noise:
        """Estimate the subset's own autoregression, and its squared innovations.

        The model's own will not do: it may be that of a regression which holds an effect.
        """
        design, model = self.design, self.model
        shapes = self._own_shapes.copy()
        if not (model.ar or len(shapes)):
            return Noise({}, np.zeros(design.nobs), shapes)
        own = np.append(design.masks[subset], True)
        mean = {f: slope for f, slope in model.mean.items() if own[list(f.columns)].all()}
        fit = refitted(design, replace(model, mean=mean), np.flatnonzero(own[:-1]), model.shifts)
        fit = with_own_lags(fit) if model.ar else fit
        shapes[: len(model.spread)] *= own[[feature.column for feature in model.spread], None]
        return Noise(fit.parts.ar, (fit.innovations * fit.parts.scale) ** 2, shapes)

    def prepare(self, rows: Design, first_tick: int) -> Prepared:
        """The response and the model's columns on these `rows`, as the filter takes them.

        The first `reach` of these rows lack some of their past.
        """
        model, clock = self.model, self.clock.carried_on(rows, first_tick)
        variables = self._variables_on(rows)
        columns = self._columns(rows, clock, variables)
        guess: Floats = np.zeros(rows.nobs)
        response = self._variables.applied(variables)[-1]
        if family := model.glm:
            response, ones = rows.response, np.ones(rows.nobs)
            sums = [
                own + shifted(own, 1) + shifted(own, 2)
                for own in (response.clip(0, None if family is POISSON else 1), np.exp(rows.offset))
            ]
            guess = family.link((sums[0] + 0.5) / (sums[1] + (family is not POISSON) * ones))
        own = columns[:, : len(self._own_lags)]
        gross, middles = _gross_errors(
            own, np.where(self._own_lags, tuning.GROSS_ERROR, GROSS_COVARIATE)
        )
        # The row after a gross error in the response is tested as if that had been corrected.
        own[gross] = middles[gross]
        is_scored = ~np.asarray(gross[:, ~self._own_lags].any(axis=1))
        for lag in {feature.lag for feature in model.added} - {0}:
            is_scored &= clock.ticks - shifted(clock.ticks, lag, first_tick - 2 * lag) == lag
        return Prepared(
            clock.ticks,
            columns,
            response,
            rows.offset,
            guess,
            self._shape_scaling.applied(self._shapes(clock, variables)).T,
            is_scored,
            is_scored & ~gross.any(axis=1),
        )

    def positive(self, rows: Design) -> Design:
        """Where the model takes logs, a value that has none counts as very small."""
        if self.model.log_offset is None and not self.model.on_logs:
            return rows
        offset = 0.5 if self.model.on_logs else self.model.log_offset
        least = (self.design.response.min() + offset) / 1e4 - offset
        return replace(rows, response=np.maximum(rows.response, least))

    def _variables_on(self, rows: Design) -> Floats:
        response = self.model.tested(self.positive(rows)).response
        if family := self.model.glm:  # its lags are on the scale of the link
            counts = response.clip(0, None if family is POISSON else 1)
            starts = family.start(counts, np.ones(rows.nobs))
            if (
                family is POISSON
            ):  # its start is drawn towards the mean, which must be the known one
                starts += (self.design.response.mean() - counts.mean()) / 2
            response = family.link(starts) - rows.offset
        return np.vstack([rows.exog.T, response])

    def _columns(self, rows: Design, clock: Clock, variables: Floats) -> Floats:
        holidays = None
        if self.holidays is not None:
            counts = holiday_counts(clock, self.holidays)
            known = counts.reindex(columns=self._holiday_names, fill_value=0.0).to_numpy()
            holidays = np.column_stack([known, counts.to_numpy().sum(axis=1) - known.sum(axis=1)])
        groups = [
            self._variables.applied(variables)[:-1],
            self.catalogue.evaluate(self.model.added, variables),
            *[clock.line] * bool(self.model.degree),
            self._given.applied(_time_columns(rows)),
            Calendar(clock, None, holidays).all_columns(self.cycles),
        ]
        return np.vstack(groups).T

    def _arrange(self, width: int) -> None:
        """Mark the columns that each subset has, that may change, and that a new regime forgets."""
        design, added = self.design, self.model.added
        # A lag is in every subset only if it is the response's: an effect's lags move with it.
        owned = np.column_stack([design.masks, np.ones(len(design.masks), dtype=bool)])
        features = [owned[:, list(feature.columns)].all(axis=1) for feature in added]
        self.masks = np.ones((len(owned), width), dtype=bool)
        self.masks[:, : design.ncoef + len(added)] = np.column_stack([design.masks, *features])
        self.slopes = np.flatnonzero(design.exog.std(axis=0) * ~design.seasonal > 0)
        self.mechanism = np.arange(width) < design.ncoef + len(added) + bool(self.model.degree)
        self._own_lags = np.array(
            [owner.startswith(f"lag({design.response_name},") for owner in design.owners]
            + [bool(feature.lag) and feature.column == RESPONSE for feature in added]
        )

    def _learn_noise(self, season: tuple[float, ...] | None) -> None:
        design, model = self.design, self.model
        self._fit = fit = refitted(design, model, model.columns(design), model.shifts)
        self.excess = 0.0
        if model.glm is POISSON:
            known = OffsetWeights.of(design).plus(fit.covariance.level(fit.residuals))
            clean = np.flatnonzero(~model.outliers)
            glm = fit_glm(POISSON, design.response[clean], fit.columns[:, clean], known.on(clean))
            self.excess = overdispersion(glm)
        # A run of ties, or of no events, must not pass for a series without noise.
        usual = np.mean(fit.residuals**2) / self._variables.units[-1, 0] ** 2
        least = usual * (variance_floor(tie_share(design.response)) + 1e-6) + 1e-14
        self.floor = 0.5 if model.glm else least
        calendar = Calendar(self.clock, season, None, forecasts=True)
        self._waves = calendar.waves() * model.seasonal_spread
        shapes = self._shapes(self.clock, self.catalogue.variables)
        self._shape_scaling = _Scaling.of(shapes, has_constant=True)
        self._own_shapes = self._shape_scaling.applied(shapes)

    def _shapes(self, clock: Clock, variables: Floats) -> Floats:
        own = self.catalogue.evaluate(list(self.model.spread), variables)
        return np.vstack([own, Calendar(clock, None, None).all_columns(self._waves)])


class _Scaling(NamedTuple):
    means: Floats
    units: Floats

    @classmethod
    def of(cls, variables: Floats, has_constant: bool) -> "_Scaling":
        varies, first = np.ptp(variables, axis=1)[:, None] > 0, np.abs(variables[:, :1])
        units = np.where(varies, variables.std(axis=1)[:, None], first + (first == 0))
        return cls(variables.mean(axis=1)[:, None] * varies * has_constant, units)

    def applied(self, variables: Floats) -> Floats:
        return (variables - self.means) / self.units


def _time_columns(design: Design) -> Floats:
    return np.zeros((0, design.nobs)) if design.time_columns is None else design.time_columns.T


def _gross_errors(columns: Floats, limits: Floats) -> tuple[Bools, Floats]:
    """Mask values, such as a 9999, that would pin a coefficient down for good.

    Also return the median of the rows before each.
    """
    padded = np.vstack([np.zeros((NEIGHBOURS, columns.shape[1])), columns[:-1]])
    pasts = sliding_window_view(padded, NEIGHBOURS, axis=0)
    middles = np.median(pasts, axis=2)
    spreads = np.median(np.abs(pasts - middles[..., None]), axis=2)
    return np.abs(columns - middles) > limits * np.maximum(spreads, 1), middles
