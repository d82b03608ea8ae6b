"""The likelihood of a regression in time, with the noise fitted afresh under each hypothesis.

The noise (spectra.py) is fitted with and without the components of a trend (reml.py). The two
likelihoods are averaged under one prior, which is the same for every hypothesis::

    deviance = -2 log(exp(-stationary / 2) + exp(-(trending + prior) / 2))

So no test rests on a choice of trend or lags. Four simpler forms, without a memory or with only a
line, are special cases. The likeliest of the six words the summary and gives the scan's filter.

References
----------
Harvey (1989), for noise as a sum of components, and its likelihood by frequency.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import accumulate, product
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints, by_series
from ccpstats.engines.algebra import orthonormal, take_out
from ccpstats.intervals import batches
from ccpstats.model.covariance import Covariance
from ccpstats.model.criterion import AKAIKE, penalty
from ccpstats.model.fit import LONG, Fit
from ccpstats.model.reml import Bands, Estimates, fit_variances
from ccpstats.model.shapes import Shift
from ccpstats.model.spectra import (
    Spectra,
    autoregression_for,
    cosine_frequencies,
    noise_spectra,
    walk_spectrum,
    wandering_for,
)
from ccpstats.model.spread import lacking_variance
from ccpstats.time.clock import CYCLE_DAYS

NO_TREND, LINE, WANDERING = range(3)
# A season longer than a year of weeks is served by its fixed pattern alone.
LONGEST_SEASON = 60
# Tuned for speed: a batch of regressions this large stays in the cache.
NUMBERS_AT_ONCE = 2**17
# The noise of uneven rows has mostly settled long before so many fits.
MOST_PASSES = 12


class Form(NamedTuple):
    """Which of the noise's components may have a variance above zero."""

    has_memory: bool
    trend: int


class Fitted(NamedTuple):
    """Each hypothesis's averaged `deviances`, and the `estimates` by hypothesis and form."""

    deviances: Floats
    estimates: Estimates


class NoiseLikelihood:
    """Fits the columns of `fit`, or any of them, with any of the `shifts` in place of its own.

    The calendar is taken out once, under the noise of `fit`. That noise also evens out the rows:
    whitened with their gaps and weights and then coloured again without, they are a regular series.
    """

    def __init__(self, fit: Fit, allowed: Collection[str], shifts: Sequence[Shift] = ()) -> None:
        data, parts = fit.data, fit.parts
        self.n, self.period = data.n, _season(fit)
        self.spectra = noise_spectra(data.n, (self.period,) if self.period else (), data.is_timed)
        layout = fit.layout
        names: list[str | Shift] = ["covariates", "features", *shifts]
        places = (layout.places[name] for name in names[:2])
        widths = [data.constants, *(place.stop - place.start for place in places)]
        edges = [0, *accumulate([*widths, *map(data.width, shifts)])]
        self.places = dict(zip(["trend", *names], map(slice, edges, edges[1:]), strict=True))
        self.width, self._first_shift = edges[-1], edges[3]
        columns = np.ones((self.width + 2, data.n))
        for name, rows in product(names, batches(data.n, LONG)):
            columns[self.places[name], rows] = layout.group(name, rows)
        # Cross-products would lose the noise of a response that lies far from zero.
        columns[-1] = parts.response - data.origin(parts.response)
        columns[-2] = data.clock.line
        # A change in a pattern is tested beside the whole pattern, even if the calendar lacks it.
        patterns = {shift.cycle: data.breaking(shift)[1:] for shift in shifts if shift.cycle}
        calendar = np.vstack([layout.group("given"), layout.group("calendar"), *patterns.values()])
        products, counts = self._band_products(fit, columns, calendar)
        del columns  # of a long series, they hold much memory
        # Among rare events, a long run of zeros is just what the family expects.
        lacking = 0.0 if data.is_linearised else lacking_variance(fit.innovations, parts.scale)
        floor: float | Floats = data.floor
        if lacking:
            floor += lacking * fit.covariance.spectrum(self.spectra.frequencies)
        self.bands = Bands(products, counts, np.arange(self.width) >= edges[3], floor)

        # With the Jacobian of the evening out, deviances under two scales of the rows compare.
        self._jacobian = fit.covariance.log_determinant
        memories = [False, True] if "dynamics" in allowed else [False]
        trends = range(3) if "trend" in allowed and data.has_constant else [NO_TREND]
        self.forms = [Form(*form) for form in product(memories, trends)]
        self._has_memory, self._trends = np.array(self.forms, dtype=int).T
        self._alive = _components(self.spectra, self._has_memory, self._trends)
        self._tested = np.flatnonzero((self._has_memory == memories[-1]) & (self._trends != LINE))
        untimed = 0.0 if data.is_timed else penalty(data.n, tuning.UNTIMED_TREND)
        self._priors = np.where(self._trends == NO_TREND, 0, untimed)
        # A line that is left out by mistake spoils a forecast far more than a needless one does.
        self._line_penalty = 0.0 if data.forecasts and data.is_timed else penalty(data.n)

    def columns_with(self, shifts: Collection[Shift]) -> Bools:
        """The mask of all the regression's columns, and those of these `shifts`."""
        used = np.arange(self.width) < self._first_shift
        for shift in shifts:
            used[self.places[shift]] = True
        return used

    def deviances(self, used: Bools) -> tuple[Floats, Ints]:
        """For each row of `used`, a mask of the columns: its deviance and its shifts' rank."""
        count = len(self._tested)
        estimates = self._estimates(used.repeat(count, axis=0), np.tile(self._tested, len(used)))
        return self._averaged(estimates.deviances), estimates.ranks[::count]

    def fit(self, used: Bools, named: int | None = None) -> Fitted:
        """Fit the simpler forms too, so that the noise can be named. That is slower.

        If only the first so many hypotheses are to be `named`, only they have estimates.
        """
        named = len(used) if named is None else named
        count = len(self.forms)
        is_tested = np.zeros((len(used), count), dtype=bool)
        is_tested[:, self._tested] = True
        hypotheses, forms = np.nonzero(is_tested | (np.arange(len(used)) < named)[:, None])
        estimates = self._estimates(used[hypotheses], forms)
        by_form: Any = (
            part[: named * count].reshape(named, count, *part.shape[1:]) for part in estimates
        )
        return Fitted(
            self._averaged(estimates.deviances[is_tested[hypotheses, forms]]), Estimates(*by_form)
        )

    def _averaged(self, deviances: Floats) -> Floats:
        """Average each hypothesis's forms. The `deviances` come by hypothesis, and then by form."""
        deviances = deviances.reshape(-1, len(self._tested)) + self._priors[self._tested]
        return self._jacobian - 2 * np.logaddexp.reduce(-deviances / 2, axis=1)

    def _estimates(self, used: Bools, forms: Ints, priors: Floats | None = None) -> Estimates:
        """One regression for each row of `used`, under the form of that number."""
        used, alive = np.column_stack([used, self._trends[forms] != NO_TREND]), self._alive[forms]
        size = NUMBERS_AT_ONCE // ((self.width + 2) ** 2 + len(self.bands.counts)) + 1
        pieces = [
            fit_variances(self.bands, self.spectra.values, used[batch], alive[batch], priors)
            for batch in batches(len(used), size)
        ]
        joined: Any = map(np.concatenate, zip(*pieces, strict=True))
        return Estimates(*joined)

    def weighed_forms(self, used: Bools, priors: Floats) -> list[tuple[Form, float, Floats]]:
        """Each of the forms that a test averages, with its probability and its variances.

        The `priors` keep the components' variances above zero (reml.py).
        """
        tested = self._tested
        estimates = self._estimates(np.tile(used, (len(tested), 1)), tested, priors)
        weights = special.softmax(-(estimates.deviances + self._priors[tested]) / 2).tolist()
        return list(zip([self.forms[k] for k in tested], weights, estimates.variances, strict=True))

    def likeliest_form(self, fitted: Fitted, hypothesis: int) -> int:
        """The number of the form with the least BIC."""
        estimates, wanders = fitted.estimates, self._trends == WANDERING
        has_line = (self._trends == LINE) | (estimates.lines[hypothesis] > penalty(self.n))
        costs = self._priors + np.where(self._has_memory, penalty(self.n), 0)
        costs += np.where(wanders, penalty(self.n) + AKAIKE, 0)
        costs += np.where(has_line, self._line_penalty, 0)
        return int(np.argmin(estimates.deviances[hypothesis] + costs))

    def filter_for(self, fitted: Fitted, hypothesis: int) -> dict[str, Any]:
        """The parts of a `Fit` whose noise is closest to that of the likeliest form."""
        number = self.likeliest_form(fitted, hypothesis)
        form, variances = self.forms[number], fitted.estimates.variances[hypothesis, number]
        wander, ratio = wandering_for(self.spectra, variances)
        is_sloped = fitted.estimates.lines[hypothesis, number] > penalty(self.n)
        # Without a memory, lags are needed only where one kind of wandering cannot mimic both.
        tolerance = AKAIKE if form.has_memory else penalty(self.n)
        has_lags = self.forms[-1].has_memory and (form.has_memory or wander)
        noise = self.spectra, variances, wander, ratio, self.period, tolerance
        return {
            "degree": int(form.trend == LINE or wander == 2 or is_sloped),
            "wander": wander,
            "ratio": ratio,
            "ar": autoregression_for(*noise) if has_lags else {},
        }

    def persistence_beyond(self, fit: Fit, fitted: Fitted) -> Floats:
        """By hypothesis: the factor by which the filter of `fit` understates a step's variance.

        A step's power at the frequency ``w`` falls as ``1 / w ** 2``. The factor is at least 1, and
        infinite for a line that `fit` lacks.
        """
        hypotheses, spectra = np.arange(len(fitted.deviances)), self.spectra
        forms = np.array([self.likeliest_form(fitted, number) for number in hypotheses.tolist()])
        filtered = fitted.estimates.variances[hypotheses, forms] @ spectra.values
        filtered /= (allowed_for := fit.covariance.spectrum(spectra.frequencies))
        step = spectra.counts * walk_spectrum(spectra.frequencies) / allowed_for
        step[0] = 0  # the mean is fitted
        factors = (filtered @ step / step.sum()) / (filtered @ spectra.counts / self.n)
        lacks_line = fitted.estimates.lines[hypotheses, forms] > penalty(self.n)
        return np.where(lacks_line & (not fit.parts.degree), np.inf, np.maximum(factors, 1))

    def _band_products(self, fit: Fit, columns: Floats, calendar: Floats) -> tuple[Floats, Floats]:
        """The columns' cross-products in each band, and its degrees of freedom.

        The `columns` are overwritten.
        """
        edges, covariance = self.spectra.edges, fit.covariance
        is_regular = fit.data.clock.ticks[-1] < self.n and np.ptp(fit.parts.scale) == 0
        # On regular rows, only a calendar needs the whitening that the colouring then undoes.
        roots: Floats = np.ones(1)
        if len(calendar) or not is_regular:
            roots = np.sqrt(covariance.spectrum(cosine_frequencies(self.n)))

        def whitened(values: Floats) -> Floats:
            if is_regular:
                sizes = roots * fit.parts.scale[0]
                return fft.dct(values, norm="ortho", overwrite_x=True) / sizes
            evened = covariance.whiten(values)
            evened -= 2 * (evened @ mirror.T) @ mirror
            return fft.dct(evened, norm="ortho", overwrite_x=True)

        mirror = _mirror(fit)
        cosines, counts = by_series(whitened, columns, overwrite=True), self.spectra.counts
        if len(calendar):
            basis = orthonormal(whitened(calendar))[0]
            cosines = take_out(basis, cosines)
            counts = counts - np.add.reduceat((basis**2).sum(axis=0), edges[:-1])
        cosines *= roots
        return _products_by_band(cosines, edges), counts


def with_noise(fit: Fit, allowed: Collection[str]) -> Fit:
    """The same regression under the noise that it needs.

    Uneven rows are evened out under the noise as it was, so that is repeated until it settles.
    """
    shifts = fit.parts.shifts
    for _ in range(1 if fit.data.clock.is_mostly_even else MOST_PASSES):
        likelihood, before = NoiseLikelihood(fit, allowed, shifts), fit.deviance
        fitted = likelihood.fit(likelihood.columns_with(shifts)[None])
        fit = with_filter(fit, shifts, likelihood.filter_for(fitted, 0))
        if fit.deviance > before - 1:
            break
    return fit


def with_own_noise(fit: Fit, allowed: Collection[str], smooth: Floats) -> Fit:
    """Fit the noise of a regression in which it need not step where that of `fit` did.

    `smooth` is the scale without those steps.
    """
    fits = [fit] if np.allclose(fit.parts.scale, smooth) else [fit, fit.with_parts(scale=smooth)]
    return min((with_noise(each, allowed) for each in fits), key=lambda each: each.deviance)


def with_filter(fit: Fit, shifts: Sequence[Shift], noise: dict[str, Any]) -> Fit:
    """The same regression with these `shifts`, under this `noise`."""
    parts = replace(fit.parts, **noise).with_shifts(shifts)
    return fit.with_parts(**noise | {"degree": parts.degree, "shifts": parts.shifts})


def _mirror(fit: Fit) -> Floats:
    """The normal of the reflection that takes the weights out of the whitened constant, if any.

    Evened out, the constant has the shape of the weights. Beside a level that wanders it would then
    mimic any change that comes with one in the noise, as all do in counts. A reflection mends that,
    and leaves the fit under the noise of `fit` as it was.
    """
    parts, ones = fit.parts, np.ones(fit.data.n)
    if not fit.data.has_constant or np.ptp(parts.scale) == 0:
        return np.zeros((0, len(ones)))
    unweighted = Covariance(fit.data.clock.ticks, ones, parts.ar, parts.wander, parts.ratio)
    constants = [covariance.whiten(ones) for covariance in (fit.covariance, unweighted)]
    between = np.sum([constant / np.linalg.norm(constant) for constant in constants], axis=0)
    return np.asarray(between[None] / np.linalg.norm(between))


def _components(spectra: Spectra, has_memory: Ints, trends: Ints) -> Bools:
    """Mask each form's components. Without a memory, a level or a slope is a plain random walk."""
    plain = np.zeros(len(spectra.wander), dtype=bool)
    plain[0] = plain[spectra.wander.argmax()] = plain[-1] = True
    return np.asarray(
        (plain | (has_memory[:, None] > 0)) & ((trends[:, None] == WANDERING) | ~spectra.wander)
    )


def _season(fit: Fit) -> float:
    """The period in rows of the shortest cycle of the dates or of the rows; 0 if there is none."""
    clock = fit.data.clock
    periods = [cycle.period for cycle in fit.parts.cycles if cycle.period]
    days = clock.days * (7 / 5 if clock.measure == "working days" else 1)
    periods = periods or [CYCLE_DAYS[name] / days for name in clock.cycles]
    period = min(periods, default=0.0)
    return period if 2 <= period <= LONGEST_SEASON and clock.is_mostly_even else 0.0


def _products_by_band(cosines: Floats, edges: Ints) -> Floats:
    if cosines.size * len(cosines) < 2000 * len(edges):  # then a loop over the bands costs more
        return np.add.reduceat(cosines.T[:, :, None] * cosines.T[:, None], edges[:-1])
    return np.array([band @ band.T for band in np.split(cosines, edges[1:-1], axis=1)])
