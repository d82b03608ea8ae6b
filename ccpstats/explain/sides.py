"""One regression or GLM before and after a known date, and how the two sides differ.

Each estimate is a weighted sum ``w @ y``, so one rule gives every standard error. Its variance is
``sum((v * e) ** 2)``, where ``e`` are the innovations of the residuals' autoregression and ``v`` is
``w`` filtered backwards to match. Unless it is robust, each side's ``e`` take their common size.

References
----------
Chow (1960), for the predictive comparison.
White (1980), for the sandwich.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import blas

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats
from ccpstats.engines.algebra import orthonormal
from ccpstats.engines.glm import LOWEST, Family, OffsetWeights, fit_pieces
from ccpstats.inference.dependence import Dependence
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Interval, rows_to_compare
from ccpstats.quantities import Quantity

# Directions with less than this share of a column's length on a side cannot be estimated there.
COLLINEAR = 1e-9
# A side with a Pearson variance below this is separated, or all zeros, and has no coefficients.
DEGENERATE = 1e-3


class Estimate(NamedTuple):
    """A quantity on each side, and the standard error and p-value of the difference."""

    before: float
    after: float
    std_err: float
    pvalue: float


class Contrast:
    """Fits `response` on `columns` (given as rows) before and from row `split`.

    The noise may differ in size between the sides; with `robust`, from row to row too; and with
    `dependent`, it may be autocorrelated. Rows are divided by the `scale` of their noise.
    """

    def __init__(
        self,
        response: Floats,
        columns: Floats,
        split: int,
        *,
        robust: bool,
        dependent: bool,
        scale: Floats | float = 1.0,
    ) -> None:
        self._roots = np.ones(len(response)) / scale
        response, columns = response * self._roots, columns * self._roots
        self.response, self.columns, self.robust = response, columns, robust
        self.sides = slice(split), slice(split, None)
        self.late = np.arange(len(response)) >= split
        self._fits = [_Side(columns[:, side], response[side]) for side in self.sides]
        self.residuals = np.concatenate([fit.residuals for fit in self._fits])
        # As in Chow's predictive test, a side too short to show its noise takes the other's.
        is_long = [fit.df >= rows_to_compare(0) for fit in self._fits]
        self._noise_from = [0, 1] if is_long[0] == is_long[1] else [is_long.index(True)] * 2
        self.df = max(min(self._fits[side].df for side in self._noise_from), 1)
        self.dependent = dependent
        self._noise = self._dependence(
            self.residuals, columns=sum(fit.rank for fit in self._fits) / 2
        )

    def quantities(
        self, variable: str, names: Sequence[str], scale: Floats | float = 1.0
    ) -> list[Quantity]:
        """The level, the coefficients of these `names` that can be estimated, and the noise."""
        estimates: list[tuple[str, Estimate | None]] = [("level", self.level())]
        estimates += [(name, self.coefficient(place)) for place, name in enumerate(names)]
        estimates.append(("noise", self.noise(scale)))
        return [Quantity(variable, name, *found) for name, found in estimates if found]

    def log_pvalue(self) -> float:
        """Test the level, the coefficients and the noise, by Bonferroni's rule."""
        pvalues = self.level().pvalue, self.joint_pvalue(), self.noise().pvalue
        return float(np.log(min(pvalues) * len(pvalues) + TINY))

    def level(self) -> Estimate:
        """The later rows' mean under the earlier coefficients, and as it is."""
        late, old = self.sides[1], self._fits[0]
        shares = self._roots[late] / np.sum(self._roots[late] ** 2)
        return self._estimate(self.columns[:, late] @ shares @ old.solver, shares)

    def std_err(self, gradient: Floats, late: Floats) -> float:
        """The standard error of ``late @ y[later] - gradient @ coefficients[earlier]``."""
        return self._estimate(gradient @ self._fits[0].solver, late).std_err

    def old_equation(self) -> Floats:
        """What the earlier side's fit predicts for every row."""
        return (self._fits[0].solver @ self.response[self.sides[0]]) @ self.columns / self._roots

    def coefficient(self, column: int) -> Estimate | None:
        """A `column`'s coefficient on each side; None if either side cannot estimate it."""
        if not self._estimable[column]:
            return None
        return self._estimate(*(fit.solver[column] for fit in self._fits))

    def joint_pvalue(self) -> float:
        """Test that no coefficient differs."""
        weights: Floats = np.hstack([-self._fits[0].solver, self._fits[1].solver])[self._estimable]
        weights = orthonormal(weights)[0]
        if len(weights) == 0:
            return 1.0
        # A sandwich in many directions at once would be too noisy on a short side.
        terms = self._terms(weights, robust=self.robust and self.df > 10 * len(weights))
        gaps = weights @ self.response
        wald = gaps @ np.linalg.solve(terms @ terms.T + self._floor * np.eye(len(gaps)), gaps)
        return float(special.fdtrc(len(gaps), self.df, wald / len(gaps)))

    def noise(self, scale: Floats | float = 1.0) -> Estimate:
        """The standard deviations at a `scale` of 1, compared by mean absolute residuals."""
        sizes = np.abs(self.residuals) * self._by_row([fit.inflation for fit in self._fits]) / scale
        deviations = [float(np.sqrt(np.mean(sizes[side] ** 2))) for side in self.sides]
        means = [max(sizes[side].mean(), np.sqrt(self._floor)) for side in self.sides]
        ratios = np.minimum(sizes / self._by_row(means), tuning.CLIP)
        ratios -= self._by_row([ratios[side].mean() for side in self.sides])
        spread = self._dependence(ratios, columns=1).long_run_variance(ratios)
        relative = max(spread, 1e-3) / np.maximum([fit.df for fit in self._fits], 1)
        statistic = np.log(means[1] / means[0]) / np.sqrt(relative.sum())
        std_err = float(np.sqrt(np.square(deviations) @ relative))
        return Estimate(deviations[0], deviations[1], std_err, self._pvalue(statistic))

    @property
    def _estimable(self) -> Bools:
        return self._fits[0].estimable & self._fits[1].estimable

    @property
    def _floor(self) -> float:
        """A variance that rounding alone could give."""
        return 1e-24 * float(np.mean(self.response**2)) + TINY

    def _estimate(self, early: Floats, late: Floats) -> Estimate:
        before = float(early @ self.response[self.sides[0]])
        after = float(late @ self.response[self.sides[1]])
        weights = np.append(-early, late)
        terms = self._terms(weights, self.robust)
        std_err = float(np.sqrt(terms @ terms + self._floor * (weights @ weights)))
        return Estimate(before, after, std_err, self._pvalue((after - before) / max(std_err, TINY)))

    def _terms(self, weights: Floats, robust: bool) -> Floats:
        """Terms whose squares sum to the variance of ``weights @ noise``."""
        scaled = self.residuals * self._by_row([fit.inflation for fit in self._fits])
        innovations = self._noise.innovations(scaled)
        sizes = [np.sqrt(np.mean(innovations[self.sides[side]] ** 2)) for side in self._noise_from]
        is_robust = robust & (self._by_row(self._noise_from) == self.late)
        return self._noise.ahead(weights) * np.where(is_robust, innovations, self._by_row(sizes))

    def _dependence(self, series: Floats, columns: float) -> Dependence:
        if not self.dependent:
            return Dependence()
        sizes = [np.sqrt(np.mean(series[side] ** 2)) + TINY for side in self.sides]
        return Dependence.fit(series / self._by_row(sizes)).unbiased(len(series) / 2, columns)

    def _by_row(self, values: Sequence[float]) -> Floats:
        return np.where(self.late, values[1], values[0])

    def _pvalue(self, statistic: float) -> float:
        # Autocorrelated rows tell less about the variance too.
        df = max(self.df * min(1 - self._noise.persistence, 1), min(self.df, 4))
        return float(2 * special.stdtr(df, -abs(statistic)))


class _Side:
    """Least squares on one side. `solver` turns the response into the coefficients."""

    def __init__(self, columns: Floats, response: Floats) -> None:
        basis, needed = orthonormal(columns)
        self.rank, self.df = len(basis), len(response) - len(basis)
        self.solver = np.zeros(columns.shape)
        if len(needed):
            self.solver[needed] = blas.dtrsm(1, basis @ columns[needed].T, basis.T, 1, 0, 1).T
        self._columns, self._is_needed = columns, np.bincount(needed, minlength=len(columns)) > 0
        self.residuals = response - (basis @ response) @ basis
        self.inflation = float(np.sqrt(len(response) / max(self.df, 1)))

    @cached_property
    def estimable(self) -> Bools:
        """A coefficient means something only if no column left out stands in for its own."""
        lengths, is_needed = np.linalg.norm(self._columns, axis=1), self._is_needed
        stand_ins = np.abs(self.solver @ self._columns[~is_needed].T) * lengths[:, None]
        return np.asarray(is_needed & (stand_ins <= COLLINEAR * lengths[~is_needed]).all(axis=1))


class RatioEstimate(NamedTuple):
    """An `Estimate`, with the ratio of the odds or rates after to those before."""

    before: float
    after: float
    std_err: float
    pvalue: float
    ratio: float


class GLMContrast:
    """Standard errors are sandwiches, so they allow for any dispersion."""

    def __init__(
        self,
        family: Family,
        response: Floats,
        columns: Floats,
        known: OffsetWeights,
        split: int,
        *,
        dependent: bool,
    ) -> None:
        self.family, self.response, self.columns = family, response, columns
        sides = Interval(0, len(response)).split(split)
        self._glm = glm = fit_pieces(family, response, columns, known, sides)
        offset, self._weights = known
        working = glm.working(offset) * glm.roots
        self._linear = Contrast(
            working, columns * glm.roots, split, robust=True, dependent=dependent
        )
        self._is_degenerate = any(np.mean(glm.residuals[s.rows] ** 2) < DEGENERATE for s in sides)
        self._late = sides[1].rows
        self._old = self._linear.old_equation() / glm.roots + offset
        self.expected = self._means(self._old)

    def level(self) -> RatioEstimate:
        """The ratio is the shift in the old equation that would make its mean the new one."""
        from scipy.optimize import brentq

        late, expected = self._late, self.expected[self._late]
        total = self._weights[late].sum()
        shares = self._weights[late] / total
        before, after = float(shares @ expected), float(shares @ self.response[late])
        gradient = self.columns[:, late] @ (shares * self.family.variance(expected))
        std_err = self._linear.std_err(gradient, self._glm.roots[late] / total)
        # Where a side has no variation, the standard error is that of one event more or less.
        std_err = max(std_err, 1 / total if self._is_degenerate else 0, 1e-12)
        pvalue = float(2 * special.stdtr(self._linear.df, -abs(after - before) / std_err))

        def excess(shift: float) -> float:
            return float(shares @ self._means(self._old[late] + shift)) - after

        low, high = 2 * LOWEST, -2 * LOWEST
        shift = (
            low if excess(low) >= 0 else high if excess(high) <= 0 else brentq(excess, low, high)
        )
        return RatioEstimate(
            before, after, std_err, pvalue, float(np.exp(shift)) if after > 0 else 0.0
        )

    def coefficient(self, column: int) -> RatioEstimate | None:
        found = None if self._is_degenerate else self._linear.coefficient(column)
        return found and RatioEstimate(*found, float(np.exp(min(found.after - found.before, 700))))

    def _means(self, predictor: Floats) -> Floats:
        return self.family.mean(self.family.bounded(predictor))
