"""Minimising the criterion by coordinate descent: each part is chosen given the others.

A round chooses the trend and the autoregression, the calendar, the features, the noise's scale and
the outliers, and then drops, moves and adds shifts. Rounds go on until nothing changes.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.additions import choose_features
from ccpstats.adjust.calendar import Calendar, choose_calendar
from ccpstats.adjust.candidates import Candidates
from ccpstats.adjust.criterion import penalty
from ccpstats.adjust.dynamics import choose_dynamics, with_own_lags
from ccpstats.adjust.features import RESPONSE
from ccpstats.adjust.fit import Fit, best
from ccpstats.adjust.outliers import far_out
from ccpstats.adjust.parts import COEFFICIENTS, LEVEL, Parts, Regression, Shift
from ccpstats.adjust.shifts import pruned, redated, with_one_more
from ccpstats.adjust.spread import choose_noise_scale
from ccpstats.arrays import Floats, Ints
from ccpstats.inference.segments import regression_breaks
from ccpstats.intervals import rows_to_fit

MOST_ROUNDS, MOST_SHIFTS = 4, 60
# Tuned for speed, in parameters: beyond this lead, both starts end in the same model.
DECISIVE = 10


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
    _latest: list[tuple[Fit, list[Fit]]] = field(default_factory=list)

    @cached_property
    def start(self) -> Fit:
        """The model with only its calendar and its outliers."""
        fit = Fit(self.data, Parts(self.response, self.scale, np.zeros(self.data.n, dtype=bool)))
        # Generously at first: once a wandering trend stands in for a cycle, it hides it.
        fit = self._calendar(fit.with_parts(degree=2 * self.data.has_constant))
        return self._noise(fit.with_parts(degree=0), sizes=False)

    @cached_property
    def found(self) -> Fit:
        """The fit with the least criterion.

        Start once from no changes and once from many, and keep the better model.

        Changes can mimic persistence, a trend or a curve, and those can mimic changes, so either
        start alone may end in a reading that the other beats.
        """
        fit = self._from_both_starts()
        if not (self.data.forecasts and fit.breaks):
            return fit
        # The rows are said to have no change, so that reading gets the benefit of the doubt.
        unbroken = self.from_shifts([], most=0)
        margin = penalty(self.data.n, tuning.HISTORY_MARGIN * (not unbroken.parts.wander))
        return unbroken if unbroken.criterion < fit.criterion + margin else fit

    def _from_both_starts(self) -> Fit:
        if not (shifts := self._many_shifts()):
            return self.without_spurious_shifts(self._improved(self.start))
        rough = pruned(self.start.with_shifts(shifts))
        losses = [rough.loss(rough.places[shift]) for shift in rough.parts.shifts]
        is_clear = max(losses, default=0) > penalty(self.data.n, DECISIVE)
        # Clear shifts go first, since they may make the other start needless.
        other = self._from_rough(rough, len(shifts)) if is_clear else None
        if other and self._is_decisive(other):
            return other
        fit = self._improved(self.start)
        if [shift.row for shift in shifts] != fit.breaks:
            fit = best(fit, other or self._from_rough(rough, len(shifts)))
        return self.without_spurious_shifts(fit)

    def _from_rough(self, fit: Fit, proposed: int) -> Fit:
        if proposed > 2:  # they may be steps up a trend, and not worth dating
            fit = pruned(choose_dynamics(fit, self.allowed))
        return self._improved(redated(fit, fit.parts.shifts))

    def _is_decisive(self, fit: Fit) -> bool:
        """Whether even the weakest shift is so clear that any start would come to them all."""
        if not fit.breaks:
            return False
        *others, weakest = _by_strength(fit)
        bar = penalty(self.data.n, DECISIVE) + _penalty_of(fit, others)
        if fit.loss(fit.places[weakest]) < bar:
            return False
        rival = choose_dynamics(redated(fit.with_shifts(others), others), self.allowed)
        return rival.criterion > fit.criterion + bar

    def from_shifts(self, shifts: Collection[Shift], most: int = MOST_SHIFTS) -> Fit:
        """Go on from these `shifts` alone, so that the way to them leaves no trace."""
        return self._improved(self.start.with_shifts([Shift(s.row, s.kind) for s in shifts]), most)

    def trials(self, fit: Fit) -> list[Fit]:
        """The model with one more shift or episode.

        A missing change inflates the persistence, which then hides it. So one is also sought
        without any, about a polynomial, and each gets its own autoregression.
        """
        if self._latest and self._latest[0][0] is fit:
            return self._latest[0][1]
        parts, trials = fit.parts, with_one_more(fit)
        if parts.wander or parts.degree > 1 or sum(parts.ar.values()) > 0.4:
            for degree in (
                [1, 2][: 2 - self.data.forecasts] if parts.wander else [min(parts.degree, 1)]
            ):
                stiff = fit.with_parts(degree=degree, wander=0, ratio=0.0, ar={})
                trials += with_one_more(stiff, episodes=not parts.wander)
        if parts.ar or parts.has_trend:
            trials = [with_own_lags(trial, self.allowed) for trial in trials]
        is_close = trials and best(*trials).criterion < fit.criterion + penalty(self.data.n)
        if parts.has_trend and is_close:
            trials.append(choose_dynamics(self._calendar(best(*trials)), self.allowed))
        self._latest[:] = [(fit, trials)]
        return trials

    def _improved(self, fit: Fit, most: int = MOST_SHIFTS) -> Fit:
        for number in range(MOST_ROUNDS):
            fit = choose_dynamics(fit, self.allowed)
            if (other := self._calendar(fit)).parts.cycles != fit.parts.cycles:
                other = choose_dynamics(other, self.allowed)
            fit = choose_features(other, self.candidates)
            if fit.parts.ar and number == 0:
                fit = self._lags_or_noise(fit)
            before, fit = _outline(fit), pruned(self._noise(fit))
            fit = redated(fit, fit.parts.shifts)
            while len(fit.breaks) < most and (other := best(fit, *self.trials(fit))) is not fit:
                fit = other
            if _outline(fit) == before and (number or not fit.parts.features):
                break
        return fit

    def _lags_or_noise(self, fit: Fit) -> Fit:
        """Choose between autoregressive noise and lags of the response, trying each first."""
        other = choose_features(fit.with_parts(ar={}), self.candidates)
        if not any(f.lag and f.column == RESPONSE for f in other.parts.features):
            return fit
        return best(fit, choose_features(with_own_lags(other, self.allowed), self.candidates))

    def without_spurious_shifts(self, fit: Fit) -> Fit:
        """Give up shifts, weakest first, where a trend does as well without them."""
        ranked = _by_strength(fit)
        for count in reversed(range(len(ranked)) if "trend" in self.allowed else []):
            rival = choose_dynamics(fit.with_shifts(ranked[:count]), self.allowed)
            # Without a trend, the test will not weigh a shift against one; so that is done here.
            doubt = (len(ranked) > count + 1) + (self.data.is_timed and not fit.parts.has_trend)
            margin = penalty(self.data.n, tuning.STEP_MARGIN * doubt * bool(rival.parts.wander))
            if rival.criterion < fit.criterion + margin:
                return self.without_spurious_shifts(rival)
            # Giving up more saves about their penalty at most; twice that is a safe bound.
            saving = _penalty_of(fit, ranked[:count]) + penalty(self.data.n, 2 * tuning.STEP_MARGIN)
            if rival.criterion > fit.criterion + 2 * saving:
                break
        return fit

    def _calendar(self, fit: Fit) -> Fit:
        """Estimate the patterns afresh: that of any wide term, and the calendar's."""
        if self.data.wide is not None:
            fit = Fit(self.data, fit.parts, fit.covariance).condensed()
        return choose_calendar(fit, self.calendar) if "calendar" in self.allowed else fit

    def _many_shifts(self) -> list[Shift]:
        """The best partition if the noise were independent and there were no trend."""
        data, fit = self.data, self.start
        columns = data.breaking(COEFFICIENTS, 0) / self.scale
        response = (
            fit.parts.response - fit.part("calendar") - fit.part("given") - fit.wide_part
        ) / self.scale
        rows = regression_breaks(
            response, columns, max(data.min_size, rows_to_fit(len(columns))), data.floor
        )
        return [Shift(row, COEFFICIENTS if data.shifting.any() else LEVEL) for row in rows]

    def _noise(self, fit: Fit, sizes: bool = True) -> Fit:
        """Choose the outliers and the size of the noise afresh."""
        if self.shapes is None:
            return fit
        parts, response, found, outliers = fit.parts, self.response, None, fit.parts.outliers
        residuals = fit.residuals + response - parts.response
        innovations = fit.covariance.whiten(residuals) * parts.scale
        if sizes:
            errors = np.sqrt((innovations / self.scale) ** 2 + self.data.floor)
            # A response that trends may take its noise along.
            is_free = "spread" in self.allowed
            line = self.data.clock.line if is_free and parts.has_trend else None
            found = choose_noise_scale(errors, self.shapes, self.data.min_size, is_free, line)
        scale = found.scale * self.scale if found else self.scale
        if "outliers" in self.allowed:
            outliers, distances = far_out(residuals, innovations / scale, scale)
            response = response - outliers * distances
        return fit.with_parts(response=response, scale=scale, noise_scale=found, outliers=outliers)


def _by_strength(fit: Fit) -> list[Shift]:
    return sorted(fit.parts.shifts, key=lambda shift: -fit.loss(fit.places[shift]))


def _penalty_of(fit: Fit, shifts: list[Shift]) -> float:
    """The penalty for the coefficients and the dates of these `shifts`."""
    return penalty(fit.data.n, sum(fit.places[s].stop - fit.places[s].start + 1 for s in shifts))


def _outline(fit: Fit) -> list[object]:
    """What a round must leave alone for the search to end."""
    parts, sizes = fit.parts, fit.parts.noise_scale
    mean = [parts.degree, parts.wander, len(parts.shifts), parts.cycles, set(parts.features)]
    spread = [set(sizes.slopes), sizes.clusters, sizes.drifts] if sizes else [set(), False, False]
    return [*mean, set(parts.ar), *spread, len(parts.noise_breaks), parts.outliers.tobytes()]
