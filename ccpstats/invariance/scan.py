"""The default test: a sup-likelihood-ratio test for a change in the coefficients or the noise.

A subset's residuals on the interval become normal scores. At each split of its ``n`` rows::

    S = (n - k - q / 2 - 1) log(RSS / (RSS_left + RSS_right)) + (n - 2.5) log(T / (T - B))

The first term regresses the scores on the subset's ``k`` columns, of which ``q`` can change. The
second compares the means of the absolute scores, whose total and between sums of squares are ``T``
and ``B``. The largest ``S`` is referred to `maximum_log_sf` on ``q + 1`` degrees of freedom. Under
a robust covariance or a GLM, score statistics take their place (inference/robust.py).

Where the sample has clear breaks, this test shares its level with the leak test (breaks.py) and
with tests in the windows between neighbouring breaks.

References
----------
Andrews (1993), for the largest statistic over all dates.
Hájek and Šidák (1967), for tests on normal scores.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.algebra import orthonormal, row_dots, running_sums, take_out
from ccpstats.inference import Sample
from ccpstats.inference.likelihood import Likelihood
from ccpstats.inference.ranks import normal_scores, smoothed_scores
from ccpstats.inference.robust import NoiseModel, split_statistics
from ccpstats.inference.tails import TINY, maximum_log_sf, sidak
from ccpstats.intervals import Interval, rows_to_fit, rows_to_trust, thin
from ccpstats.invariance.base import InvarianceTest, LogPvalues
from ccpstats.invariance.breaks import clear_breaks, leak_log_pvalues

# Tuned for speed: from this many subsets on, a few splits are tried first.
MANY_SUBSETS = 64
# For speed, a subset gets no more tests once its log p-value is below this, far under any level.
DECIDED = np.log(1e-6)


@dataclass(frozen=True)
class Scan(InvarianceTest):
    """Test for a change at any date, on the ranks of the residuals.

    Parameters
    ----------
    noise : bool
        Whether a change in the size of the noise counts, as it does in the definition of a
        causal change point. With False, only the coefficients are compared.

    Examples
    --------
    >>> from ccpstats import ccp, datasets
    >>> ccp("volume ~ 1", datasets.load_nile(), time="year", test=Scan(noise=False))
    <CCPResults 'volume ~ 1', 100 rows: 1899>
    """

    serves_glms: ClassVar[bool] = True
    takes_cov_type: ClassVar[bool] = True

    noise: bool = True

    @property
    def title(self) -> str:
        return "scan" if self.noise else "scan (no noise)"

    @property
    def compares_noise(self) -> bool:
        return self.noise

    def bind(self, sample: Sample) -> LogPvalues:
        return _Scanner(sample, self.noise).log_pvalues


class _Scanner:
    def __init__(self, sample: Sample, noise: bool) -> None:
        self.sample, self.noise = sample, noise and not sample.family
        self.noise_model = NoiseModel(sample)

    @property
    def can_leak(self) -> bool:
        """The leak test is Gaussian. Its like for a GLM did not keep its level on skewed counts."""
        return len(self.sample.subsets) > 1 and not self.sample.family

    @property
    def has_windows(self) -> bool:
        """Whether windows are tested. On plain data they would only cost the others power."""
        return self.sample.is_adjusted

    @cached_property
    def breaks(self) -> list[int]:
        if not (self.can_leak or self.has_windows):
            return []
        return clear_breaks(
            Likelihood(self.sample, self.noise),
            lambda interval, subsets, at: self._test(interval, subsets, at, [])[0],
            self._trim(self.sample.whole),
        )

    def log_pvalues(self, interval: Interval, subsets: Ints, at: int | None) -> Floats:
        """Join the scan with the tests at the model's shifts, if there are any."""
        if not (shifts := self.sample.shifts):
            return self._scanned(interval, subsets, at)
        log_p = self._scanned(shifts.settled(interval) if at is None else interval, subsets, at)
        tentative = np.log(tuning.TENTATIVE_LEVEL)
        if len(doubted := np.flatnonzero(log_p < tentative)):
            # The log of a small p-value is about proportional to its statistic.
            lessened = log_p[doubted] / shifts.persistence(subsets[doubted])
            log_p[doubted] = np.minimum(lessened, tentative)
        log_p = np.maximum(log_p, shifts.least_log_pvalues(interval, subsets, at))
        exact = np.zeros(len(subsets))
        # Each subset's own noise takes long to fit, so of many only the unsettled are tested.
        open_ = (log_p > DECIDED) | (len(self.sample.subsets) <= MANY_SUBSETS)
        if open_.any() and (tested := shifts.log_pvalues(interval, subsets[open_], at)) is not None:
            exact[open_] = tested
        # Where the scan can see steps it leads, since it alone finds those that an effect absorbs.
        leading, other = (exact, log_p) if shifts.are_hidden else (log_p, exact)
        share = tuning.SIDE_SHARE
        return np.minimum(sidak(leading, 1 / (1 - share)), sidak(other, 1 / share))

    def _scanned(self, interval: Interval, subsets: Ints, at: int | None) -> Floats:
        """Join the scan, the leak test and the windows' tests, each at its share of the level."""
        inside = interval.interior(self._trim(interval))
        breaks = [row for row in self.breaks if row in inside] if at is None else []
        log_p, leak = self._test(interval, subsets, at, breaks)
        if not breaks:
            return log_p
        log_p, rest = sidak(log_p, 1 / tuning.SCAN_SHARE), 1 - tuning.SCAN_SHARE
        if self.can_leak:
            leak_share = rest - tuning.SIDE_SHARE if self.has_windows else rest
            log_p = np.minimum(log_p, sidak(leak, len(self.breaks) / leak_share))
        # The first subset has no optional terms, and so nothing to leak through.
        shares = np.where((subsets > 0) & self.can_leak, tuning.SIDE_SHARE, rest)
        # Changes that come and go cancel in one split, but not between neighbouring breaks.
        for row, window in zip(breaks, interval.around(breaks), strict=True):
            if self.has_windows and len(open_ := np.flatnonzero(log_p > DECIDED)):
                local = self._test(window, subsets[open_], row, [])[0]
                log_p[open_] = np.minimum(log_p[open_], sidak(local, len(breaks) / shares[open_]))
        return log_p

    def _trim(self, interval: Interval) -> int:
        """Rows to leave at each end: five more than the coefficients, or two at a pinch."""
        columns, n = self.sample.most_columns, len(interval)
        return max(int(tuning.TRIM * n), min(rows_to_trust(columns), n // 2), rows_to_fit(columns))

    def _test(
        self, interval: Interval, subsets: Ints, at: int | None, breaks: list[int]
    ) -> tuple[Floats, Floats]:
        """The log p-values of the scan, and of the leak test where the scan leaves it open."""
        leak = np.zeros(len(subsets))
        trim = self._trim(interval)
        rows = interval.interior(trim) if at is None else range(at, at + 1)
        if not rows:
            return np.zeros(len(subsets)), leak
        residuals = self.sample.engine.residuals(self.sample.masks[subsets], interval)
        scores, sizes = residuals, None
        inflation: Floats = np.ones(len(subsets))
        if not self.sample.family:
            ties = self.sample.ties
            scores = smoothed_scores(residuals, ties) if ties else normal_scores(residuals)
            all_sizes, skew = self._sizes(interval, subsets, residuals, scores)
            sizes = all_sizes if self.noise else None
            inflation += skew * tuning.SKEW_ROWS / len(interval)
            if ties and self.noise:  # tied scores are lopsided, so a step shows in their sizes too
                inflation += _correlations(all_sizes, scores - scores.mean(axis=1, keepdims=True))
        if self.sample.is_robust:
            # Ranks would mistake skewed noise of changing size for a change in coefficients.
            scores = residuals
        compare = self._robust_statistics if self.sample.is_robust else self._statistics
        length = 2 * np.log((len(interval) - trim) / trim) if at is None else 0

        def scan(which: Ints | slice, splits: Ints) -> Floats:
            own_sizes = None if sizes is None else sizes[which]
            statistics, df = compare(interval, subsets[which], splits, scores[which], own_sizes)
            largest = statistics.max(axis=1) / inflation[which]
            return np.where(df > 0, maximum_log_sf(largest, df, length), 0)

        splits = thin(rows, tuning.SPLITS)
        if len(self.sample.subsets) <= MANY_SUBSETS or len(splits) < tuning.SPLITS // 2:
            log_p = scan(slice(None), splits)
        else:
            # Most of many subsets fail at a tenth of the splits; more could only lower p.
            log_p = scan(slice(None), splits[5::10])
            if len(unsettled := np.flatnonzero(log_p > DECIDED)):
                log_p[unsettled] = scan(unsettled, splits)
        open_ = np.flatnonzero((sidak(log_p, 1 / tuning.SCAN_SHARE) > DECIDED) & (subsets > 0))
        if breaks and self.can_leak and len(open_):
            leak[open_] = leak_log_pvalues(
                self.noise_model,
                interval,
                subsets[open_],
                breaks,
                residuals[open_],
                scores[open_],
                None if sizes is None else sizes[open_],
            )
        return log_p, leak

    def _sizes(
        self, interval: Interval, subsets: Ints, residuals: Floats, scores: Floats
    ) -> tuple[Floats, Floats]:
        """The absolute scores, centred, and how skewed each subset's noise is, from 0 to 1.

        Under skewed noise the sizes pick up the error in the fitted coefficients, so that a
        shift in a covariate passes for a change in noise. Taking the covariates out cures that
        at a cost in power, so it is done in step with the skewness.
        """
        sizes = np.abs(scores)
        sizes -= sizes.mean(axis=1, keepdims=True)
        skewness = _correlations(sizes, residuals)
        weight = np.clip((skewness - tuning.SLIGHT_SKEW) / tuning.SLIGHT_SKEW, 0, 1)
        if len(skewed := np.flatnonzero(weight)):
            masks = self.sample.masks[subsets[skewed]]
            cleared = self.sample.engine.residuals(masks, interval, sizes[skewed])
            cleared -= cleared.mean(axis=1, keepdims=True)
            sizes[skewed] += weight[skewed, None] * (cleared - sizes[skewed])
        if spread := self.sample.spread:
            # The scale is an estimate, and its error would pass for a change where a term moves.
            for used, places in spread.groups(self.sample.masks[subsets]):
                shapes = spread.shapes[used, interval.rows]
                basis = orthonormal(np.vstack([np.ones(len(interval)), shapes]))[0]
                sizes[places] = take_out(basis, sizes[places])
        return sizes, weight

    def _statistics(
        self, interval: Interval, subsets: Ints, splits: Ints, scores: Floats, sizes: Floats | None
    ) -> tuple[Floats, Ints]:
        """Likelihood ratios with Bartlett's correction by subset and split, and their df."""
        n = len(interval)
        whole, left, right = self.sample.engine.fit_sides(
            self.sample.masks[subsets], interval, splits, scores
        )
        df = left.rank + right.rank - whole.rank
        remaining = np.maximum(n - whole.rank - df / 2 - 1, 0)
        statistics = remaining * _log_ratio(whole.rss, left.rss + right.rss)
        if self.sample.shifts:
            covered = self.sample.shifts.covers(subsets)
            statistics[covered], df[covered] = 0, 0
        if sizes is None:
            return statistics, df.max(axis=1)
        before = splits - interval.start
        sums = running_sums(sizes, np.append(0, before))[:, 1:]
        total = row_dots(sizes, sizes)[:, None]
        explained = sums**2 * (n / (before * (n - before)))
        statistics += (n - 2.5) * _log_ratio(total, total - explained)
        return statistics, df.max(axis=1) + 1

    def _robust_statistics(
        self, interval: Interval, subsets: Ints, splits: Ints, scores: Floats, sizes: Floats | None
    ) -> tuple[Floats, Ints]:
        statistics, df = self.noise_model.statistics(interval, subsets, splits, scores)
        if sizes is None:
            return statistics, df.max(axis=1)
        constants = np.full((len(subsets), 1, len(interval)), len(interval) ** -0.5)
        dependences = [pair[1] for pair in self.noise_model.dependences(subsets, interval)]
        part, part_df = split_statistics(constants, sizes, splits - interval.start, dependences)
        return statistics + part, df.max(axis=1) + part_df.max(axis=1)


def _correlations(first: Floats, second: Floats) -> Floats:
    """Row by row and without the sign, for rows with a mean of zero."""
    lengths = np.sqrt(row_dots(first, first) * row_dots(second, second))
    return np.abs(row_dots(first, second)) / np.maximum(lengths, TINY)


def _log_ratio(pooled: Floats, split: Floats) -> Floats:
    """Compare sums of squares of normal scores, in which 1e-12 is as good as zero."""
    return np.log(np.maximum(pooled, 1e-12) / np.maximum(split, 1e-12))
