"""Bai and Perron's (1998) tests for the number of breaks, and their sequential choice of it."""

from functools import cache

import numpy as np

from ccpstats.arrays import Floats
from ccpstats.engines.basis import orthonormal
from ccpstats.inference.tails import TINY, sidak
from ccpstats.intervals import Interval
from ccpstats.structural import quantiles
from ccpstats.structural.covariance import score_variance
from ccpstats.structural.distributions import sup_f_pvalue, sup_f_quantile
from ccpstats.structural.regression import Regression
from ccpstats.threads import one_blas_thread

# As in their tables.
MOST_TESTED, MOST_IN_MAXIMA = 9, 5
LEVEL = 0.05


class BreakTests:
    """The tests of one regression, whose regimes have at least `min_size` dates."""

    def __init__(self, regression: Regression, min_size: int, cov_type: str) -> None:
        self.regression, self.min_size, self.cov_type = regression, min_size, cov_type
        self.q, self.trim = regression.basis()[1], min_size / (len(regression.edges) - 1)
        self._next_break = cache(self._best_in)

    def table(self, partitions: list[list[int]]) -> dict[str, tuple[float, float]]:
        """Each test's statistic and p-value, given the best `partitions` from no break on."""
        partitions = partitions[1 : MOST_TESTED + 1]
        sups = np.array([f_statistic(self.regression, own, self.cov_type) for own in partitions])
        tests = {f"supF({k})": (sup, self._pvalue("supF", sup, k)) for k, sup in enumerate(sups, 1)}
        if len(sups):
            tests |= self._maxima(sups[:MOST_IN_MAXIMA])
        for count, points in enumerate(partitions[:-1], 1):
            statistic, _ = self._one_more(points)
            tests[f"supF({count + 1}|{count})"] = statistic, self._next_pvalue(statistic, count)
        return tests

    def sequential(self, most: int) -> list[int]:
        """Add one break at a time, for as long as the test asks for another."""
        points: list[int] = []
        while len(points) < most:
            statistic, row = self._one_more(points)
            if self._next_pvalue(statistic, len(points)) > LEVEL:
                break
            points = sorted([*points, row])
        return points

    def _maxima(self, sups: Floats) -> dict[str, tuple[float, float]]:
        """UDmax, and WDmax with the weights of the 5% level."""
        most, q, trim = len(sups), self.q, self.trim
        plain = sups.max(), self._pvalue("UDmax", sups.max(), most)
        if most == 1:
            return {"UDmax": plain, "WDmax": plain}
        critical = [quantiles.critical_value("supF", k + 1, q, trim) for k in range(1, most)]
        with one_blas_thread():
            weights = np.append(1, sup_f_quantile(LEVEL, max(q, 1), trim) / np.array(critical))
        weighted = (weights * sups).max(), quantiles.weighted_pvalue(sups, q, trim)
        return {"UDmax": plain, "WDmax": weighted}

    def _one_more(self, points: list[int]) -> tuple[float, int]:
        return max(map(self._next_break, self.regression.whole.split(*points)))

    def _best_in(self, regime: Interval) -> tuple[float, int]:
        """The statistic and row of the best break in this regime alone; 0 if it has no room."""
        own = self.regression.on(regime)
        if not len(splits := own.splits(self.min_size)):
            return 0.0, 0
        split = int(splits[own.gains(splits)[0].argmax()])
        return f_statistic(own, [split], self.cov_type), regime.start + split

    def _pvalue(self, test: str, statistic: float, breaks: int) -> float:
        if breaks == 1:
            return self._next_pvalue(statistic, 0)
        return quantiles.pvalue(test, statistic, breaks, self.q, self.trim)

    def _next_pvalue(self, statistic: float, breaks: int) -> float:
        """The regimes are independent, so this is the largest of so many supF(1)."""
        with one_blas_thread():
            single = sup_f_pvalue(statistic, max(self.q, 1), self.trim) if statistic else 1.0
        return float(np.exp(sidak(np.log(max(single, TINY)), breaks + 1)))


def f_statistic(regression: Regression, points: list[int], cov_type: str) -> float:
    """The Wald statistic for no change at `points`, per break and not per coefficient."""
    n, (basis, q) = len(regression.response), regression.basis()
    df, pooled = n - len(basis) - q * len(points), regression.rss([])
    if df <= 0 or pooled <= 1e-26 * np.sum(regression.response**2):
        return 0.0
    residuals = regression.fit(points)[0]
    rss = max(float(residuals @ residuals), 1e-30 * pooled)
    wald = n * max(pooled - rss, 0) / rss
    if cov_type != "nonrobust" and rss > 1e-24 * pooled:
        wald = _robust_wald(regression, points, residuals, cov_type)
    return float(wald * df / (n * len(points)))


def _robust_wald(
    regression: Regression, points: list[int], residuals: Floats, cov_type: str
) -> float:
    """Each regime has its own covariance, unless fixed coefficients tie them together."""
    regimes, breaking = regression.whole.split(*points), orthonormal(regression.breaking)[0]
    q, size = len(breaking), len(breaking) * len(regimes)
    columns = np.zeros((size, len(residuals)))
    for number, regime in enumerate(regimes):
        columns[number * q : (number + 1) * q, regime.rows] = breaking[:, regime.rows]
    # Orthonormal columns keep units and origins from swaying the bandwidth.
    columns = np.vstack([columns, regression.basis()[0][q:]])
    if len(regression.fixed):
        meat = score_variance(columns * residuals, cov_type)
    else:
        meat = np.zeros((size, size))
        for number, regime in enumerate(regimes):
            own = slice(number * q, (number + 1) * q)
            meat[own, own] = score_variance((columns[own] * residuals)[:, regime.rows], cov_type)
    bread = np.linalg.pinv(columns @ columns.T, rcond=1e-13, hermitian=True)
    steps = bread[q:size] - bread[: size - q]
    changes = steps @ (columns @ regression.response)
    return float(changes @ np.linalg.pinv(steps @ meat @ steps.T, hermitian=True) @ changes)
