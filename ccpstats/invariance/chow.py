"""The paper's test: compare the coefficients on two sides of one split."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats.arrays import Floats, Ints
from ccpstats.intervals import Interval
from ccpstats.invariance.robust import NoiseModel, split_statistics
from ccpstats.invariance.sample import InvarianceTest, LogPvalues, Sample
from ccpstats.invariance.tails import TINY, chi2_log_sf


@dataclass(frozen=True)
class Chow(InvarianceTest):
    """Chow's F test at a known date, or else at the interval's midpoint.

    A side with no more rows than coefficients gets the test's predictive form.

    Examples
    --------
    >>> from ccpstats import ccp_test, datasets
    >>> ccp_test("volume ~ 1", datasets.load_nile(), time="year", test=Chow()).pvalue < 0.001
    True
    """

    @property
    def title(self) -> str:
        return "Chow"

    @property
    def compares_noise(self) -> bool:
        return False

    @property
    def searches_dates(self) -> bool:
        return False

    def bind(self, sample: Sample) -> LogPvalues:
        return partial(_log_pvalues, NoiseModel(sample))


class FStatistics(NamedTuple):
    """By subset and split. Under a robust `cov_type`, the denominator's df are infinite."""

    value: Floats
    df_change: Ints
    df_resid: Floats

    def log_pvalues(self) -> Floats:
        df = np.maximum(self.df_change, 1)
        if np.isinf(self.df_resid).all():
            return chi2_log_sf(self.value * df, df)
        df_resid = np.maximum(self.df_resid, 1)
        tail = special.fdtrc(df, df_resid, self.value)
        far = chi2_log_sf(df_resid * np.log1p(self.value * df / df_resid), df)
        return np.where(tail > TINY, np.log(np.maximum(tail, TINY)), np.minimum(far, np.log(TINY)))


def f_statistics(noise: NoiseModel, interval: Interval, subsets: Ints, splits: Ints) -> FStatistics:
    """Compute Chow's statistic at each of the `splits`."""
    sample = noise.sample
    if sample.is_robust:
        results = [
            split_statistics(
                sample.basis(subset, interval),
                sample.residuals(subset, interval),
                splits - interval.start,
                noise.dependence(subset, interval)[0],
            )
            for subset in subsets
        ]
        chi2, df = (np.array(part) for part in zip(*results, strict=True))
        return FStatistics(chi2 / np.maximum(df, 1), df, np.full(df.shape, np.inf))
    whole, left, right = sample.engine.fit_sides(sample.masks[subsets], interval, splits)
    # Counting by rank gives the predictive form too: a short side is fitted exactly.
    df = left.rank + right.rank - whole.rank
    df_resid = len(interval) - left.rank - right.rank
    rss = np.maximum(left.rss + right.rss, np.maximum(1e-30 * whole.rss, TINY))
    value = np.maximum(whole.rss - rss, 0) / rss * df_resid / np.maximum(df, 1)
    return FStatistics(value * (df > 0), df, df_resid.astype(float))


def _log_pvalues(noise: NoiseModel, interval: Interval, subsets: Ints, at: int | None) -> Floats:
    split = np.array([interval.midpoint if at is None else at])
    return f_statistics(noise, interval, subsets, split).log_pvalues()[:, 0]
