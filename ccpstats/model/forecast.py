"""The model of the earlier rows, chosen and fitted without the later ones, and carried on.

References
----------
Chung and others (2013), for the prior that keeps a variance above zero.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.glm import OffsetWeights, fit_glm
from ccpstats.formula import Design
from ccpstats.model import ModelOptions, Shift
from ccpstats.model.calendar import Calendar
from ccpstats.model.choice import blank_model, choose_fit, has_a_choice
from ccpstats.model.covariance import filter_spectrum
from ccpstats.model.criterion import AKAIKE
from ccpstats.model.features import RESPONSE, Feature
from ccpstats.model.fit import Fit, Layout
from ccpstats.model.noise import WANDERING, NoiseLikelihood
from ccpstats.model.parts import Parts, Regression
from ccpstats.model.prediction import Equation, Noise, Prediction, Predictor, Scale
from ccpstats.model.refit import excess_of, regression_of
from ccpstats.model.selection import Selection
from ccpstats.model.shapes import COEFFICIENTS
from ccpstats.model.shift_tests import distance
from ccpstats.model.space import ModelSpace
from ccpstats.model.spectra import autoregression_for, wandering_for
from ccpstats.time.clock import Clock

# A form of the noise that is less likely than this is left out, for speed.
LEAST_PROBABILITY = 0.005
# Student's distribution has a variance from here on.
FEWEST_DF = 3


class Carried:
    """The `fit` that a `selection` chose.

    Its methods take `both` the fit's rows and the later ones, with their `clock` and `variables`.
    """

    def __init__(self, space: ModelSpace, selection: Selection, fit: Fit) -> None:
        if space.blank.glm:  # a link of the predicted mean is not the mean of the link
            features = [f for f in fit.parts.features if f.column != RESPONSE]
            values = space.catalogue.evaluate(features)
            fit = fit.with_parts(features=tuple(features), values=values)
        self.space, self.selection, self.fit = space, selection, fit

    def clock(self, both: Design) -> Clock:
        return self.space.calendar.clock.carried_on(both)

    def columns(
        self,
        both: Design,
        clock: Clock,
        variables: Floats,
        features: Sequence[Feature],
    ) -> tuple[Regression, Floats]:
        """The data, and the fit's columns with these `features` but without its line."""
        space, parts = self.space, self.fit.parts
        earlier = replace(space.design, time_columns=both.time_columns)
        data = regression_of(earlier, variables, self.selection.columns, space.given, clock)
        carried_on = replace(
            parts,
            response=variables[-1],
            degree=0,
            calendar=Calendar(clock, None, both.holidays).all_columns(parts.cycles),
            values=space.catalogue.evaluate(list(features), variables),
        )
        layout = Layout(data, carried_on)
        return data, layout.read(slice(0, None))[: layout.width]

    def known_scale(self, both: Design, clock: Clock, variables: Floats) -> Floats:
        """As much of the noise's scale as follows the weights, the terms and the calendar."""
        shapes, sizes = self.selection.shapes, self.fit.parts.noise_scale
        rhythm = np.array(sizes.rhythm if sizes else [1.0])
        scale: Floats = both.scale * rhythm[clock.ticks % len(rhythm)]
        if not (sizes and sizes.slopes and shapes):
            return scale
        waves = Calendar(clock, None, None).all_columns(self.space.calendar.waves())
        features = self.space.catalogue.evaluate(list(shapes.features), variables)
        columns = np.vstack([features, waves])
        logs = np.array(list(sizes.slopes.values())) @ columns[list(sizes.slopes)]
        logs -= np.mean(logs[: self.fit.data.n])
        widest = np.log(tuning.WIDEST_SCALE)
        return np.asarray(scale * np.exp(np.clip(logs, -widest, widest)))

    def noise_scale(self, both: Design, clock: Clock, variables: Floats, first: int) -> Floats:
        """From the row `first` on, what is not known of it stays as it last was.

        A cluster of large or small noise dies away, so its usual size is taken.
        """
        scale, sizes = self.fit.parts.scale[:first], self.fit.parts.noise_scale
        known = self.known_scale(both, clock, variables)
        rest = scale / known[:first]
        last = rest[-1]
        if sizes and sizes.clusters:
            by_steps = sizes.by_steps[:first]
            last = by_steps[-1] * np.sqrt(np.mean((rest / by_steps) ** 2))
        return np.append(scale, last * known[first:])

    def glm_scale(self, later: Design, predictor: Floats) -> Floats:
        """The standard deviation of the working response on the `later` rows."""
        family = self.space.blank.glm
        assert family is not None
        means = family.mean(family.bounded(predictor + later.offset))
        return np.sqrt(1 / (later.precisions * family.variance(means)) + self._excess)

    @cached_property
    def level(self) -> Floats:
        """The wandering trend on the fit's rows, on the scale of the link."""
        return self.selection.unit * self.fit.covariance.level(self.fit.residuals)

    @cached_property
    def _excess(self) -> float:
        design, family = self.space.design, self.space.blank.glm
        assert family is not None
        known = OffsetWeights.of(design).plus(self.level)
        glm = fit_glm(family, self.space.counts, self.fit.columns, known)
        return excess_of(design, family, glm)

    def observed(
        self, both: Design, clock: Clock, variables: Floats, settled: int
    ) -> tuple[Regression, Floats, Floats]:
        """The data, the columns with the response last, and the scale, once the later rows are in.

        The rows up to `settled` are as the fit has them, without their outliers.
        """
        space, parts, unit = self.space, self.fit.parts, self.selection.unit
        data, columns = self.columns(both, clock, variables, parts.features)
        columns = np.vstack([columns, *[clock.line] * parts.degree])
        # Standardised on the settled rows, since a later one must not change an earlier answer.
        others = columns[data.constants :]
        others -= data.origin(others[:, :settled])
        spreads = np.sqrt(np.mean(others[:, :settled] ** 2, axis=1, keepdims=True))
        others /= np.where(spreads > 1e-12, spreads, 1)
        response = np.append(parts.response[:settled], variables[-1, settled:] / unit)
        if family := space.blank.glm:  # it is linearised about what the settled rows predict
            later, fitted = both.take(slice(settled, None)), parts.response - self.fit.residuals
            slopes = np.linalg.lstsq(columns[:, :settled].T, fitted[:settled], rcond=1e-6)[0]
            predictor = unit * slopes @ columns[:, settled:] + self.level[-1]
            means = family.mean(family.bounded(predictor + later.offset))
            working = predictor + (later.response - means) / family.variance(means)
            response[settled:] = working / unit
            scale = np.append(parts.scale[:settled], self.glm_scale(later, predictor))
        else:
            scale = self.noise_scale(both, clock, variables, settled)
        response -= data.origin(response[:settled])
        return data, np.vstack([columns, response]), scale


class SharedNoise(NamedTuple):
    """An AR(1) and a random walk, whose steps have `ratio` times the innovations' variance."""

    ar: float
    ratio: float

    def sized_by(self, fit: Fit) -> Noise:
        """The shared noise, with the variance that the innovations of `fit` have under it."""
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
        """The columns of the design that the model uses."""
        return self._selection.columns

    @property
    def given(self) -> tuple[int, ...]:
        """The user's time columns that the model uses."""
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
            return Prediction(
                [Predictor(equation, noise, scale) for noise in noises], scale[first:], df
            )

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
        is_unseen[: data.constants] = False
        origin, unit = data.origin(parts.response).item(), self._selection.unit
        data_of_equation = (
            parts.response - origin,
            columns[~is_unseen],
            clock.ticks,
            clock.line,
            lags,
        )
        return Equation(*data_of_equation, origin * unit, unit)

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
        priors = np.where(spectra.wander, tuning.WANDERING_PRIOR, 0)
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
        at_point = Shift(point, COEFFICIENTS)
        if found := [shift for shift in shifts if distance(shift, at_point) < near]:
            lasting.add(min(found, key=lambda shift: distance(shift, at_point)))
        elif near <= point <= fit.data.n - near:
            lasting.add(at_point)
    return sorted(lasting)


def _degrees_of_freedom(df: int, noises: list[Noise], reach: Floats) -> Floats:
    """The variance's degrees of freedom at each later row. `reach` is a share of the earlier span.

    How far the level wanders in ``h`` rows shows only in the ``2 n / h`` slowest cosine waves.
    """
    wanders = sum(noise.probability for noise in noises if noise.wander)
    combined = 1 / (1 / df + wanders * reach / tuning.STRETCH_DF)
    return np.maximum(combined, min(df, FEWEST_DF))
