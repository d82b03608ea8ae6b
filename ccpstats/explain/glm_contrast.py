"""One GLM before and after a known date. Each side is linearised, and the two then contrasted."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats.arrays import Floats
from ccpstats.engines.families import LOWEST, Family
from ccpstats.engines.glm import OffsetWeights, fit_pieces
from ccpstats.explain.contrast import Contrast
from ccpstats.intervals import Interval

# A side with a Pearson variance below this is separated, or all zeros, and has no coefficients.
DEGENERATE = 1e-3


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
        # Where a side has no variation, one event more or less is the doubt.
        std_err = max(std_err, self._is_degenerate / total, 1e-12)
        pvalue = float(2 * special.stdtr(self._linear.df, -abs(after - before) / std_err))

        def excess(shift: float) -> float:
            return float(shares @ self._means(self._old[late] + shift)) - after

        low, high = 2 * LOWEST, -2 * LOWEST
        shift = (
            low if excess(low) >= 0 else high if excess(high) <= 0 else brentq(excess, low, high)
        )
        return RatioEstimate(before, after, std_err, pvalue, float(np.exp(shift)) * (after > 0))

    def coefficient(self, column: int) -> RatioEstimate | None:
        found = None if self._is_degenerate else self._linear.coefficient(column)
        return found and RatioEstimate(*found, float(np.exp(min(found.after - found.before, 700))))

    def _means(self, predictor: Floats) -> Floats:
        return self.family.mean(self.family.bounded(predictor))
