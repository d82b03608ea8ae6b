"""Testing intervals: an interval is stable when any one subset is."""

from functools import cache

import numpy as np

from ccpstats.arrays import Floats, Ints
from ccpstats.intervals import Interval, thin
from ccpstats.invariance.likelihood import Likelihood
from ccpstats.invariance.sample import InvarianceTest, Sample

SHORTLIST = 16
SCREENING_SPLITS = 16


class Tester:
    """Runs a test on a sample, no further than each question needs, and remembers the results."""

    __test__ = False  # not one of pytest's

    def __init__(self, sample: Sample, test: InvarianceTest) -> None:
        self.sample, self.test = sample, test
        self.likelihood = Likelihood(sample, test.compares_noise)
        self.shortlist = cache(self._shortlist)
        self._run = test.bind(sample)
        self._known: dict[tuple[Interval, int | None], Floats] = {}

    def log_pvalues(
        self, interval: Interval, at: int | None = None, subsets: Ints | None = None
    ) -> Floats:
        """Test `subsets` (default: all) for a change `at` a row, or anywhere in `interval`."""
        subsets = self.sample.subsets if subsets is None else subsets
        if (interval, at) not in self._known:
            self._known[interval, at] = np.full(len(self.sample.subsets), np.nan)
        known = self._known[interval, at]
        for block in self.sample.blocks(subsets[np.isnan(known[subsets])], len(interval)):
            known[block] = np.minimum(self._run(interval, block, at), 0)
        return known[subsets]

    def pvalue(self, interval: Interval, at: int | None = None) -> float:
        return float(np.exp(self.log_pvalues(interval, at).max()))

    def passes(self, interval: Interval, level: float, at: int | None = None) -> bool:
        """Whether some subset is accepted. Only a rejection has to try them all."""
        return any(
            self.log_pvalues(interval, at, block).max() > np.log(level)
            for subsets in (self.shortlist(interval), self.sample.subsets)
            for block in self.sample.blocks(subsets, len(interval))
        )

    def stability(self, interval: Interval) -> float:
        """The best log p-value on the shortlist: a cheap way to rank intervals."""
        return float(self.log_pvalues(interval, subsets=self.shortlist(interval)).max())

    def accepted(self, intervals: list[Interval], level: float) -> Ints:
        """Those of the intervals' shortlisted subsets that are accepted on all of them."""
        subsets = np.unique(np.concatenate([self.shortlist(interval) for interval in intervals]))
        for interval in intervals:
            subsets = subsets[self.log_pvalues(interval, subsets=subsets) > np.log(level)]
        return subsets

    def _shortlist(self, interval: Interval) -> Ints:
        """The subsets that look most stable at a glance."""
        subsets = self.sample.subsets
        rows = interval.interior(max(len(interval) // 20, self.sample.most_columns + 3))
        if len(subsets) <= SHORTLIST or not rows:
            return subsets[:SHORTLIST]
        splits = thin(rows, SCREENING_SPLITS)
        blocks = self.sample.blocks(subsets, len(splits))
        peaks = [self.likelihood.ratios(block, interval, splits).max(axis=1) for block in blocks]
        spread = np.sqrt(self.sample.masks.sum(axis=1) + 1)
        return np.sort(np.argsort(np.concatenate(peaks) / spread, kind="stable")[:SHORTLIST])
