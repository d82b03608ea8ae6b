"""The model of the earlier rows, chosen and fitted without the later ones, and carried on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.adjust import ModelOptions, Shift
from ccpstats.adjust.choice import blank_model, choose_fit, has_a_choice
from ccpstats.adjust.covariance import filter_spectrum
from ccpstats.adjust.criterion import AKAIKE
from ccpstats.adjust.features import RESPONSE
from ccpstats.adjust.filters import autoregression_for, wandering_for
from ccpstats.adjust.fit import Fit
from ccpstats.adjust.noise import WANDERING, NoiseLikelihood
from ccpstats.adjust.parts import Parts
from ccpstats.adjust.shapes import COEFFICIENTS
from ccpstats.adjust.shares import distance
from ccpstats.adjust.space import ModelSpace
from ccpstats.arrays import Floats, Ints
from ccpstats.forecast.bands import Scale
from ccpstats.forecast.carried import Carried
from ccpstats.forecast.prediction import Course, Equation, Noise, Prediction
from ccpstats.formula import Design
from ccpstats.time.clock import Clock

# A form of the noise that is less likely than this is left out, for speed.
LEAST_PROBABILITY = 0.005
# Student's distribution has a variance from here on.
FEWEST_DF = 3


class SharedNoise(NamedTuple):
    """An AR(1) and a random walk, whose steps have `ratio` times the innovations' variance."""

    ar: float
    ratio: float

    def sized_by(self, fit: Fit) -> Noise:
        """With the variance that the innovations of `fit` have under it."""
        ar, wander = {1: self.ar}, int(self.ratio > 0)
        fit = fit.with_parts(ar=ar, wander=wander, ratio=self.ratio)
        variance = fit.rss / fit.df
        return Noise(1.0, False, ar, wander, self.ratio, variance, variance / (1 - self.ar**2))


class History:
    """The model of the `design`'s rows, whose regression is known to change at the `points`.

    A noise that is `shared` with other series is taken as known but for its size, and has no trend.
    """

    def __init__(
        self,
        design: Design,
        options: ModelOptions,
        points: Sequence[int] = (),
        shared: SharedNoise | None = None,
    ) -> None:
        allowed = tuple(name for name in options.allowed if not shared or name != "trend")
        options, self._shared = options._replace(forecasts=True, allowed=allowed), shared
        blank = blank_model(design, options)
        if has_a_choice(design, blank, options):
            space, selection, fit, *_ = choose_fit(design, blank, options)
        else:
            space = ModelSpace(design, blank, options)
            selection = space.selection(np.arange(design.ncoef), options.allowed)
            outliers = np.zeros(design.nobs, dtype=bool)
            fit = Fit(selection.data, Parts(selection.response, selection.scale, outliers))
        self.design, self._space, self._selection = design, space, selection
        self._carried = Carried(space, selection, fit.with_shifts(_lasting_shifts(fit, points)))
        self._fit = self._carried.fit

    @property
    def columns(self) -> Ints:
        """Those of the design that the model uses."""
        return self._selection.columns

    @property
    def given(self) -> tuple[int, ...]:
        """Those of the user's time columns that it uses."""
        return self._space.given

    def scale(self, later: Design) -> Scale:
        """How the model's scale turns into the response's units on the `later` rows."""
        model = self._space.blank
        added = 0.5 if model.on_logs else model.log_offset
        return Scale(model.glm, added, later.offset, later.precisions, later.trials)

    def predict(self, both: Design) -> Prediction:
        """Predict the rows of `both` that follow our own. Their responses are never read."""
        first, carried = self.design.nobs, self._carried
        clock, variables = carried.clock(both), np.vstack([both.exog.T, np.zeros(both.nobs)])
        variables[:, :first] = self._space.variables
        equation, noises = self._equation(both, clock, variables), self._noises()
        scale = carried.noise_scale(both, clock, variables, first)
        ahead = clock.ticks[first:] - clock.ticks[first - 1]
        df = _degrees_of_freedom(self._fit.df, noises, ahead / (clock.ticks[first - 1] + 1))

        def prediction() -> Prediction:
            return Prediction([Course(equation, own, scale) for own in noises], scale[first:], df)

        if self._space.blank.glm:  # its variance follows its mean
            scale[first:] = carried.glm_scale(both.take(slice(first, None)), prediction().mean)
        return prediction()

    def _equation(self, both: Design, clock: Clock, variables: Floats) -> Equation:
        parts, first = self._fit.parts, self.design.nobs
        features = [feature for feature in parts.features if feature.column != RESPONSE]
        lags = [feature.lag for feature in parts.features if feature.column == RESPONSE]
        data, columns = self._carried.columns(both, clock, variables, features)
        # The earlier rows say nothing of a column that did not vary in them.
        is_unseen = np.ptp(columns[:, :first], axis=1) == 0
        is_unseen[: data.has_constant] = False
        origin, unit = data.has_constant * parts.response.mean(), self._selection.unit
        own = parts.response - origin, columns[~is_unseen], clock.ticks, clock.line, lags
        return Equation(*own, origin * unit, unit)

    def _noises(self) -> list[Noise]:
        """The forms that a test averages, each as a filter.

        A variance that is estimated as zero is not known to be zero, and far ahead even a slight
        wandering matters. So a prior keeps those variances above zero (Chung and others 2013).
        """
        fit = self._fit
        if self._shared:
            return [self._shared.sized_by(fit)]
        likelihood = NoiseLikelihood(fit, self._selection.allowed, fit.parts.shifts)
        spectra, used = likelihood.spectra, likelihood.columns_with(fit.parts.shifts)
        shares, noises = spectra.counts / fit.data.n, []
        priors = tuning.WANDERING_PRIOR * spectra.wander
        for form, probability, variances in likelihood.weighed_forms(used, priors):
            if probability < LEAST_PROBABILITY:
                continue
            wander, ratio = wandering_for(spectra, variances)
            ar = {}
            if form.has_memory:
                ar = autoregression_for(
                    spectra, variances, wander, ratio, likelihood.period, AKAIKE
                )
            filtered = filter_spectrum(ar, wander, ratio, spectra.frequencies)
            variance = float((variances @ spectra.values / filtered) @ shares)
            about_level = float(np.where(spectra.wander, 0, variances) @ spectra.values @ shares)
            has_trend = form.trend == WANDERING
            noises.append(Noise(probability, has_trend, ar, wander, ratio, variance, about_level))
        return noises


def _lasting_shifts(fit: Fit, points: Sequence[int]) -> list[Shift]:
    """The plain shifts, and one at each of the `points`.

    A faint one is left to the noise, since more of its kind may come.
    """
    shifts, near = fit.parts.shifts, fit.data.min_size
    lasting = {shift for shift in shifts if shift.log_p < np.log(tuning.SETTLED_LEVEL)}
    for point in points:
        own = Shift(point, COEFFICIENTS)
        if found := [shift for shift in shifts if distance(shift, own) < near]:
            lasting.add(min(found, key=lambda shift: distance(shift, own)))
        elif near <= point <= fit.data.n - near:
            lasting.add(own)
    return sorted(lasting)


def _degrees_of_freedom(df: int, noises: list[Noise], reach: Floats) -> Floats:
    """Those of the variance at each later row, whose `reach` is a share of the earlier rows' span.

    How far the level wanders in ``h`` rows shows only in the ``2 n / h`` slowest cosine waves.
    """
    wanders = sum(noise.probability for noise in noises if noise.wander)
    combined = 1 / (1 / df + wanders * reach / tuning.STRETCH_DF)
    return np.maximum(combined, min(df, FEWEST_DF))
