"""Common changes in the level, judged on the dates' means under the model of time.

The series is each date's mean less what the reference subset predicts, with slopes from the
deviations. Slopes fitted to the means would let an effect of the response absorb any shift.
"""

from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from ccpstats.analysis import CausalFindings
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.absorb import Effects, absorbed_glm, regress, residual_weights
from ccpstats.engines.algebra import group_sums
from ccpstats.engines.glm import FAMILIES, POISSON, OffsetWeights
from ccpstats.formula import Design
from ccpstats.inference.tails import TINY, chi2_log_sf
from ccpstats.intervals import Interval
from ccpstats.model.profile import Profile
from ccpstats.model.shapes import LEVEL
from ccpstats.panel.common import CommonChanges
from ccpstats.panel.rows import Noise, Panel
from ccpstats.panel.scan import any_column, shared_rejections
from ccpstats.panel.series import beside_persistence, fit_with


def level_series(panel: Panel, series: Design, predicted: Floats, noise: Noise) -> Design:
    """One response for each date, net of the `predicted` part of each row."""
    design, response, dates = panel.design, panel.response, panel.dates
    family, totals = FAMILIES[response.family], group_sums(dates, design.precisions)
    if family:
        sums = group_sums(dates, design.precisions * design.response)
        beside = predicted + response.levels
        if family is POISSON:
            exposures = design.precisions * np.exp(design.offset + beside.clip(-30, 30))
            return replace(series, response=sums, exposure=group_sums(dates, exposures))
        offset = group_sums(dates, design.precisions * beside) / totals
        return replace(series, response=sums / totals, weights=totals, exposure=np.exp(offset))
    effects, scale = panel.effects(noise), noise.scale
    rest = panel.variables[-1] - predicted
    means = panel.means(rest, noise)
    rounding = panel.rounding + 1e-12 * np.abs(panel.variables[-1]).max()
    if np.ptp(means) <= rounding:  # as if the means were removed
        means = np.full(len(means), means[0])
    # A date with few rows has a noisier mean, as far as the shocks do not drown that.
    errors = effects.residuals(
        rest - regress(design.exog.T, rest) @ design.exog.T if panel.y == 0 else rest
    )
    sampling = (
        np.sum((errors / scale) ** 2)
        / max(design.nobs - effects.rank, 1)
        / group_sums(dates, scale**-2)
    )
    shocks = means - regress(series.exog.T, means) @ series.exog.T
    variances = sampling + max(np.mean(np.diff(shocks) ** 2) / 2 - sampling.mean(), 0)
    is_even = np.ptp(variances) <= 1e-6 * variances.max()
    return replace(
        series, response=means, weights=None if is_even else variances.mean() / variances
    )


def predicted_part(
    common: CommonChanges, columns: Ints | None = None, first_only: bool = False
) -> Floats:
    """What the `columns` (default: the reference's) predict with slopes by regime, about its mean.

    A change of slope adds nothing on average in its regime. So the series has the whole gap
    between the new rows and the old equation. With `first_only`, the first slopes are kept.
    """
    panel, design = common.panel, common.panel.design
    columns = common.reference_columns if columns is None else columns
    part = np.zeros(design.nobs)
    slopes: Floats = np.zeros(len(columns))
    for regime in panel.whole.split(*common.points):
        rows = slice(panel.edges[regime.start], panel.edges[regime.stop])
        regressors, before = panel.variables[columns, rows], slopes
        slopes = -residual_weights(common.deviations(regime)[1], panel.y, columns)[columns]
        if panel.response.family == POISSON.name and len(columns):
            slopes = _poisson_slopes(panel, regressors, rows)
        if regime.start == 0:
            constant = -slopes @ panel.variables[columns].mean(axis=1)
        elif first_only:
            slopes = before
        else:
            constant += (before - slopes) @ regressors.mean(axis=1)
        part[rows] = slopes @ regressors + constant
    return part


def _poisson_slopes(panel: Panel, columns: Floats, rows: slice) -> Floats:
    """Large counts would show the least error in a linearised slope as a shift."""
    in_regime = panel.design.take(rows)
    working, weights = absorbed_glm(
        POISSON,
        in_regime.response,
        columns,
        OffsetWeights.of(in_regime),
        in_regime.date_numbers,
        in_regime.units,
    )
    rest = Effects(in_regime.date_numbers, in_regime.units, weights).residuals(
        np.vstack([columns, working])
    )
    return regress(rest[:-1], rest[-1], weights)


class LevelTests:
    """Each subset's tests on the dates' means, under the model of the reference's `findings`."""

    def __init__(self, common: CommonChanges, findings: CausalFindings) -> None:
        self.common, self.findings, self.panel = common, findings, common.panel
        self.means = self.panel.means(self.panel.variables, common.noise)
        self.gram = common.deviations(self.panel.whole)[1]
        self._searched = beside_persistence(findings)
        self.at = cache(self._at)
        self._fit = cache(partial(fit_with, findings))

    def log_pvalues(self, interval: Interval, of_reference: Floats, at: int | None) -> Floats:
        """Adapt the reference's log p-values, `of_reference`, to each subset's slopes."""
        if at is not None:
            return np.where(self._is_reference, of_reference, self.at(at))
        inside = [
            self.found_at(point) for point in self.findings.points if point in interval.interior(1)
        ]
        log_p = np.maximum(of_reference, np.min(inside, axis=0)) if inside else of_reference
        dates = np.array(interval.interior(self.findings.settings.min_size), dtype=int)
        for subset in np.flatnonzero(~self._is_reference).tolist() if len(dates) else []:
            fit = self._fit(()).with_parts(response=self._series(self.panel.y, self._of(subset)))
            gain = Profile(fit).gains(LEVEL, dates).max() / fit.long_run
            log_p[subset] = min(log_p[subset], chi2_log_sf(gain, 1) + np.log(len(dates)))
        return log_p

    def found_at(self, date: int) -> Floats:
        """For a date that the search found, so that no subset's p-value is below the search's."""
        return np.maximum(
            np.where(self._is_reference, -np.inf, self.at(date)), self._searched[date]
        )

    def moved(self, subset: int, term: int, date: int) -> float:
        """The log p-value of no shift in a term's means, given the subset."""
        test = partial(self.shift, given=self._of(subset), date=date)
        return any_column(self.panel.owners, term, test)

    @cached_property
    def _is_reference(self) -> Ints:
        """Subsets that differ from it only in terms of the series itself."""
        varies_within = np.isin(np.arange(self.common.subsets.shape[1]), self.panel.owners)
        agrees = self.common.subsets == self.common.subsets[self.common.reference]
        return agrees[:, varies_within].all(axis=1)

    def _at(self, date: int) -> Floats:
        subsets = self.common.subsets
        log_p = np.array([self.shift(self.panel.y, self._of(s), date) for s in range(len(subsets))])
        return shared_rejections(subsets, log_p, lambda s, term, _: self.moved(s, term, date))[0]

    def shift(self, variable: int, given: Ints, date: int) -> float:
        """The log p-value of no shift at `date` in a `variable`'s means, beside those `given`.

        Where the given columns shift too, the errors in their slopes add to the shift's variance.
        """
        fit = self._fit((*self.findings.points, date))
        fit = fit.with_parts(response=self._series(variable, given))
        place = fit.places[next(shift for shift in fit.parts.shifts if date in shift.edges)]
        inflation = fit.long_run
        if len(given):
            steps = fit.slopes_of([self.means[given]])[0][:, place.start]
            weights = residual_weights(self.gram, variable, given)
            solved = np.linalg.lstsq(self.gram[np.ix_(given, given)], steps, rcond=None)[0]
            of_slopes = steps @ solved * (weights @ self.gram @ weights) / self.panel.design.nobs
            inflation += of_slopes / (fit.variance(np.eye(fit.width)[place.start]) + TINY)
        return float(chi2_log_sf(fit.loss(place) / inflation, place.stop - place.start))

    def _of(self, subset: int) -> Ints:
        return self.panel.columns_of(self.common.subsets[subset])

    def _series(self, variable: int, given: Ints) -> Floats:
        """The dates' means of a `variable`'s residuals on the `given` columns."""
        residuals = residual_weights(self.gram, variable, given) @ self.means
        if variable != self.panel.y:
            return residuals
        # The model's response is the reference's residuals, on the scale of any link.
        weights = residual_weights(self.gram, variable, self.common.reference_columns)
        modelled = self._fit(tuple(self.findings.points)).parts.response
        return modelled + residuals - weights @ self.means
