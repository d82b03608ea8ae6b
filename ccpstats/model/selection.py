"""Finding the parts of the model in turn, each given the others.

A round chooses the calendar, the features, the noise's scale and the outliers, fits the noise, and
then searches for shifts. Rounds go on until nothing changes.

References
----------
Chen and Chen (2008), for the criterion.
White (1980), for the robust score of a feature.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.algebra import row_dots
from ccpstats.model.calendar import Calendar, choose_calendar
from ccpstats.model.covariance import Precision
from ccpstats.model.criterion import penalty
from ccpstats.model.features import RESPONSE, Candidates
from ccpstats.model.fit import Fit, best
from ccpstats.model.noise import with_noise
from ccpstats.model.outliers import far_out
from ccpstats.model.parts import Parts, Regression
from ccpstats.model.proposals import edges_of_steps, free_pieces, proposals
from ccpstats.model.shapes import LEVEL, SEASON, Shift
from ccpstats.model.shift_search import Comparison, Found, compared, could_be_noise, search_shifts
from ccpstats.model.spread import NoiseScale, capped, choose_noise_scale, rhythm_in

MOST_ROUNDS = 4
MOST_FEATURES = 14


@dataclass(frozen=True, eq=False)
class Selection:
    """The search for a model of the regression on the design's `columns`.

    The `response` is divided by `unit`. `scale` is what weights or a GLM say of the noise's size.
    `candidates` may join the mean, and `shapes` the log of the scale; a GLM has no `shapes`.
    """

    data: Regression
    columns: Ints
    response: Floats
    unit: float
    scale: Floats
    allowed: Collection[str]
    calendar: Calendar
    candidates: Candidates
    shapes: Candidates | None

    @cached_property
    def start(self) -> Fit:
        """The model with only its calendar and its outliers."""
        fit = Fit(self.data, Parts(self.response, self.scale, np.zeros(self.data.n, dtype=bool)))
        # Generously at first: once a wandering trend stands in for a cycle, it hides it.
        fit = self._calendar(fit.with_parts(degree=2 if self.data.has_constant else 0))
        return self._noise(fit.with_parts(degree=0), sizes=False)

    @cached_property
    def first_look(self) -> Fit:
        """The `start` with its noise fitted, and as yet no shifts."""
        return with_noise(self.start, self.allowed)

    @cached_property
    def found(self) -> Found:
        """The model with all its parts."""
        return self._improved(self.first_look)

    def from_shifts(self, shifts: Collection[Shift]) -> Found:
        """Go on from these `shifts`."""
        return self._improved(with_noise(self.start.with_shifts(list(shifts)), self.allowed))

    def without_shifts(self) -> Found:
        """The model in which the other parts must account for all that the rows show."""
        return self._improved(self.first_look, may_shift=False)

    def holding(self, shifts: Collection[Shift]) -> Fit:
        """The model with just these `shifts`, and with the other parts that suit them."""
        fit = with_noise(self.start.with_shifts(list(shifts)), self.allowed)
        return self._in_rounds(fit, may_shift=False)[0]

    def clear_cache(self) -> None:
        """Forget the fits and the columns on the way, which in a long series take much memory."""
        for name in ("start", "first_look", "found"):
            vars(self).pop(name, None)
        for candidates in filter(None, (self.candidates, self.shapes)):
            candidates.clear_cache()

    def _improved(self, fit: Fit, may_shift: bool = True) -> Found:
        fit, comparison = self._in_rounds(fit, may_shift)
        return Found(fit, comparison or compared(fit, self.allowed))

    def _in_rounds(self, fit: Fit, may_shift: bool) -> tuple[Fit, Comparison | None]:
        comparison = None
        for number in range(MOST_ROUNDS):
            before = _outline(fit)
            fit = choose_features(self._calendar(fit), self.candidates)
            if fit.parts.ar and number == 0:
                fit = self._lags_or_noise(fit)
            if may_shift:
                fit = self._drift_or_new_season(fit)
            # Until it is fitted, a shift would pass for a rise in the noise, and hide behind that.
            # But a rhythm in the noise must come first, or shifts would take its largest jumps.
            if number or self._has_rhythm(fit):
                fit = self._noise(fit)
            if number and _outline(fit) == before:
                break
            if may_shift:
                fit, comparison = search_shifts(fit, self.allowed, is_first=number == 0)
            else:
                fit = with_noise(fit, self.allowed)
        return fit, comparison

    def _lags_or_noise(self, fit: Fit) -> Fit:
        """Choose between autoregressive noise and lags of the response, trying each first."""
        if not self.candidates.features:
            return fit
        other = choose_features(fit.with_parts(ar={}), self.candidates)
        if not any(f.lag and f.column == RESPONSE for f in other.parts.features):
            return fit
        other = without_features(with_noise(other, self.allowed))
        return best(with_noise(fit, self.allowed), choose_features(other, self.candidates))

    def _drift_or_new_season(self, fit: Fit) -> Fit:
        """Try a pattern that changes at a date, for one that drifts or was left to the noise.

        Either would otherwise stand in for the change, and hide its date.
        """
        lost = {c.name for c in self.start.parts.cycles} - {c.name for c in fit.parts.cycles}
        if SEASON not in fit.data.kinds or not (lost or any(c.drift for c in fit.parts.cycles)):
            return fit
        steady = choose_calendar(fit.with_parts(ar={}), self.calendar, may_drift=False)
        found = proposals(
            steady, fit.data.kinds, free_pieces(fit.data.n, fit.parts.shifts), is_rough=True
        )
        if not found or found[0].margin < 0 or found[0].shift.kind != SEASON:
            return fit
        rivals = fit, steady.with_shifts([*fit.parts.shifts, found[0].shift])
        return best(*(with_noise(rival, self.allowed) for rival in rivals))

    def _has_rhythm(self, fit: Fit) -> bool:
        if self.shapes is None or "spread" not in self.allowed:
            return False
        sizes = capped(np.sqrt(fit.innovations**2 + self.data.floor))
        return len(rhythm_in(sizes, self.data.clock.ticks)[0]) > 1

    def _calendar(self, fit: Fit) -> Fit:
        """Estimate the patterns afresh: that of any wide term, and the calendar's."""
        if self.data.wide is not None:
            fit = Fit(self.data, fit.parts, fit.covariance).condensed()
        return choose_calendar(fit, self.calendar) if "calendar" in self.allowed else fit

    def _noise(self, fit: Fit, sizes: bool = True) -> Fit:
        """Choose the outliers and the size of the noise afresh."""
        if self.shapes is None:
            return fit
        parts, response, found, outliers = fit.parts, self.response, None, fit.parts.outliers
        residuals = fit.residuals + response - parts.response
        innovations = fit.covariance.whiten(residuals) * parts.scale
        if sizes:
            errors = np.sqrt((innovations / self.scale) ** 2 + self.data.floor)
            data, drift = self.data, None
            if "spread" in self.allowed:
                cost = penalty(data.n, 1 if data.is_timed else tuning.UNTIMED_TREND)
                drift = Candidates.of(data.clock.line[None], np.array([cost]))
            ticks = data.clock.ticks if "spread" in self.allowed else None
            found = choose_noise_scale(errors, self.shapes, data.min_size, drift, ticks)
            if found.breaks and drift and _steps_may_be_drift(data, errors, found):
                found = found.as_drift()
        scale = found.scale * self.scale if found else self.scale
        if "outliers" in self.allowed:
            outliers, distances = far_out(residuals, innovations / scale, scale)
            if outliers.any() and fit.data.has_constant:
                outliers &= ~edges_of_steps(fit.with_parts(response=response), outliers)
            response = np.where(outliers, response - distances, response)
        return fit.with_parts(response=response, scale=scale, noise_scale=found, outliers=outliers)


def _steps_may_be_drift(data: Regression, errors: Floats, found: NoiseScale) -> bool:
    """Whether the noise's sizes, as a series with a noise of its own, can do without the steps."""
    fit = sizes_fit(data, errors / found.smooth)
    return could_be_noise(fit.with_shifts([Shift(row, LEVEL) for row in found.breaks]))


def sizes_fit(data: Regression, errors: Floats, is_timed: bool = True) -> Fit:
    """The roots of these absolute `errors` as a series of their own, which is nearly Gaussian."""
    series = replace(data, covariates=data.covariates[:0], given=data.given[:0], wide=None)
    series = replace(series, has_constant=True, is_timed=is_timed, floor=0.0, condensed=0)
    return Fit(series, Parts(np.sqrt(errors), np.ones(data.n), np.zeros(data.n, dtype=bool)))


def _outline(fit: Fit) -> list[object]:
    """What a round must leave alone for the search to end."""
    parts, sizes = fit.parts, fit.parts.noise_scale
    mean = [parts.degree, parts.wander, len(parts.shifts), parts.cycles, set(parts.features)]
    spread = [set(), False, False, 1]
    if sizes:
        spread = [set(sizes.slopes), sizes.clusters, sizes.drifts, len(sizes.rhythm)]
    return [*mean, bool(parts.ar), *spread, len(parts.noise_breaks), parts.outliers.tobytes()]


def choose_features(fit: Fit, candidates: Candidates) -> Fit:
    """Select features forwards, then drop any whose likelihood ratio is below its penalty."""
    fit = without_features(fit)
    chosen = _forward(fit, candidates) if candidates.features else []
    while chosen:
        penalties = candidates.penalties[chosen]
        features = tuple(candidates.features[k] for k in chosen)
        other = fit.with_parts(
            features=features, values=candidates.values(chosen), features_penalty=penalties.sum()
        )
        places = range(other.width)[other.places["features"]]
        margins = np.array([other.loss(slice(k, k + 1)) for k in places]) - penalties
        if margins.min() > 0:
            return other
        del chosen[margins.argmin()], other
    return fit


def without_features(fit: Fit) -> Fit:
    """The same `fit` with none of its lags and curves."""
    if not fit.parts.features:
        return fit
    return fit.with_parts(features=(), values=None, features_penalty=0.0)


def _forward(fit: Fit, candidates: Candidates) -> list[int]:
    """Add features one at a time, while a squared score statistic exceeds its penalty.

    For a whitened feature ``z`` that is orthogonal to the fit, and innovations ``e`` of variance
    ``s2``, it is ``sum(z * e) ** 2 / max(sum((z * e) ** 2), s2 * sum(z ** 2))``. The first variance
    is White's, so that a few rows cannot bring a feature in.
    """
    errors, chosen, basis = fit.innovations, list[int](), fit.basis
    directions = list[Floats]()

    def first_look(values: Floats) -> Floats:
        whitened = fit.covariance.whiten(values)
        cross = whitened @ basis.T
        lengths = row_dots(whitened, whitened) - row_dots(cross[:, :-1], cross[:, :-1])
        return np.column_stack([lengths, cross[:, -1]])

    lengths, scores = candidates.measure(first_look).T
    least = 1e-6 * np.abs(lengths) + 1e-12 * len(errors)
    for _ in range(min(MOST_FEATURES, fit.df // tuning.ROWS_PER_PARAMETER)):
        unit = (errors @ errors + len(errors) * fit.data.floor) / fit.df + 1e-200
        margins = (
            scores**2 / (np.where(lengths > least, lengths, np.inf) * unit) - candidates.penalties
        )
        for place in np.argsort(-margins, kind="stable")[: np.sum(margins > 0)].tolist():
            row = fit.covariance.whiten(candidates.values([place])[0])
            row -= (basis[:-1] @ row) @ basis[:-1]
            for earlier in directions:
                row -= (earlier @ row) * earlier
            products, length = row * errors, row @ row
            variance = max(products @ products, length * unit)
            if (
                length > least[place]
                and products.sum() ** 2 > candidates.penalties[place] * variance
            ):
                break
        else:
            break
        chosen.append(place)
        directions.append(row := row / np.sqrt(length))
        loadings = candidates.times(Precision(fit.covariance).finish(row.copy()))
        taken = errors @ row
        lengths, scores = lengths - loadings**2, scores - taken * loadings
        errors = errors - taken * row
    return chosen
