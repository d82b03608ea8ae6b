"""Likelihood-ratio tests of each subset at the dates of the model's shifts.

Whitening and a trend can hide a step from the scan. Here each subset is fitted with the shift and
without it, each time under a noise of its own (noise.py), and the fall in the deviance is referred
to chi-squared on the number of coefficients that shift.

References
----------
Box and Tiao (1975), for the test of an intervention under dependent noise.
Huang, Peters and Pfister (2024), for testing each subset.
"""

from functools import cache, cached_property
from itertools import product

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.formula import Design
from ccpstats.inference.tails import chi2_log_sf, sidak
from ccpstats.intervals import Interval
from ccpstats.model.chosen import Model
from ccpstats.model.features import RESPONSE
from ccpstats.model.fit import Fit
from ccpstats.model.noise import NoiseLikelihood
from ccpstats.model.parts import Searches
from ccpstats.model.profile import Profile
from ccpstats.model.proposals import gains_by_edge
from ccpstats.model.refit import refitted, wide_columns
from ccpstats.model.shapes import BOTH, COEFFICIENTS, EPISODE, FADING, LEVEL, SHAPED, TURN, Shift


class ShiftTests:
    """`fit` is the model's. A point is a row counted among `rows`, as in the other tests."""

    def __init__(self, design: Design, model: Model, fit: Fit, rows: Ints) -> None:
        self.design, self.model, self.fit, self.rows = design, model, fit, rows
        self.are_hidden = model.hides_steps
        self._named: dict[int, list[Shift]] = {}
        self._varies = np.ptp(design.exog, axis=0) > 0
        self._all = searched_shifts(design, model)
        points = ((int(rows.searchsorted(edge)), s) for s in self._all for edge in s.edges)
        self.shifts = {point: shift for point, shift in points if 0 < point < len(rows)}
        self._likelihood = cache(self._make_likelihood)
        self._persistence = np.full(len(design.subsets), np.nan)
        self._known: dict[tuple[tuple[Shift, ...], bytes], tuple[float, int]] = {}

    def name(self, point: int, stop: int | None) -> None:
        """Test for the change that the user names at `point`: a step, or an episode up to `stop`.

        A faint shape that a search found there was picked to fit, so it must not be tested instead.
        A shift near the date, or within the span, is that change, and must not be fitted beside it.
        If that is clear, it joins the test, since a real event seldom has just the named shape.
        """
        row, found = int(self.rows[point - 1]) + 1, self.shifts.get(point)
        named, near = Shift(row, LEVEL), event_width(self.design)
        if stop is None:
            same = [s for s in self._all if distance(s, named) < near]
        else:
            same = [s for s in self._all if row <= s.row < stop or row - near < s.row < row]
        self._all = [shift for shift in self._all if shift not in same]
        if stop is not None:
            named = Shift(row, EPISODE, length=stop - row)
        elif found and found.log_p <= np.log(tuning.ADMITTED_LEVEL):
            named = found
        self._named[point] = sorted(
            {named, *(s for s in same if s.log_p < np.log(tuning.SETTLED_LEVEL))}
        )

    def points_below(self, level: float) -> list[int]:
        """The response's shifts whose search has a p-value below `level`.

        A term's own step helps to reject the subsets that lack it, but dates no causal change.
        """
        steps = self.model.searches.terms if self.model.searches else ()
        found = (point for point, shift in self.shifts.items() if shift not in steps)
        return [point for point in found if self.shifts[point].log_p < np.log(level)]

    def breaks_below(self, level: float) -> list[int]:
        """The points below this `level` at which the reference or the largest regression breaks."""
        largest = self.model.searches.largest if self.model.searches else ()
        breaks, near = (*self.model.shifts, *largest), event_width(self.design)
        return [
            point
            for point in self.points_below(level)
            if any(distance(shift, self.shifts[point]) < near for shift in breaks)
        ]

    def log_pvalues(self, interval: Interval, subsets: Ints, at: int | None) -> Floats | None:
        """For a change `at` a point, or at one of the shifts in `interval`; None if there is none.

        A stable subset is rejected only if a search found a date by chance, or if it fails by
        chance at the date of another subset's break. Those two share the level.
        """
        if at is not None:
            return self._test(self._shifts_at(at), subsets) if self.fit.data.has_constant else None
        inside = sorted({s for point, s in self.shifts.items() if point in interval.interior(1)})
        if not inside:
            return None
        if len(self.design.subsets) == 1:  # its search has tested it
            return np.full(len(subsets), min(shift.log_p for shift in inside))
        # Each date is tested together with the clearer ones, and is no surer than its search.
        floors = sorted({max(shift.log_p, np.log(tuning.SETTLED_LEVEL)) for shift in inside})
        log_p = np.zeros(len(subsets))
        for floor in floors:
            tested = [shift for shift in inside if shift.log_p <= floor]
            searched = max(shift.log_p for shift in tested)
            if len(open_ := np.flatnonzero(log_p > searched)):
                joint = sidak(self._test(tested, subsets[open_]), 1 / tuning.DATE_SHARE)
                log_p[open_] = np.minimum(log_p[open_], np.maximum(joint, searched))
        return log_p

    def least_log_pvalues(self, interval: Interval, subsets: Ints, at: int | None) -> Floats:
        """How sure of a change a test can be that takes the noise for white.

        If the noise is white only beside faint shifts, it is no surer than the tests of those,
        which fit the noise again. A step in the noise's size does not rest on them.
        """
        inside = interval.interior(1)
        is_doubted = self.model.is_contested and not self.are_hidden
        if not is_doubted or any(point in inside for point in self._noise_steps):
            return np.full(len(subsets), -np.inf)
        if at is not None:
            return self._test(self._shifts_at(at), subsets)
        searched = [shift.log_p for point, shift in self.shifts.items() if point in inside]
        return np.full(len(subsets), min(searched, default=-np.inf))

    def settled(self, interval: Interval) -> Interval:
        """The `interval` without the rows in which a change at its start still builds up or fades.

        Their noise is between that of two regimes, and would pass for a second change.
        """
        shift = self.shifts.get(interval.start)
        if shift is None or not (shift.builds_up or shift.kind == FADING):
            return interval
        return Interval(
            min(int(self.rows.searchsorted(shift.stop)), interval.midpoint), interval.stop
        )

    def covers(self, subsets: Ints) -> Bools:
        """Mask the subsets whose coefficients need no other test, as they have only a level.

        Where steps are hidden, the scan would test that again under a filter taken as known.
        """
        has_slopes = (self.design.masks[subsets] & self._varies).any(axis=1)
        has_lags = any(feature.lag for feature in self.model.added)
        return np.asarray(~has_slopes & (self.are_hidden and not has_lags))

    def persistence(self, subsets: Ints) -> Floats:
        """How much more each subset's own noise persists than the model's filter allows for.

        The rank scan sees all subsets through that one filter. But a subset that lacks an effect of
        the response may have a trend or a memory that the effect accounted for. That matters only
        if it lacks a term which moved: no other subset can be stable where the reference breaks.
        """
        if self.model.searches is None:  # the noise is white, and the scan stands as it is
            return np.ones(len(subsets))
        lacks_a_mover = (self._movers & ~self.design.masks[subsets]).any(axis=1)
        if len(new := subsets[lacks_a_mover & np.isnan(self._persistence[subsets])]):
            shifts = tuple(self._beside([]))
            (likelihood, *_), needs, is_lag = self._likelihood(shifts)
            used = ~(needs & ~self.design.masks[new, None]).any(axis=2) | is_lag
            self._persistence[new] = likelihood.persistence_beyond(self.fit, likelihood.fit(used))
        return np.where(lacks_a_mover, self._persistence[subsets], 1.0)

    def ratios(self, point: int, subsets: Ints) -> Floats:
        """Each subset's likelihood ratio for the shift at `point`."""
        return self._ratios([self.shifts[point]], subsets)[0]

    def shape_at(self, row: int) -> Shift:
        """The change in a term that would account for a break at `row`. It has the same shape."""
        shaped = (shift for shift in self._all if shift.kind in SHAPED)
        return next((shift for shift in shaped if row in shift.edges), Shift(row, LEVEL))

    def moved(self, variable: int, given: Ints, row: int) -> float:
        """The log p-value of no change at `row` in a `variable`, beside the `given` columns."""
        fit = self.variable_fit(variable, given, row).condensed()
        shifts, tested = fit.parts.shifts, self.shape_at(row)
        likelihood = NoiseLikelihood(fit, self.model.allowed, shifts)
        hypotheses = [shift for shift in shifts if shift != tested], shifts
        used = np.array([*map(likelihood.columns_with, hypotheses)])
        without, with_step = likelihood.deviances(used)[0]
        return float(chi2_log_sf(without - with_step, fit.data.width(tested)))

    def variable_fit(self, variable: int, given: Ints, row: int) -> Fit:
        """Regress a column, or the response after the last, with a change at `row`."""
        tested = self.shape_at(row)
        shifts = [*(self.shape_at(shift.row) for shift in self._beside([tested])), tested]
        fit = refitted(self.design, self.model, given, shifts)
        if variable == self.design.ncoef:
            return fit
        response, scale = self.design.exog[:, variable], np.ones(self.design.nobs)
        return fit.with_parts(response=response, scale=scale, features=(), values=None)

    def profile(self, point: int, interval: Interval) -> tuple[Ints, Floats]:
        """The points of `interval` to which a shift could move, and its likelihood ratio there."""
        shift = self.shifts[point]
        others = self._beside([shift])
        edge = min(shift.edges, key=lambda e: abs(e - self.rows[point]))
        breaks = sorted(row for fitted in (shift, *others) for row in fitted.edges)
        around = self.design.whole.around(breaks)[breaks.index(edge)]
        points = np.arange(interval.start + 1, interval.stop)
        rows = self.rows[points - 1] + 1
        inside = (rows > around.start) & (rows < around.stop)
        profile = Profile(self.fit.with_shifts(others))
        if shift.length == 1:
            return points[inside], profile.gains(shift.kind, rows[inside], shift.cycle)
        near, gains = gains_by_edge(profile, shift, edge, rows[inside])
        return points[np.isin(rows, near)], gains

    @cached_property
    def _noise_steps(self) -> list[int]:
        """The points at which only the noise's size steps."""
        rows = set(self.model.breaks) - self.model.shift_at.keys()
        return list(np.searchsorted(self.rows, sorted(rows)).tolist())

    @cached_property
    def _movers(self) -> Bools:
        """The optional columns that may have stepped where the reference or the largest breaks."""
        design, movers = self.design, np.zeros(self.design.ncoef, dtype=bool)
        rows = [self.shifts[point].row for point in self.breaks_below(tuning.ADMITTED_LEVEL)]
        kept = design.term_of_column < 0
        for column in np.flatnonzero(~kept & ~wide_columns(design)).tolist():
            each = (self.moved(column, np.flatnonzero(kept), row) for row in rows)
            movers[column] = any(log_p < np.log(tuning.ADMITTED_LEVEL) for log_p in each)
        return movers

    def _shifts_at(self, point: int) -> list[Shift]:
        step = Shift(int(self.rows[point - 1]) + 1, LEVEL)
        return self._named.get(point) or [self.shifts.get(point, step)]

    def _beside(self, tested: list[Shift]) -> list[Shift]:
        """The shifts that are fitted under both hypotheses: the clear ones at other dates."""
        clear = (shift for shift in self._all if shift.log_p < np.log(2 * tuning.ADMITTED_LEVEL))
        return [s for s in clear if all(distance(s, t) >= tuning.SHORTEST_EPISODE for t in tested)]

    def _test(self, tested: list[Shift], subsets: Ints) -> Floats:
        """A subset is stable if it is so with the lags of all terms, or with those of its own.

        The past of an effect may be a cause, or it may only bring the effect's own shift in.
        """
        log_p = chi2_log_sf(*self._ratios(tested, subsets))
        if any(feature.lag and feature.column != RESPONSE for feature in self.model.added):
            return np.maximum(log_p, chi2_log_sf(*self._ratios(tested, subsets, all_lags=False)))
        return log_p

    def _ratios(
        self, tested: list[Shift], subsets: Ints, all_lags: bool = True
    ) -> tuple[Floats, Ints]:
        """Each subset's statistic for the `tested` shifts together, and its df."""
        shifts, masks = tuple(sorted([*self._beside(tested), *tested])), self.design.masks[subsets]
        likelihoods, needs, is_lag = self._likelihood(shifts)
        with_shift = np.asarray(~(needs & ~masks[:, None]).any(axis=2)) | (is_lag & all_lags)
        without = with_shift & likelihoods[0].columns_with(set(shifts) - set(tested))
        both = np.vstack([without, with_shift])
        keys = [(shifts, used.tobytes()) for used in both]
        if new := {key: row for row, key in enumerate(keys) if key not in self._known}:
            each = [likelihood.deviances(both[list(new.values())]) for likelihood in likelihoods]
            least = np.min([deviances for deviances, _ in each], axis=0)
            self._known.update(zip(new, zip(least, each[0][1], strict=True), strict=True))
        deviances, ranks = np.reshape([self._known[key] for key in keys], (2, -1, 2)).T
        df = (ranks[:, 1] - ranks[:, 0]).astype(int)
        return np.where(df > 0, np.maximum(deviances[:, 0] - deviances[:, 1], 0), 0), df

    def _make_likelihood(
        self, shifts: tuple[Shift, ...]
    ) -> tuple[list[NoiseLikelihood], Bools, Bools]:
        """The likelihoods, the design's columns that each of theirs needs, and which are lags."""
        design, fit = self.design, self.fit
        if len(self.model.columns(design)) < design.ncoef:
            fit = refitted(design, self.model, np.arange(design.ncoef), self.model.shifts)
        varying = np.eye(design.ncoef, dtype=bool)[self._varies]
        shifting = covariates = varying[fit.data.shifting]
        if fit.data.wide is not None:
            covariates = np.vstack([shifting, varying[fit.data.wide].any(axis=0)])
            fit = fit.condensed()
        likelihoods = [NoiseLikelihood(f, self.model.allowed, shifts) for f in self._scales(fit)]
        likelihood = likelihoods[0]
        places, needs = likelihood.places, np.zeros((likelihood.width, design.ncoef), dtype=bool)
        needs[places["covariates"]] = covariates
        for place in (places[shift] for shift in shifts if shift.kind == COEFFICIENTS):
            needs[place.stop - len(shifting) : place.stop] = shifting
        is_lag = np.zeros(likelihood.width, dtype=bool)
        for number, feature in enumerate(fit.parts.features, places["features"].start):
            needs[number, [column for column in feature.columns if column != RESPONSE]] = True
            is_lag[number] = feature.lag > 0
        return likelihoods, needs, is_lag

    def _scales(self, fit: Fit) -> list[Fit]:
        """The `fit`, and the same without any steps in the size of its noise.

        Those are the reference's, and hardly show in a subset that lacks a strong cause. So each
        subset takes the scale that suits it better.
        """
        if self.model.glm or np.allclose(fit.parts.scale, self.model.scale):
            return [fit]
        return [fit, fit.with_parts(scale=self.model.scale)]


def searched_shifts(design: Design, model: Model) -> list[Shift]:
    """The shifts of all searches, with each p-value divided by its search's share of the level.

    Where two searches find one event, the clearer gives its date.
    """
    searches, other = 1 - tuning.DATE_SHARE, tuning.SIDE_SHARE
    smallest, largest, terms = model.searches or Searches()

    def shared(shifts: tuple[Shift, ...], share: float) -> list[Shift]:
        return [shift._replace(log_p=min(shift.log_p - np.log(share), 0)) for shift in shifts]

    reference = searches * (1 - 2 * other)
    found = shared(model.shifts, reference)
    near = event_width(design)

    def same_event(shift: Shift) -> list[Shift]:
        return [known for known in found if distance(known, shift) < near]

    for shift in shared(smallest + largest, searches * other):
        same = same_event(shift)
        if not same and shift.log_p < np.log(tuning.TENTATIVE_LEVEL):
            found.append(shift)
        elif same and sum(len(known.edges) for known in same) <= len(shift.edges):
            found = [*(known for known in found if known not in same), *_joined(same, shift)]
    for step in sorted(terms, key=lambda step: step.log_p):
        if not same_event(step):
            found.append(step)
    for shift in shared((model.runner_up,) if model.runner_up else (), reference):
        if shift.log_p < 0 and not same_event(shift):
            found.append(shift)
    return sorted(found)


def distance(first: Shift, second: Shift) -> int:
    """The rows between the nearest edges of two shifts. A gradual change is one long edge."""
    spans = [
        [(edge, shift.stop - 1 if shift.builds_up else edge) for edge in shift.edges]
        for shift in (first, second)
    ]
    return min(max(a - d, c - b, 0) for (a, b), (c, d) in product(*spans))


def _joined(known: list[Shift], new: Shift) -> list[Shift]:
    """The clearer account of one event. If sudden, its kind covers what either search saw."""
    clearer = min([*known, new], key=lambda shift: shift.log_p)
    kinds = {shift.kind for shift in (*known, new) if shift.log_p < np.log(tuning.TENTATIVE_LEVEL)}
    if len(kinds) > 1 and kinds <= {LEVEL, TURN, BOTH, COEFFICIENTS}:
        return [clearer._replace(kind=COEFFICIENTS if COEFFICIENTS in kinds else BOTH)]
    return [new] if clearer is new else known


def event_width(design: Design) -> int:
    """Two searches have found one event if their dates are closer than this."""
    return max(design.nobs // 40, tuning.SHORTEST_EPISODE)
