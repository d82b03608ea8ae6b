"""Chow's test: by the F statistic, plain or robust, and for a GLM by the deviance.

For ``q`` coefficients that can change and ``d`` residual degrees of freedom, it is ``((RSS -
RSS_left - RSS_right) / q) / ((RSS_left + RSS_right) / d)``. The robust one is the score statistic
of robust.py over ``q``.

The test by the deviance needs no more than one row on the later side. A robust variance would come
from the later side's own residuals, and so a few rows could never be far from what is expected.
Here the dispersion comes from the earlier side alone.

References
----------
Chow (1960), for both forms of the test.
McCullagh and Nelder (1989), section 4.5, for the dispersion.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats.arrays import Floats, Ints
from ccpstats.engines.algebra import orthonormal
from ccpstats.engines.glm import Family, OffsetWeights, fit_glm
from ccpstats.formula import Design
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
    return FStatistics(np.where(df > 0, value, 0), df, df_resid.astype(float))


def deviance_log_pvalues(design: Design, family: Family, interval: Interval, at: int) -> Floats:
    """Test each subset's coefficients for a change `at` a row of the `interval`."""

    def fitted(columns: Floats, rows: slice) -> tuple[float, int, float]:
        """Twice the log likelihood, the rank and Pearson's statistic."""
        y, known = design.response[rows], OffsetWeights.of(design).on(rows)
        glm = fit_glm(family, y, columns[:, rows], known)
        likelihood = family.log_likelihood(y, glm.predictor, known.weights)
        rank = len(orthonormal(columns[:, rows])[0])
        return 2 * likelihood, rank, float(glm.residuals @ glm.residuals)

    earlier, later = interval.split(at)
    pvalues = np.ones(len(design.subsets))
    for subset, mask in enumerate(design.masks):
        if not mask.any():
            continue
        each = [fitted(design.exog.T[mask], side.rows) for side in (interval, earlier, later)]
        likelihoods, ranks, pearsons = np.transpose(each)
        gain, df = np.array([likelihoods, ranks]) @ [-1, 1, 1]
        remaining = len(earlier) - ranks[1]
        if df > 0 and remaining > 0:
            dispersion = max(pearsons[1] / remaining, 1)
            pvalues[subset] = special.fdtrc(df, remaining, max(gain, 0) / df / dispersion)
    return np.log(np.maximum(pvalues, TINY))
