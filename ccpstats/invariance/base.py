"""What a test must provide, and running it: an interval is stable when any one subset is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import ClassVar

import numpy as np

from ccpstats.arrays import Floats, Ints
from ccpstats.inference import Sample
from ccpstats.inference.likelihood import Likelihood
from ccpstats.inference.sample import NUMBERS_PER_BLOCK
from ccpstats.intervals import Interval, rows_to_compare, thin

# Log p-values of numbered subsets on an interval, for a change at a known row or anywhere.
LogPvalues = Callable[[Interval, Ints, int | None], Floats]
# Tuned for speed: how many subsets are tried first, and at how many splits they are chosen.
SHORTLIST = 16
SCREENING_SPLITS = 16
# Tuned: a subset this many standard deviations behind the best is left off the shortlist.
HOPELESS = 15


class InvarianceTest(ABC):
    """A test's options. Binding them to a sample gives the function that runs it."""

    serves_glms: ClassVar[bool] = False
    takes_cov_type: ClassVar[bool] = False

    @property
    @abstractmethod
    def title(self) -> str:
        """The test's name in a summary."""

    @property
    def compares_noise(self) -> bool:
        return True

    @property
    def searches_dates(self) -> bool:
        """Whether, given no date, it looks all over the interval and not just at the midpoint."""
        return True

    @abstractmethod
    def bind(self, sample: Sample) -> LogPvalues:
        """Prepare to test subsets of `sample`."""


class Tester:
    """Runs a test on a sample, no further than each question needs, and remembers the results."""

    __test__ = False  # not one of pytest's

    def __init__(self, sample: Sample, test: InvarianceTest) -> None:
        self.sample, self.test = sample, test
        self.likelihood = Likelihood(sample, test.compares_noise)
        self.shortlist = cache(self._shortlist)
        self._instability = cache(self._measure_instability)
        self._run = test.bind(sample)
        self.known: dict[tuple[Interval, int | None], Floats] = {}

    def log_pvalues(
        self, interval: Interval, at: int | None = None, subsets: Ints | None = None
    ) -> Floats:
        """Test `subsets` (default: all) for a change `at` a row, or anywhere in `interval`."""
        subsets = self.sample.subsets if subsets is None else subsets
        if (interval, at) not in self.known:
            self.known[interval, at] = np.full(len(self.sample.subsets), np.nan)
        known = self.known[interval, at]
        if len(untested := subsets[np.isnan(known[subsets])]):
            for block in self.sample.blocks(untested, len(interval)):
                known[block] = np.minimum(self._run(interval, block, at), 0)
        return known[subsets]

    def passes(self, interval: Interval, level: float, at: int | None = None) -> bool:
        """Whether some subset is accepted. Only a rejection has to try them all."""
        return any(
            self.log_pvalues(interval, at, block).max() > np.log(level)
            for subsets in (self.shortlist(interval), self.sample.subsets)
            for block in self.sample.blocks(subsets, len(interval))
        )

    def stability(self, *intervals: Interval) -> float:
        """The best log p-value that a shortlisted subset has, summed over `intervals`."""
        subsets = self.shortlist(*intervals)
        return float(np.max(sum(self.log_pvalues(i, subsets=subsets) for i in intervals)))

    def accepted(self, intervals: list[Interval], level: float) -> Ints:
        """The shortlisted subsets that are accepted on all `intervals`."""
        subsets = self.shortlist(*intervals)
        for interval in intervals:
            subsets = subsets[self.log_pvalues(interval, subsets=subsets) > np.log(level)]
        return subsets

    def _shortlist(self, *intervals: Interval) -> Ints:
        """The subsets that at a glance look most stable on all `intervals`."""
        instability = np.sum([self._instability(interval) for interval in intervals], axis=0)
        best = np.argsort(instability, kind="stable")[:SHORTLIST]
        return np.sort(best[instability[best] <= instability[best[0]] + HOPELESS])

    def _measure_instability(self, interval: Interval) -> Floats:
        """Each subset's largest likelihood ratio over a few splits, in standard deviations.

        It is zero for all where testing them all costs no more than choosing.
        """
        sample, peaks = self.sample, np.zeros(len(self.sample.subsets))
        rows = interval.interior(max(len(interval) // 20, rows_to_compare(sample.most_columns)))
        is_cheap = len(peaks) <= SHORTLIST and len(peaks) * len(interval) <= NUMBERS_PER_BLOCK
        if rows and len(peaks) > 1 and not is_cheap:
            splits = thin(rows, SCREENING_SPLITS)
            for block in sample.blocks(sample.subsets, len(splits)):
                peaks[block] = self.likelihood.ratios(block, interval, splits).max(axis=1)
        return peaks / np.sqrt(2 * (sample.masks.sum(axis=1) + 1))
