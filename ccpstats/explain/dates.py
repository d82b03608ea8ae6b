"""How well each causal change point is dated: its confidence set and its likelihood curve."""

from typing import NamedTuple

import numpy as np

from ccpstats.inference.tails import date_cutoff
from ccpstats.intervals import rows_to_fit, thin
from ccpstats.model import Transformed
from ccpstats.model.shift_tests import ShiftTests
from ccpstats.search import Problem, Segmentation
from ccpstats.search.base import Curve
from ccpstats.search.confidence import DateSet, date_set

CURVE_POINTS = 1000


class PointDates(NamedTuple):
    """The points that were `found` count the `transformed` rows; all answers, the original ones."""

    problem: Problem
    found: Segmentation
    transformed: Transformed

    def confidence_sets(self, alpha: float) -> list[DateSet]:
        """For each point, the rows whose likelihood ratio is within `date_cutoff` of the best."""
        rows, original = self.transformed.rows, self.transformed.original
        sets = [self._confidence_set(point, alpha) for point in self.found.points]
        return [
            DateSet(original(s.lower), int(rows[s.upper]), [*map(original, s.rivals)]) for s in sets
        ]

    def curves(self) -> list[Curve]:
        """For each point, the curve that is lowest there: the loss, or the fall in likelihood."""
        curve_at = self.found.curves.__getitem__ if self.found.curves else self._likelihood_curve
        curves = map(curve_at, self.found.points)
        return [Curve(self.transformed.rows[rows - 1] + 1, values) for rows, values in curves]

    def shift_tests(self, point: int) -> ShiftTests | None:
        """The model's own tests, if the point is one of its shifts that the others cannot see."""
        tests, around = self.transformed.shifts, self.found.around(point, self.problem.whole)
        if not tests or point not in tests.shifts:
            return None
        is_seen = not tests.are_hidden and point in around.interior(self.problem.min_size)
        return None if is_seen else tests

    def _confidence_set(self, point: int, alpha: float) -> DateSet:
        around = self.found.around(point, self.problem.whole)
        if not (tests := self.shift_tests(point)):
            return date_set(self.problem, around, point, alpha)
        rows, ratios = tests.profile(point, around)
        plausible = [point, *rows[ratios >= ratios.max() - date_cutoff(alpha)].tolist()]
        return DateSet(min(plausible), max(plausible), [])

    def _likelihood_curve(self, point: int) -> Curve:
        around, tester = self.found.around(point, self.problem.whole), self.problem.tester
        if tests := self.shift_tests(point):
            rows, ratios = tests.profile(point, around)
            return Curve(rows, (ratios.max() - ratios) / 2)
        subsets = self.problem.dating_subsets(around, point)
        allowed = around.interior(rows_to_fit(tester.sample.most_columns))
        rows = np.union1d(thin(allowed, CURVE_POINTS), [point])
        ratios = tester.likelihood.total(subsets, around, rows) / (2 * len(subsets))
        return Curve(rows, ratios.max() - ratios)
