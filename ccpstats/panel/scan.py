"""Each subset's test for a common change in its slopes or its noise.

A subset's rejection is passed on to smaller ones, where the term left out did not move. If a subset
is stable and it breaks once a term is added, that term must have changed given the subset. So where
the term shows no change, the smaller subset shares the larger one's rejection. Leaving out a cause
whose slope changes moves only the noise, and a little; without this rule, that subset would pass.

Beside an effect of the response, a cause seems to change when its slope does. So in a test
`of_slopes`, a term also counts as steady if it is so without one of the subset's terms.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.glm import GAUSSIAN
from ccpstats.formula import Design
from ccpstats.inference.segmentation import best_row
from ccpstats.inference.tails import sidak
from ccpstats.intervals import Interval, rows_to_compare, thin
from ccpstats.panel.rows import Deviations, Noise, Panel
from ccpstats.panel.scores import Scores, Statistics
from ccpstats.panel.series import beside_persistence, series_findings
from ccpstats.settings import Settings

# This bounds the memory: the deviations are kept for a window and its two sides.
KEPT_WINDOWS = 3
# Of two subsets with the same p-value, this puts first the one that was itself tested.
TIE = 1e-9


class Outcome(NamedTuple):
    """A test's log p-value, and the date to which it points."""

    log_p: float
    date: int


class DeviationTests:
    """The tests on the deviations under one `noise`. `series` has a row for each date."""

    def __init__(self, panel: Panel, series: Design, settings: Settings, noise: Noise) -> None:
        self.panel, self.series, self.settings, self.noise = panel, series, settings, noise
        self.subsets = panel.design.subsets
        self.compares_noise = settings.test.compares_noise and panel.response.family == GAUSSIAN
        self.deviations = self.of_terms = lru_cache(KEPT_WINDOWS)(partial(self._deviations, noise))
        if np.ptp(panel.plain.scale):  # the response's weights say nothing of a term's noise
            unweighted = noise._replace(scale=noise.scale / panel.plain.scale)
            self.of_terms = lru_cache(KEPT_WINDOWS)(partial(self._deviations, unweighted))
        self._outcome, self.tests = cache(self._test), cache(self._test_all)

    def stability(self, interval: Interval) -> float:
        return float(self.tests(interval, None)[0].max())

    def outcome(self, interval: Interval, subset: int, at: int | None = None) -> Outcome:
        """The subset's own test."""
        return self._outcome(interval, tuple(self.panel.columns_of(self.subsets[subset])), at)

    def changed(
        self, interval: Interval, variable: int, given: Ints, at: int, is_strict: bool = True
    ) -> float:
        """The log p-value of no change in a `variable`'s regression on the `given` columns.

        A strict test allows for dependence among the rows, and takes a jump only `at` that date.
        """
        splits = self._splits(interval, 1)
        if len(splits := splits[splits == at - interval.start]) == 0:
            return 0.0
        scores = Scores(*self.deviations_for(variable, interval), variable, given, noise=True)
        if not scores.count:
            return 0.0
        found = Statistics(scores, splits)
        log_p = found.log_pvalue(found.values if is_strict else found.plain, scores.count)
        return float(sidak(min(log_p, scores.jump(splits[0] if is_strict else None)), 2))

    def moved(self, interval: Interval, subset: int, term: int, at: int) -> float:
        """The lenient test's log p-value, for a `term` given the rest of a `subset`."""
        owners, columns = self.panel.owners, self.panel.columns_of(self.subsets[subset])
        given = columns[owners[columns] != term]
        test = partial(self.changed, interval, given=given, at=at, is_strict=False)
        return any_column(owners, term, test)

    def deviations_for(self, variable: int, interval: Interval) -> tuple[Deviations, Floats]:
        """The deviations and their cross-products, with the weights that suit this `variable`."""
        return self.deviations(interval) if variable == self.panel.y else self.of_terms(interval)

    def clear_cache(self) -> None:
        """Forget the deviations, which in a large panel take much memory."""
        self.deviations.cache_clear()
        self.of_terms.cache_clear()

    def _deviations(self, noise: Noise, interval: Interval) -> tuple[Deviations, Floats]:
        """The deviations on an `interval`, and their cross-products."""
        deviations = self.panel.deviations(interval, noise)
        return deviations, deviations.variables @ deviations.variables.T

    def _splits(self, interval: Interval, margin: int | None = None) -> Ints:
        """Counted from the interval's start, those that leave enough dates and rows either side."""
        splits = np.array(
            Interval(0, len(interval)).interior(margin or self.settings.min_size), int
        )
        if len(splits) == 0:
            return splits
        edges = self.deviations(interval)[0].edges
        shorter_side = np.minimum(edges[splits], edges[-1] - edges[splits])
        return splits[shorter_side >= rows_to_compare(self.panel.y)]

    def _test_all(self, interval: Interval, at: int | None) -> tuple[Floats, Ints]:
        """Each subset's log p-value, and the date to which it points."""
        log_p, dates = zip(
            *(self.outcome(interval, s, at) for s in range(len(self.subsets))), strict=True
        )
        shared, sources = shared_rejections(
            self.subsets,
            np.array(log_p),
            lambda subset, term, source: self.moved(interval, subset, term, dates[source]),
            of_slopes=True,
        )
        return shared, np.array(dates)[sources]

    def _test(self, interval: Interval, columns: tuple[int, ...], at: int | None) -> Outcome:
        allowed = self._splits(interval, None if at is None else 1)
        allowed = allowed if at is None else allowed[allowed == at - interval.start]
        if len(allowed) == 0 or not (scores := self._scores(interval, columns)).count:
            return Outcome(0.0, interval.midpoint)
        found = Statistics(scores, allowed[thin(range(len(allowed)), tuning.SPLITS)])

        def outcome(inflation: Floats) -> Outcome:
            log_p, inflation = found.best_test(inflation)
            if len(found.splits) < len(allowed):
                place = best_row(
                    lambda places: Statistics(found.scores, allowed[places]).joint(inflation),
                    range(len(allowed)),
                )
            else:  # the median under the likelihood errs less than the peak
                values = found.joint(inflation)
                chances = np.exp((values - values.max()) / 2).cumsum()
                place = int(np.searchsorted(chances, chances[-1] / 2))
            return Outcome(log_p, interval.start + int(allowed[place]))

        if not (shared := found.shared).any():
            return outcome(found.inflation)
        # A score that a date's rows share has only as many observations as there are dates.
        each = [
            self._over_dates(interval, found, score, at)
            for score in np.flatnonzero(shared).tolist()
        ]
        each += [] if shared.all() else [outcome(np.where(shared, np.inf, found.inflation))]
        return Outcome(float(sidak(min(each).log_p, len(each))), min(each).date)

    def _scores(self, interval: Interval, columns: Sequence[int] | Ints) -> Scores:
        return Scores(
            *self.deviations(interval),
            self.panel.y,
            np.array(columns, dtype=int),
            self.compares_noise,
        )

    def _over_dates(
        self, interval: Interval, found: Statistics, score: int, at: int | None
    ) -> Outcome:
        """Test one score's means as a series, unless its rows show no change to begin with."""
        values = found.singles[:, score] / found.by_unit[score]
        log_p = found.log_pvalue(values, 1)
        date = interval.start + int(found.splits[values.argmax()])
        if log_p > np.log(tuning.SHARING_LEVEL):
            return Outcome(log_p, date)
        means = found.scores.by_date(score)
        dates = interval.start + np.flatnonzero(np.isfinite(means))
        if len(dates) < 4:
            return Outcome(0.0, date)
        means = means[np.isfinite(means)]
        series = replace(
            self.series.take(dates),
            response=means / (means.std() or 1),
            time_columns=None,
            time_terms=None,
        )
        series = series.with_columns(np.arange(series.ncoef) == 0)
        findings = series_findings(series, replace(self.settings, family=GAUSSIAN, alpha=0.05))
        if at is not None:
            over_dates = findings.log_pvalues(series.whole, int(np.searchsorted(dates, at)))[0]
            return Outcome(max(log_p, float(over_dates)), at)
        over_dates = findings.log_pvalues(series.whole)[0]
        if over_dates < np.log(0.05) and findings.points:
            windows = zip(series.whole.around(findings.points), findings.points, strict=True)
            searched = beside_persistence(findings)
            least, point = min(
                (max(findings.log_pvalues(w)[0], searched[d]), d) for w, d in windows
            )
            allowed = interval.start + self._splits(interval)
            over_dates = max(over_dates, least)
            date = int(np.clip(dates[point], allowed[0], allowed[-1]))
        return Outcome(max(log_p, float(over_dates)), date)


def shared_rejections(
    subsets: Bools, log_p: Floats, moved: Callable[[int, int, int], float], of_slopes: bool = False
) -> tuple[Floats, Ints]:
    """Return each subset's log p-value, and the subset whose own test it comes from.

    `subsets` come smallest first. ``moved(subset, term, source)`` is the log p-value of no change
    in `term` given `subset`, where `source` breaks. Any evidence of one weakens the rejection.
    """
    numbers = {subset.tobytes(): number for number, subset in enumerate(subsets)}
    log_p, sources, level = log_p.copy(), np.arange(len(subsets)), np.log(tuning.MOVED_LEVEL)

    def neighbours(number: int, terms: Bools) -> list[tuple[int, int]]:
        """Each of the `terms` with the subset that differs in just that one."""
        others = subsets[number] ^ np.eye(len(terms), dtype=bool)
        keys = ((term, others[term].tobytes()) for term in np.flatnonzero(terms).tolist())
        return [(term, numbers[key]) for term, key in keys if key in numbers]

    for number in reversed(range(len(subsets))):
        for term, larger in neighbours(number, ~subsets[number]):
            if log_p[larger] >= (least := min(log_p[number], np.log(tuning.SHARING_LEVEL))):
                continue
            source = int(sources[larger])
            of_term = moved(number, term, source)
            shared = log_p[larger] + max(np.log(tuning.SHARING_LEVEL) - of_term, 0) - TIE
            smaller = neighbours(number, subsets[number] & of_slopes)
            if shared < least and (
                of_term > level or any(moved(s, term, source) > level for _, s in smaller)
            ):
                log_p[number], sources[number] = shared, source
    return log_p, sources


def any_column(owners: Ints, term: int, test: Callable[[int], float]) -> float:
    """Combine a `test` of each of the term's columns. A term with none counts as moved."""
    each = [*map(test, np.flatnonzero(owners == term).tolist())]
    return float(sidak(min(each), len(each))) if each else -np.inf
