"""Likelihood-ratio tests of each subset at the model's own shifts.

Whitening and a trend can hide a step from the scan. Here the step's column is whitened with the
data, and the subset is fitted by generalised least squares without it (``rss0``) and with it
(``rss1``). For a shift of ``q`` columns, ``(df - q / 2) * log(rss0 / rss1)`` is referred to
chi-squared on ``q``, where ``df`` is that of the second fit's residuals.
"""

from functools import cache

import numpy as np
from scipy import special

from ccpstats import tuning
from ccpstats.adjust.fit import COLLINEAR, Fit
from ccpstats.adjust.model import Model
from ccpstats.adjust.outliers import SHORTEST_EPISODE
from ccpstats.adjust.parts import COEFFICIENTS, LEVEL, Shift
from ccpstats.adjust.refit import refitted
from ccpstats.adjust.shifts import Profile
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.basis import orthonormal, take_out
from ccpstats.engines.batches import quadratic_forms
from ccpstats.engines.sums import row_dots
from ccpstats.formula import Design
from ccpstats.inference.tails import TINY, chi2_log_sf, sidak
from ccpstats.intervals import Interval

TIE = 1e-9


class ShiftTests:
    """`fit` is the model's. A point is a row counted among `rows`, as in the other tests."""

    def __init__(self, design: Design, model: Model, fit: Fit, rows: Ints) -> None:
        self.design, self.model, self.fit, self.rows = design, model, fit, rows
        self.are_hidden = model.hides_steps
        points = np.searchsorted(rows, fit.breaks).tolist()
        self.shifts = {p: s for p, s in zip(points, model.shifts, strict=True) if 0 < p < len(rows)}
        self._still, self._moments = cache(self._find_still), cache(self._find_moments)

    def log_pvalues(self, interval: Interval, subsets: Ints, at: int | None) -> Floats | None:
        """For a change `at` a point, or at one of the shifts in `interval`; None if there is none.

        A shift's date was searched for, so no subset's p-value is below that of the search. Where
        an effect changed, the subsets that hold it may break, so those dates get half the level.
        """
        if at is not None:
            shift = self.shifts.get(at, Shift(int(self.rows[at - 1]) + 1, LEVEL))
            return self._test(shift, subsets) if self.fit.data.has_constant else None
        inside = [s for point, s in self.shifts.items() if point in interval.interior(1)]
        each = [np.maximum(sidak(self._test(s, subsets), len(inside)), s.log_p) for s in inside]
        points = np.searchsorted(self.rows, self.model.effect_breaks).tolist()
        moved = [
            self._test(Shift(row, LEVEL), subsets) + np.log(len(interval))
            for row, point in zip(self.model.effect_breaks, points, strict=True)
            if self.fit.data.has_constant and point in interval.interior(SHORTEST_EPISODE)
            if all(abs(row - own) >= self.fit.data.min_size for own in self.fit.breaks)
        ]
        lowest = [np.min(own, axis=0).clip(max=0) for own in (each, moved) if own]
        # A subset ties with itself and the still terms. The larger is the one that was tested.
        borrowed = sum((self._still(s) & ~self.design.masks[subsets]).sum(axis=1) for s in inside)
        return sidak(np.min(lowest, axis=0), len(lowest)) - TIE * borrowed if lowest else None

    def ratios(self, point: int, subsets: Ints) -> Floats:
        """Each subset's likelihood ratio for the shift at `point`."""
        return self._ratios(self.shifts[point], self.design.masks[subsets])[0]

    def profile(self, point: int, interval: Interval) -> tuple[Ints, Floats]:
        """The points of `interval` to which a shift could move, and its likelihood ratio there."""
        shift, breaks = self.shifts[point], self.fit.breaks
        around = self.design.whole.around(breaks)[breaks.index(shift.row)]
        points = np.arange(interval.start + 1, interval.stop)
        rows = self.rows[points - 1] + 1
        inside = (rows > around.start) & (rows < around.stop)
        profile = Profile(self.fit.with_shifts([s for s in self.model.shifts if s != shift]))
        return points[inside], profile.gains(shift.kind, rows[inside])

    def _test(self, shift: Shift, subsets: Ints) -> Floats:
        """The subsets' log p-values for one `shift`.

        Where all coefficients shift, a subset may show it in all or in its level alone.
        """
        masks, is_whole = self.design.masks[subsets], shift.kind == COEFFICIENTS
        log_p = chi2_log_sf(*self._ratios(shift, masks | self._still(shift), level_alone=is_whole))
        return (
            sidak(np.minimum(log_p, chi2_log_sf(*self._ratios(shift, masks))), 2)
            if is_whole
            else log_p
        )

    def _ratios(self, shift: Shift, masks: Bools, level_alone: bool = False) -> tuple[Floats, Ints]:
        """The statistics and their df, for the subsets with these column `masks`."""
        gram, needs, own, df = self._moments(shift)
        inside = np.asarray(~(needs & ~masks[:, None]).any(axis=2))
        if level_alone:
            inside &= ~(own & needs.any(axis=1))

        def fitted(used: Bools) -> tuple[Floats, Ints]:
            squares = gram[:-1, :-1] * used[:, :, None] * used[:, None]
            explained, rank = quadratic_forms(squares, gram[-1, :-1] * used, COLLINEAR)
            return np.maximum(gram[-1, -1] - explained, 1e-14), rank

        (without, fewer), (rss, rank) = fitted(inside & ~own), fitted(inside)
        return np.maximum(df - rank - (rank - fewer) / 2, 0) * np.log(without / rss), rank - fewer

    def _find_moments(self, shift: Shift) -> tuple[Floats, Bools, Bools, int]:
        """Cross-products of the columns that not every subset has, and of the response.

        Also the design's columns that each needs, a mask of the shift's own, and the rows left.
        """
        design = self.design
        fit = refitted(design, self.model, np.arange(design.ncoef), self._with(shift))
        needs = np.zeros((fit.width, design.ncoef), dtype=bool)
        varying = np.eye(design.ncoef, dtype=bool)[np.ptp(design.exog, axis=0) > 0]
        needs[fit.places["covariates"]], shifting = varying, varying[fit.data.shifting]
        for place in (fit.places[s] for s in fit.parts.shifts if s.kind == COEFFICIENTS):
            needs[place.stop - len(shifting) : place.stop] = shifting
        for row, feature in zip(needs[fit.places["features"]], fit.parts.features, strict=True):
            row[[] if feature.lag else list(feature.columns)] = True
        own = np.zeros(len(needs), dtype=bool)
        own[fit.places[shift]] = True
        whitened = fit.covariance.whiten(fit.layout.read(slice(0, None))[: fit.width + 1])
        whitened /= np.sqrt(row_dots(whitened, whitened))[:, None] + TINY
        varies = own | (needs & (design.term_of_column >= 0)).any(axis=1)
        basis, rest = orthonormal(whitened[:-1][~varies])[0], whitened[np.append(varies, True)]
        del whitened
        rest = take_out(basis, rest)
        rest[-1] /= np.linalg.norm(rest[-1]) + TINY
        return rest @ rest.T, needs[varies], own[varies], design.nobs - len(basis)

    def _with(self, shift: Shift) -> list[Shift]:
        """The shifts to fit when `shift` is tested.

        A date that the user gave joins the clear shifts that can be told from it.
        """
        if shift in self.model.shifts:
            return list(self.model.shifts)
        others = (s for s in self.model.shifts if abs(s.row - shift.row) >= SHORTEST_EPISODE)
        return [*(s for s in others if s.log_p < np.log(0.05)), shift]

    def _find_still(self, shift: Shift) -> Bools:
        """The columns of the model's terms whose own level did not move at `shift`.

        Such a term changes no subset's shift by joining it, and takes noise out of its estimate.
        A subset without it could otherwise hide its shift in the trend.
        """
        design, still = self.design, np.zeros(self.design.ncoef, dtype=bool)
        if not self.model.has_trend:
            return still
        still[list(self.model.reference)] = True
        time = self.fit.in_time(self._with(shift))
        place = time.places[next(s for s in time.parts.shifts if s.row == shift.row)]
        for column in np.flatnonzero(still & (design.term_of_column >= 0)).tolist():
            own = time.with_parts(response=design.exog[:, column])
            if own.loss(place) / own.long_run > special.chdtri(1, tuning.MOVED_LEVEL):
                still &= design.term_of_column != design.term_of_column[column]
        return still
