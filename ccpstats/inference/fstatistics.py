"""Chow's F statistic, plain or robust, at many splits.

For ``q`` coefficients that can change and ``d`` residual degrees of freedom, it is ``((RSS -
RSS_left - RSS_right) / q) / ((RSS_left + RSS_right) / d)``. The robust one is the score statistic
of robust.py over ``q``.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats.arrays import Floats, Ints
from ccpstats.inference.robust import NoiseModel
from ccpstats.inference.tails import TINY, chi2_log_sf
from ccpstats.intervals import Interval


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
        residuals = sample.engine.residuals(sample.masks[subsets], interval)
        chi2, df = noise.statistics(interval, subsets, splits, residuals)
        return FStatistics(chi2 / np.maximum(df, 1), df, np.full(df.shape, np.inf))
    whole, left, right = sample.engine.fit_sides(sample.masks[subsets], interval, splits)
    # Counting by rank gives the predictive form too: a short side is fitted exactly.
    df = left.rank + right.rank - whole.rank
    df_resid = len(interval) - left.rank - right.rank
    rss = np.maximum(left.rss + right.rss, np.maximum(1e-30 * whole.rss, TINY))
    value = np.maximum(whole.rss - rss, 0) / rss * df_resid / np.maximum(df, 1)
    return FStatistics(value * (df > 0), df, df_resid.astype(float))
