"""Tail probabilities, in logs: searches rank p-values far below the smallest float.

References
----------
Andrews (1993), for the limit of the largest statistic.
Siegmund (1988), for the interval of a date.
Šidák (1967), for the correction.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ccpstats.arrays import Floats

TINY = 1e-300


def chi2_log_pdf(x: Floats, df: Floats) -> Floats:
    """The log of the chi-squared density."""
    return special.xlogy(df / 2 - 1, x / 2) - x / 2 - special.gammaln(df / 2) - np.log(2)


def chi2_log_sf(statistic: ArrayLike, df: ArrayLike) -> Floats:
    """The log of the chi-squared upper tail."""
    x, df = np.maximum(statistic, TINY), np.maximum(df, 1.0)
    if ((tail := special.chdtrc(df, x)) > TINY).all():
        return np.asarray(np.log(tail))
    far = chi2_log_pdf(x, df) + np.log(2 * x / np.maximum(x - df + 2, 1))
    return np.where(tail > TINY, np.log(np.maximum(tail, TINY)), far)


def maximum_log_sf(statistic: ArrayLike, df: ArrayLike, length: float) -> Floats:
    """The log tail of the largest chi-squared statistic over all splits.

    Splits at fractions ``t`` cover `length` on the scale ``log(t / (1 - t))``. With ``f`` and ``F``
    the chi-squared density and distribution function at ``x``, excursions above it come at the
    Poisson rate ``r = length * max(x - df + 1, sqrt(2 df)) * f / F``. The tail is ``1 - F
    exp(-r)``.
    """
    x, df = np.maximum(statistic, 1e-8), np.maximum(df, 1.0)
    log_tail = chi2_log_sf(x, df)
    if length <= 0:
        return log_tail
    log_cdf = np.log(np.maximum(special.chdtr(df, x), TINY))
    excess = np.maximum(x - df + 1, np.sqrt(2 * df))
    log_rate = chi2_log_pdf(x, df) + np.log(length * excess) - log_cdf
    near = log_one_minus_exp(log_cdf - np.exp(np.minimum(log_rate, 100)))
    return np.where(log_tail > -20, near, np.logaddexp(log_tail, log_rate))


def date_cutoff(alpha: float) -> float:
    """The quantile of the largest likelihood ratio about a true date (Siegmund 1988)."""
    return float(-2 * np.log(1 - np.sqrt(1 - alpha)))


def sidak(log_p: ArrayLike, tests: float | Floats) -> Floats:
    """The log of ``1 - (1 - p) ** tests``: Šidák's correction, for any positive `tests`."""
    log_p = np.asarray(log_p)
    near = log_one_minus_exp(tests * log_one_minus_exp(log_p))
    return np.where(log_p > -30, near, log_p + np.log(tests))


def log_one_minus_exp(x: Floats) -> Floats:
    """``log(1 - exp(x))`` for negative `x`, accurate at both ends."""
    x = np.minimum(x, -TINY)
    return np.where(x > -0.7, np.log(-np.expm1(x)), np.log1p(-np.exp(np.minimum(x, -0.7))))
