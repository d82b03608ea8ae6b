"""The search for common changes in the slopes or the noise, and their dates.

At the end, each change moves to the date that the likelihood plainly prefers. The deviations leave
out what dates a large change best: a new slope times each unit's mean is a step in every unit. So
in that likelihood each side has its own slopes, on the columns and on the units' means.
"""

from collections.abc import Container
from functools import cache, cached_property

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.absorb import regress
from ccpstats.inference.tails import TINY, chi2_log_sf, date_cutoff
from ccpstats.intervals import Interval, spaced
from ccpstats.panel.rows import Noise, Panel
from ccpstats.panel.scan import DeviationTests
from ccpstats.panel.scores import Statistics
from ccpstats.search.partition import FewestRegimes


def largest_stable(subsets: Ints, log_p: Floats, sizes: Ints) -> int:
    """Of the numbered `subsets` that are about as stable as any, the one with the most terms."""
    level = min(log_p[subsets].max(), np.log(tuning.SHARING_LEVEL)) - np.log(tuning.AS_STABLE)
    stable = subsets[log_p[subsets] >= level]
    # Among the largest, the order of the terms must not decide.
    return int(stable[np.lexsort([log_p[stable].round(9), sizes[stable]])[-1]])


class CommonChanges(DeviationTests):
    """The fewest regimes in which some subset is stable, and the subsets that are."""

    @cached_property
    def points(self) -> list[int]:
        return FewestRegimes(
            self.panel.whole,
            passes=lambda interval, level: self.stability(interval) > np.log(level),
            stability=self.stability,
            locate=cache(self._locate),
            has_room=lambda interval: len(self._splits(interval)) > 0,
            alpha=self.settings.alpha,
        ).points()

    @cached_property
    def accepted(self) -> Ints:
        """The subsets that are stable in every regime; or else the least unstable."""
        level = np.log(self.settings.alpha / (len(self.points) + 1))
        return np.flatnonzero(self._least >= min(level, self._least.max()))

    @property
    def reference(self) -> int:
        """The one of those on which the level and the units are tested."""
        return largest_stable(self.accepted, self._least, self.subsets.sum(axis=1))

    @property
    def reference_columns(self) -> Ints:
        return self.panel.columns_of(self.subsets[self.reference])

    @cached_property
    def _least(self) -> Floats:
        return np.min(
            [self.tests(regime, None)[0] for regime in self.panel.whole.split(*self.points)], axis=0
        )

    def dating_subset(self, interval: Interval, date: int) -> int:
        """The subset that shows a change most plainly, among the stable ones on both sides.

        Terms whose slopes changed then join it, or that would be told as new noise.
        """
        least = np.min([self.tests(side, None)[0] for side in interval.split(date)], axis=0)
        stable = np.flatnonzero(
            least >= min(np.log(self.settings.alpha / tuning.DATING_LENIENCY), least.max())
        )
        best = min(stable[::-1].tolist(), key=lambda subset: self.outcome(interval, subset).log_p)
        for larger in stable.tolist():
            added = np.flatnonzero(self.subsets[larger] != self.subsets[best]).tolist()
            is_next = len(added) == 1 and self.subsets[larger, added[0]]
            if is_next and self._slope_changed(interval, larger, added[0], date):
                best = larger
        return best

    def profile(self, interval: Interval, date: int) -> tuple[Ints, Floats]:
        """The dates of `interval` at which the change could lie, and its statistic there."""
        columns = self.panel.columns_of(self.subsets[self.dating_subset(interval, date)])
        scores = self._scores(interval, columns)
        splits = np.union1d(self._splits(interval, 1), [date - interval.start])
        rows_before = scores.deviations.edges[date - interval.start]
        if not scores.count or not 0 < rows_before < len(scores.deviations.rows):
            return np.array([date]), np.zeros(1)
        found = Statistics(scores, splits)
        return interval.start + splits, found.joint(found.best_test(found.inflation)[1])

    def bounds(self, interval: Interval, date: int, alpha: float) -> tuple[int, int]:
        """The first and the last date that are plausible for the change."""
        dates, values = self.profile(interval, date)
        plausible = [date, *dates[values >= values.max() - date_cutoff(alpha)].tolist()]
        return min(plausible), max(plausible)

    def _slope_changed(self, interval: Interval, subset: int, term: int, date: int) -> bool:
        columns = self.panel.columns_of(self.subsets[subset])
        scores, is_of_term = self._scores(interval, columns), self.panel.owners[columns] == term
        if (
            not scores.count
            or len(scores.basis) < len(columns)
            or date - interval.start not in self._splits(interval, 1)
        ):
            return False
        at_date = Statistics(scores, np.array([date - interval.start]))
        squares = at_date.singles[0, : len(is_of_term)]
        return bool(
            chi2_log_sf(squares[is_of_term].sum(), is_of_term.sum()) < np.log(tuning.MOVED_LEVEL)
        )

    def _locate(self, interval: Interval) -> int:
        """Of the dates to which subsets point, take one that leaves both sides stable.

        If several do, a subset may be breaking only because a term in it moved. So a date at which
        its terms stood still comes first.
        """
        log_p, dates = self.tests(interval, None)
        candidates = spaced(dates[np.argsort(-log_p, kind="stable")].tolist(), 2)
        level = np.log(self.settings.alpha / tuning.DATING_LENIENCY)

        def merit(date: int) -> tuple[float, bool, float]:
            sides = [*map(self.stability, interval.split(date))]
            subset = self.dating_subset(interval, date)
            terms = [
                t for t in np.flatnonzero(self.subsets[subset]).tolist() if t in self.panel.owners
            ]
            moved = (self.moved(interval, subset, term, date) for term in terms)
            return min(*sides, level), all(log_p_moved > level for log_p_moved in moved), sum(sides)

        first = max(candidates, key=merit) if len(candidates) > 1 else candidates[0]
        second = self.outcome(interval, self.dating_subset(interval, first)).date
        date = second if merit(second)[:2] >= merit(first)[:2] else first
        columns = self.panel.columns_of(self.subsets[self.dating_subset(interval, date)])
        allowed = {*(interval.start + self._splits(interval)).tolist()}
        return redated(self.panel, self.noise, columns, interval, date, allowed)


def redated(
    panel: Panel, noise: Noise, columns: Ints, window: Interval, date: int, allowed: Container[int]
) -> int:
    """Go downhill from `date`, and stay there if that is outside the old date's 95% interval."""
    regressors, count = panel.variables[columns], len(columns)
    means = panel.effects(noise).of_units(regressors) if count else regressors

    @cache
    def deviance(date: int) -> float:
        """Under Laplace noise, with a size for each side."""
        variables = np.vstack([regressors, regressors, means, panel.variables[-1]])
        variables[count:-1, : panel.edges[date]] = 0
        rest = panel.deviations(window, noise, variables)
        exog, response = rest.variables[:-1], rest.variables[-1]
        errors = np.abs(response - regress(exog, response) @ exog) / np.sqrt(1 - rest.shares**2)
        sides = np.split(errors, [rest.edges[date - window.start]])
        floor = 1e-9 * np.abs(response).mean() + TINY
        return sum(2 * len(side) * np.log(side.mean() + floor) for side in sides if len(side))

    def downhill(date: int) -> int:
        return min([date, *(d for d in (date - 1, date + 1) if d in allowed)], key=deviance)

    best = date
    while (lower := downhill(best)) != best:
        best = lower
    return best if deviance(date) - deviance(best) > date_cutoff(0.05) else date
