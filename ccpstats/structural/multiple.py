"""Bai and Perron's tests for the number of breaks, and the rules that choose that number.

References
----------
Bai and Perron (1998), for the tests.
Andrews (1991), for the kernel and its bandwidth.
Andrews and Monahan (1992), for the prewhitening.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ccpstats.arrays import Bools, Floats
from ccpstats.engines import ENGINES
from ccpstats.engines.algebra import orthonormal
from ccpstats.formula import Design
from ccpstats.inference import Sample
from ccpstats.inference.tails import TINY, sidak
from ccpstats.intervals import Interval
from ccpstats.progress import Progress
from ccpstats.structural import distributions
from ccpstats.structural.dating import Dating, Regression, date_breaks, date_partial, lwz
from ccpstats.structural.distributions import sup_f_pvalue, sup_f_quantile
from ccpstats.threads import one_blas_thread

# Andrews and Monahan (1992) keep the prewhitening this far from a unit root.
LARGEST_ROOT = 0.97
# As in their tables.
MOST_TESTED, MOST_IN_MAXIMA = 9, 5
LEVEL = 0.05
SELECTIONS = ("BIC", "LWZ", "sequential")


def score_variance(scores: Floats, cov_type: str) -> Floats:
    """The variance of the sum of the columns of `scores`.

    For HAC, a VAR(1) prewhitens them, and the quadratic spectral kernel takes the bandwidth of
    Andrews (1991).
    """
    size, n = scores.shape
    if cov_type != "HAC" or n < 2 * size + 3:
        return scores @ scores.T * n / max(n - size, 1)
    slopes = np.linalg.lstsq(scores[:, :-1].T, scores[:, 1:].T, rcond=None)[0].T
    slopes *= LARGEST_ROOT / max(np.abs(np.linalg.eigvals(slopes)).max(), LARGEST_ROOT)
    white = scores[:, 1:] - slopes @ scores[:, :-1]
    colour = np.linalg.inv(np.eye(size) - slopes)
    return n * colour @ (white @ _smoothed(white).T / (n - 1 - size)) @ colour.T


def _smoothed(series: Floats) -> Floats:
    from scipy.signal import fftconvolve

    now, before, n = series[:, 1:], series[:, :-1], series.shape[1]
    slopes = (now * before).sum(axis=1) / ((before**2).sum(axis=1) + TINY)
    slopes = slopes.clip(-LARGEST_ROOT, LARGEST_ROOT)
    weights = np.mean((now - slopes[:, None] * before) ** 2, axis=1) ** 2 / (1 - slopes) ** 4
    curvature = (4 * slopes**2 / (1 - slopes) ** 4) @ weights / (weights.sum() + TINY)
    angles = 1.2 * np.pi * np.arange(1, n) / max(1.3221 * (curvature * n) ** 0.2, 1e-6)
    kernel = 3 * (np.sin(angles) / angles - np.cos(angles)) / angles**2
    return fftconvolve(series, np.concatenate([kernel[::-1], [1], kernel])[None], "same", axes=1)


class BreakTests:
    """The tests of one regression, whose regimes have at least `min_size` dates."""

    def __init__(self, regression: Regression, min_size: int, cov_type: str) -> None:
        self.regression, self.min_size, self.cov_type = regression, min_size, cov_type
        self.q, self.trim = regression.basis()[1], min_size / (len(regression.edges) - 1)
        self._next_break = cache(self._best_in)

    def table(self, partitions: list[list[int]]) -> dict[str, tuple[float, float]]:
        """Each test's statistic and p-value, given the best `partitions` from no break on."""
        partitions = partitions[1 : MOST_TESTED + 1]
        sups = np.array(
            [f_statistic(self.regression, partition, self.cov_type) for partition in partitions]
        )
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
        critical = [distributions.critical_value("supF", k + 1, q, trim) for k in range(1, most)]
        with one_blas_thread():
            weights = np.append(1, sup_f_quantile(LEVEL, max(q, 1), trim) / np.array(critical))
        weighted = (weights * sups).max(), distributions.weighted_pvalue(sups, q, trim)
        return {"UDmax": plain, "WDmax": weighted}

    def _one_more(self, points: list[int]) -> tuple[float, int]:
        return max(map(self._next_break, self.regression.whole.split(*points)))

    def _best_in(self, regime: Interval) -> tuple[float, int]:
        """The statistic and row of the best break in this regime alone; 0 if it has no room."""
        in_regime = self.regression.on(regime)
        if not len(splits := in_regime.splits(self.min_size)):
            return 0.0, 0
        split = int(splits[in_regime.gains(splits)[0].argmax()])
        return f_statistic(in_regime, [split], self.cov_type), regime.start + split

    def _pvalue(self, test: str, statistic: float, breaks: int) -> float:
        if breaks == 1:
            return self._next_pvalue(statistic, 0)
        return distributions.pvalue(test, statistic, breaks, self.q, self.trim)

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
            of_regime = slice(number * q, (number + 1) * q)
            meat[of_regime, of_regime] = score_variance(
                (columns[of_regime] * residuals)[:, regime.rows], cov_type
            )
    bread = np.linalg.pinv(columns @ columns.T, rcond=1e-13, hermitian=True)
    steps = bread[q:size] - bread[: size - q]
    changes = steps @ (columns @ regression.response)
    return float(changes @ np.linalg.pinv(steps @ meat @ steps.T, hermitian=True) @ changes)


@dataclass(frozen=True)
class BreakSettings:
    """`min_size` is in dates, and `fixed` masks the columns whose coefficients never change."""

    min_size: int
    fixed: Bools
    select: str = "BIC"
    breaks: int | None = None
    max_breaks: int | None = None
    exact: bool = False
    cov_type: str = "nonrobust"
    engine: str = "moments"
    progress: bool | None = False

    def dating(self, design: Design) -> Dating:
        regression = Regression.of(design, self.fixed)
        if self.fixed.any():
            breaking = replace(design, exog=design.exog[:, ~self.fixed])
            free = (
                self._date(design) if self.min_size >= design.dates_for(design.ncoef + 1) else None
            )
            dating = date_partial(
                regression, lambda y: self._date(replace(breaking, response=y)), free, self.breaks
            )
        else:
            dating = self._date(design)
        if self.breaks is not None or self.select == "BIC":
            return dating
        if self.select == "LWZ":
            return replace(
                dating, chosen=int(lwz(dating.rss, design.nobs, regression.basis()[1]).argmin())
            )
        points = BreakTests(regression, self.min_size, self.cov_type).sequential(
            len(dating.rss) - 1
        )
        return replace(dating, chosen=len(points), one_at_a_time=points)

    def _date(self, design: Design) -> Dating:
        sample = Sample(
            design.full_regression(), ENGINES[self.engine], progress=Progress(self.progress)
        )
        return date_breaks(sample, self.min_size, self.exact, self.breaks, self.max_breaks)
