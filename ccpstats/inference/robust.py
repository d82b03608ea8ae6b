"""Score statistics that allow for heteroskedastic (HC) and autocorrelated (HAC) noise.

Variances are sums of squared residuals of the fit without a change, which keeps short sides
from raising false alarms. For HAC, an autoregression turns the residuals into innovations
and the weights are filtered backwards to match. That autoregression is estimated around the
changes that the data show: otherwise a large change would pass for autocorrelation.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from statsmodels.tsa.stattools import acovf, levinson_durbin

from ccpstats.arrays import Floats, Ints
from ccpstats.engines.sums import running_products
from ccpstats.inference.likelihood import Likelihood
from ccpstats.inference.sample import Sample
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Interval

# A year of months and one more.
MOST_LAGS = 13
# Tuned, as is the shortest piece: a fiftieth of the sample.
MOST_CUTS = 8
NEGLIGIBLE_VARIANCE = 1e-10


@dataclass(frozen=True)
class Dependence:
    """An autoregression. Without coefficients it stands for independence."""

    coefficients: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def fit(cls, series: Floats) -> "Dependence":
        """Fit by Yule-Walker, with at least one lag and as many more as BIC allows."""
        n = len(series)
        if n < 8 or np.ptp(series) < 1e-9 * np.abs(series).max() or not series.any():
            return cls()
        lags = min(MOST_LAGS, n // 8)
        covariances = acovf(series, nlag=lags, fft=False)
        _, _, _, variances, coefficients = levinson_durbin(covariances, lags, isacov=True)
        bic = n * np.log(np.maximum(variances[1:], TINY)) + np.arange(lags) * np.log(n)
        order = int(bic.argmin()) + 1
        return cls(coefficients[1 : order + 1, order])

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

    def unbiased(self, rows: float, columns: float) -> "Dependence":
        """Add what a fit to so many `rows` takes from the first coefficient (Kendall 1954)."""
        if not len(self.coefficients):
            return self
        bias = (min(columns, 2) + 3 * max(self.persistence, 0)) / rows
        room = max(1 - 1 / rows - self.persistence, 0)
        return Dependence(
            self.coefficients + min(bias, room) * (np.arange(len(self.coefficients)) == 0)
        )


class NoiseModel:
    """The dependence in each subset's residuals, as the sample's `cov_type` sees it."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._likelihood = Likelihood(sample, noise=True)
        self._cuts = cache(self._find_cuts)

    def dependence(self, subset: int, interval: Interval) -> tuple[Dependence, Dependence]:
        """Return the dependence of the residuals, and that of their sizes."""
        if self.sample.cov_type != "HAC":
            return Dependence(), Dependence()
        inside = interval.interior(self.sample.most_columns + 3)
        pieces = interval.split(*(cut for cut in self._cuts(subset) if cut in inside))
        residuals, _ = self._standardised(subset, pieces)
        return Dependence.fit(residuals), Dependence.fit(np.minimum(np.abs(residuals), 3))

    def _standardised(self, subset: int, pieces: list[Interval]) -> tuple[Floats, float]:
        """Residuals from a fit to each piece, scaled; and the sum of their log variances."""
        parts = [self.sample.residuals(subset, piece) for piece in pieces]
        variances = np.repeat([np.mean(part**2) for part in parts], [len(p) for p in parts])
        variances = np.maximum(variances, TINY)
        return np.concatenate(parts) / np.sqrt(variances), float(np.log(variances).sum())

    def _find_cuts(self, subset: int) -> list[int]:
        """Cut the sample greedily, and keep the cuts that BIC wants beside an autoregression."""
        whole, subsets = self.sample.whole, np.array([subset])
        margin = max(len(whole) // 50, self.sample.most_columns + 5)
        penalty = (self.sample.masks[subset].sum() + 3) * np.log(len(whole))

        @cache
        def best_cut(piece: Interval) -> tuple[float, int]:
            row = self._likelihood.best_row(subsets, piece, piece.interior(margin))
            return float(self._likelihood.total(subsets, piece, np.array([row]))[0]), row

        def bic(cuts: list[int]) -> float:
            residuals, log_variances = self._standardised(subset, whole.split(*cuts))
            dependence, n = Dependence.fit(residuals), len(whole)
            left_over = max(float(np.mean(dependence.innovations(residuals) ** 2)), TINY)
            prices = penalty * len(cuts) + len(dependence.coefficients) * np.log(n)
            return log_variances + n * np.log(left_over) + prices

        path: list[list[int]] = [[]]
        while len(path) <= MOST_CUTS:
            pieces = [piece for piece in whole.split(*path[-1]) if piece.interior(margin)]
            ratio, row = max(map(best_cut, pieces), default=(0.0, 0))
            if ratio < penalty / 2:
                break
            path.append(sorted([*path[-1], row]))
        return min(path, key=bic)


def split_statistics(
    basis: Floats, residuals: Floats, offsets: Ints, dependence: Dependence
) -> tuple[Floats, Ints]:
    """Chi-squared statistics and degrees of freedom for a change in coefficients at `offsets`.

    `basis` holds the regressors as orthonormal rows.
    """
    cuts = np.concatenate([[0], offsets, [len(residuals)]])

    def left_sums(left: Floats, right: Floats) -> Floats:
        return running_products(left, right, cuts).transpose(2, 0, 1)[1:]

    residuals = residuals / max(np.sqrt(np.mean(residuals**2)), TINY)
    terms = dependence.contributions(basis, residuals)
    meat = left_sums(terms, terms)
    left = left_sums(basis, basis)[:-1]
    right = np.eye(len(basis)) - left
    variance = right @ meat[:-1] @ right + left @ (meat[-1] - meat[:-1]) @ left
    spreads, axes = np.linalg.eigh(variance)
    scores = (left_sums(residuals[None], basis)[:-1] @ axes)[:, 0]
    varies = spreads > NEGLIGIBLE_VARIANCE
    statistics = (scores**2 / np.where(varies, spreads, np.inf)).sum(axis=1)
    return statistics, varies.sum(axis=1)
