"""When a change began, what changed and by how much: the model, fitted again to the kept rows."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ccpstats.adjust import Shift
from ccpstats.adjust.fit import Fit
from ccpstats.adjust.outliers import SHORTEST_EPISODE, far_out
from ccpstats.adjust.profile import Profile
from ccpstats.adjust.refit import refitted_at, trend_part
from ccpstats.adjust.shapes import BOTH, COEFFICIENTS, LEVEL
from ccpstats.arrays import Bools, Ints
from ccpstats.formula import Design
from ccpstats.monitoring.regressors import Regressors

SHIFTS = {"nothing": LEVEL, "level": LEVEL, "trend": BOTH, "slopes": COEFFICIENTS}


class Size(NamedTuple):
    """A `quantity` as in `CCPResults.explain`. The standard error is of the difference."""

    quantity: str
    before: float
    after: float
    std_err: float
    ratio: float = np.nan


class Alarm(NamedTuple):
    """The labels of the row that rang and of the change. Format 2 stored no `size`."""

    label: Any
    date: Any
    size: Size | None


class Trigger(NamedTuple):
    """What the test says: about which `row`, what changed in the mean, and in which `subset`.

    The subsets that are `held` stood until then. The rows of each of the earlier `changes` belong
    to no regime.
    """

    row: int
    kind: str
    subset: int
    held: Ints
    changes: list[slice]


def describe(rows: Design, regressors: Regressors, seen: Trigger) -> tuple[int, Size]:
    """Date the change to the row, and measure it."""
    usable = regressors.prepare(rows, 0).is_scored
    for change in seen.changes:
        usable[change] = False
    if seen.changes and not regressors.cycles:  # only a calendar needs the earlier regimes
        usable[: seen.changes[-1].stop] = False
    usable[-SHORTEST_EPISODE:] = True
    for _ in range(2):
        refit = _Refit(rows, regressors, usable, seen)
        usable[refit.places[refit.outlier_rows()]] = False
    refit = _Refit(rows, regressors, usable, seen)
    if seen.kind == "nothing":
        if (row := refit.likelier_step()) is None:
            return int(refit.places[refit.row]), refit.noise()
        refit.row, refit.seen = row, seen._replace(kind="level")
    refit.redate()
    refit.leave_out_effects()
    return int(refit.places[refit.row]), refit.noise() if refit.is_noise() else refit.size()


class _Refit:
    """The model on the `usable` rows, with the change at `row`, on the `terms` of one subset."""

    def __init__(self, rows: Design, regressors: Regressors, usable: Bools, seen: Trigger) -> None:
        self.places, self.seen = np.flatnonzero(usable), seen
        self.design, n = regressors.positive(rows).take(self.places), len(self.places)
        given = range(0 if rows.time_columns is None else rows.time_columns.shape[1])
        model = regressors.model
        self.model = replace(
            model,
            outliers=np.zeros(n, dtype=bool),
            scale=np.ones(n),
            stepped_scale=None,
            linearised=None,
            given=tuple(given),
            cycles=model.cycles * (rows.holidays is not None or regressors.holidays is None),
        )
        starts = {*np.searchsorted(self.places, [own.stop for own in seen.changes]).tolist()} - {0}
        kinds = [COEFFICIENTS, *[BOTH] * bool(model.degree)]
        self.earlier = [Shift(row, kind) for row in starts for kind in kinds]
        self.start = max(starts, default=0)
        self.row = int(np.clip(np.searchsorted(self.places, seen.row), self.start + 1, n - 1))
        self.terms = rows.subsets[seen.subset]

    @property
    def shift(self) -> Shift:
        return Shift(self.row, SHIFTS[self.seen.kind])

    def fit(self, terms: Bools, changed: bool = True) -> Fit:
        columns = np.flatnonzero(self.design.columns_of(terms))
        shifts = [*self.earlier, *[self.shift] * changed]
        return refitted_at(self.design, self.model, shifts, columns)

    def outlier_rows(self) -> Bools:
        if self.model.glm:
            return np.zeros(self.design.nobs, dtype=bool)
        fit = self.fit(self.terms)
        is_far = far_out(fit.residuals, fit.innovations, fit.parts.scale)[0]
        # If many of the later rows are far out, that is the change itself.
        is_far[self.row :] &= is_far[self.row :].mean() <= 0.1
        is_far[-SHORTEST_EPISODE:] = False
        return is_far

    def redate(self) -> None:
        """Move the change to the nearby row with the largest profile likelihood.

        The test's candidates are sparse, and its scores understate a large step's first rows.
        """
        n = self.design.nobs
        reach = max((n - self.row) // 4, SHORTEST_EPISODE)
        rows = np.arange(max(self.row - reach, self.start + 1), max(self.row + 1, n - 1))
        gains = Profile(self.fit(self.terms, changed=False)).gains(self.shift.kind, rows)
        self.row = int(rows[gains.argmax()])

    def leave_out_effects(self) -> None:
        """Add or drop one term at a time, while the shift's likelihood ratio rises.

        A change shows most clearly given the causes: an effect hides part of it.
        """
        subsets = self.design.subsets[self.seen.held]

        def gain(terms: Bools) -> float:
            fit = self.fit(terms)
            return fit.loss(fit.places[self.shift])

        seen = {self.terms.tobytes(): gain(self.terms)}
        while True:
            near = subsets[(subsets != self.terms).sum(axis=1) <= 1]
            seen |= {own.tobytes(): gain(own) for own in near if own.tobytes() not in seen}
            best = max([self.terms, *near], key=lambda own: seen[own.tobytes()])
            if best is self.terms:
                return
            self.terms = best

    def likelier_step(self) -> int | None:
        """The row of a step in the level, if that fits better than a change in the noise.

        To scores that are cut off, the first rows of a large step look like a larger noise.
        """
        fit, n = self.fit(self.terms, changed=False), self.design.nobs
        squares, split = fit.innovations[self.start :] ** 2 + 1e-300, self.row - self.start
        sides = squares[:split], squares[split:]
        noise = sum(len(own) * np.log(squares.mean() / own.mean()) for own in sides)
        rows = np.arange(min(self.row, n - 2), n - 1)
        gains = Profile(fit).gains(LEVEL, rows)
        return int(rows[gains.argmax()]) if gains.max() > noise else None

    def is_noise(self) -> bool:
        """Whether the variance has over quadrupled, and the shift is faint beside that.

        A few rows of a much larger noise may happen to lie on one side.
        """
        if self.model.glm or self.seen.kind == "trend":
            return False
        fit = self.fit(self.terms)
        early, late = fit.innovations[self.start : self.row], fit.innovations[self.row :]
        width = len(fit.coefficients[fit.places[self.shift]])
        step = fit.loss(fit.places[self.shift]) / fit.df
        explained, variance = np.expm1(step) * fit.rss, late @ late / max(len(late) - width, 1)
        return bool(variance > 4 * np.mean(early**2) and explained < 50 * variance)

    def noise(self) -> Size:
        fit = self.fit(self.terms, changed=False)
        sides = fit.innovations[self.start : self.row], fit.innovations[self.row :]
        before, after = (float(np.sqrt(np.mean(own**2) * fit.data.n / fit.df)) for own in sides)
        std_err = np.sqrt(before**2 / len(sides[0]) / 2 + after**2 / len(sides[1]) / 2)
        return Size("noise", before, after, float(std_err), after / max(before, 1e-100))

    def size(self) -> Size:
        """The turn, if the trend turned; else the level, unless a slope changed more clearly."""
        fit = self.fit(self.terms)
        if self.seen.kind == "trend":
            return self._turn(fit)
        sizes = [self._level(fit)]
        if self.seen.kind == "slopes" and self.design.nobs - self.row > fit.data.shifting.sum() + 1:
            sizes += self._slopes(fit)
        return max(sizes, key=lambda own: abs(own.after - own.before) / (own.std_err + 1e-300))

    def _turn(self, fit: Fit) -> Size:
        ticks, ends = fit.data.clock.ticks, [self.start, self.row]
        course = trend_part(fit)
        course += sum(fit.part(own) for own in self.earlier if own.kind == BOTH)
        before = np.diff(course[ends])[0] / np.diff(ticks[ends])[0]
        is_ramp = np.arange(fit.width) == fit.places[self.shift].stop - 1
        return self._slope("trend", before, fit, is_ramp * 2 / ticks[-1])

    def _slopes(self, fit: Fit) -> list[Size]:
        """Each slope before and after the change, in the user's units.

        The fit's covariates are standardised, and come last in each group of its columns.
        """
        design, sizes = self.design, []
        columns = np.flatnonzero(design.columns_of(self.terms) & (np.ptp(design.exog, axis=0) > 0))
        earlier = (fit.coefficients[fit.places[s]] for s in self.earlier if s.kind == COEFFICIENTS)
        shifting = np.flatnonzero(fit.data.shifting)
        olds = fit.coefficients[fit.places["covariates"]][shifting]
        olds = olds + sum(slopes[len(slopes) - len(olds) :] for slopes in earlier)
        for place, own in enumerate(shifting, -len(shifting)):
            unit = np.ptp(design.exog[:, columns[own]]) / np.ptp(fit.data.covariates[own])
            weights = (np.arange(fit.width) == fit.places[self.shift].stop + place) / unit
            name = design.column_names[columns[own]]
            sizes.append(self._slope(name, olds[place] / unit, fit, weights))
        return sizes

    def _slope(self, name: str, before: float, fit: Fit, weights: np.ndarray) -> Size:
        change, std_err = float(weights @ fit.coefficients), float(np.sqrt(fit.variance(weights)))
        ratio = np.exp(min(change, 700)) if self._has_ratios else np.nan
        return Size(name, float(before), float(before + change), std_err, float(ratio))

    def _level(self, fit: Fit) -> Size:
        """The mean of the later rows, against what the old equation predicts for them."""
        late, weights = slice(self.row, None), np.zeros(fit.width)
        weights[fit.places[self.shift]] = fit.columns[fit.places[self.shift], late].mean(axis=1)
        gap, after = self._slope("level", 0.0, fit, weights), self.design.response[late].mean()
        if not self._has_ratios:
            return gap._replace(before=float(after - gap.after), after=float(after))
        level = fit.covariance.level(fit.residuals)
        old = (fit.coefficients @ fit.columns - fit.part(self.shift) + level)[late]
        if family := self.model.glm:
            means = family.mean(family.bounded(old + self.design.offset[late]))
            before, rows = means.mean(), len(means)
            shares = np.mean(family.variance(means)) / (self.row - self.start)
            shares += family.variance(after) ** 2 * np.mean(fit.parts.scale[late] ** 2) / rows
            # Where the later rows are all alike, one event more or less is the doubt.
            std_err = max(np.sqrt(shares * fit.rss / fit.df), 1 / rows)
            return Size("level", float(before), float(after), float(std_err), gap.ratio)
        added = 0.5 if self.model.on_logs else self.model.log_offset or 0.0
        before = np.mean(np.exp(old + self.design.offset[late] * self.model.on_logs)) - added
        std_err = gap.std_err * (np.sqrt(abs(before * after)) + added)
        return Size("level", float(before), float(after), float(std_err), float(after / before))

    @property
    def _has_ratios(self) -> bool:
        return self.model.family != "gaussian" or self.model.log_offset is not None
