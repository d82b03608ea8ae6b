"""The long-run variance: that of a sum of dependent terms, by an autoregression fitted to them.

With coefficients ``a`` and innovations ``e``, the mean of ``n`` rows has ``n`` times the variance::

    mean(e ** 2) / (1 - sum(a)) ** 2

For any other weights, `Dependence.contributions` gives terms whose squares sum to the variance.

References
----------
Berk (1974), for the autoregressive estimate.
Kendall (1954), for the bias of its coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Floats
from ccpstats.engines.algebra import row_dots
from ccpstats.inference.tails import TINY

# A year of months and one more.
MOST_LAGS = 13


@dataclass(frozen=True)
class Dependence:
    """An autoregression. Without coefficients it stands for independence."""

    coefficients: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def fit(cls, series: Floats) -> Dependence:
        return cls.fit_rows(series[None])[0]

    @classmethod
    def fit_rows(cls, series: Floats) -> list[Dependence]:
        """Fit each row by Yule-Walker, with at least one lag and as many more as BIC allows."""
        count, n = series.shape
        if n < 4:
            return [cls()] * count
        varies = np.ptp(series, axis=1) > 1e-9 * np.abs(series).max(axis=1)
        centred = series - series.mean(axis=1, keepdims=True)
        lags = min(max(n // tuning.ROWS_PER_PARAMETER, 1), MOST_LAGS)
        covariances = np.array(
            [row_dots(centred[:, k:], centred[:, : n - k]) for k in range(lags + 1)]
        )
        # Levinson and Durbin's recursion, which statsmodels has only for one series at a time.
        slopes, variances = np.zeros((lags + 1, lags, count)), covariances.copy()
        for k in range(lags):
            last = slopes[k, :k]
            unexplained = covariances[k + 1] - (last * covariances[k:0:-1]).sum(axis=0)
            slopes[k + 1, k] = partial = unexplained / np.maximum(variances[k], TINY)
            slopes[k + 1, :k] = last - partial * last[::-1]
            variances[k + 1] = variances[k] * (1 - partial**2)
        bic = n * np.log(np.maximum(variances[1:], TINY)) + np.arange(lags)[:, None] * np.log(n)
        orders = np.where(varies, bic.argmin(axis=0) + 1, 0).tolist()
        return [cls(slopes[order, :order, row].copy()) for row, order in enumerate(orders)]

    def long_run_variance(self, series: Floats) -> float:
        """The long-run variance of a `series` with this dependence and a mean of zero."""
        return float(np.mean(self.innovations(series) ** 2) / (1 - self.persistence) ** 2)

    def innovations(self, series: Floats) -> Floats:
        if not len(self.coefficients):
            return series
        return np.convolve(series, np.append(1, -self.coefficients))[: len(series)]

    def contributions(self, weights: Floats, series: Floats) -> Floats:
        """Rewrite the sum ``weights @ series`` as a sum of uncorrelated terms."""
        return self.ahead(weights) * self.innovations(series)

    def ahead(self, weights: Floats) -> Floats:
        """The weight that each innovation gets, through its own row and all later ones."""
        if not len(self.coefficients):
            return weights
        from scipy.signal import lfilter

        return lfilter([1], np.append(1, -self.coefficients), weights[..., ::-1])[..., ::-1]

    @property
    def persistence(self) -> float:
        return float(self.coefficients.sum())

    def unbiased(self, rows: float, columns: float) -> Dependence:
        """Add what a fit to so many `rows` takes from the first coefficient (Kendall 1954)."""
        if not len(self.coefficients):
            return self
        bias = (min(columns, 2) + 3 * max(self.persistence, 0)) / rows
        room = max(1 - 1 / rows - self.persistence, 0)
        coefficients = self.coefficients.copy()
        coefficients[0] += min(bias, room)
        return Dependence(coefficients)
