"""The covariance of the noise and of a wandering trend, in time linear in the rows.

With ``F`` the autoregressive filter and ``D`` the first or second difference, ``F y = m + e`` and
``D m = w`` for independent ``e`` and ``w``. So ``D F y`` has a banded covariance ``L L'``, and
``inv(L) D F`` whitens. On evenly spaced rows this is an ARIMA(p, d, d) model; without lags, the
local level model for d = 1 and the smooth trend model for d = 2 (Harvey 1989).
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ccpstats.adjust.autoregression import Filter
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.sums import running_products

# A lower triangular matrix: for each lag, its entries by row.
Bands = dict[int, Floats]
# The variance that stands for no knowledge.
DIFFUSE = 1e12


class Covariance:
    """For rows at `ticks`, in units of the innovations' variance at a `scale` of 1.

    `ar` maps lags to coefficients. `wander` is d, and `ratio` the variance of ``w`` for one tick.
    At the `starts`, another series begins with a level of its own, of which nothing is known.
    """

    def __init__(
        self,
        ticks: Ints,
        scale: Floats,
        ar: dict[int, float],
        wander: int = 0,
        ratio: float = 0.0,
        starts: Ints | None = None,
    ) -> None:
        self.wander, self._filter, n = wander, Filter(ticks, ar), len(ticks)
        odd, self._sizes = self._filter.rows, scale.astype(float)
        self._sizes[odd] *= np.sqrt(self._filter.variances)
        if not wander:
            self.log_determinant = float(2 * np.log(self._sizes).sum())
            return
        # Each row passes a constant alike, so that a gap does not move the level.
        self._gains = np.maximum(
            (1 - self._filter.slopes.sum(axis=1)) / (1 - sum(ar.values())), 0.1
        )
        self._sizes[odd] /= self._gains
        gaps = np.ones(n)
        np.subtract(ticks[1:], ticks[:-1], out=gaps[1:])
        self._rates = 1 / gaps if wander == 2 else np.broadcast_to(1.0, n)
        banded = np.zeros((wander + 1, n))
        banded[0] = ratio * ((gaps + _delayed(gaps, 1)) / 2 if wander == 2 else gaps) * scale**2
        if starts is not None:
            banded[0, starts] = DIFFUSE * (scale.max() * (1 - sum(ar.values()))) ** 2
        difference, variances = self._difference(), self._sizes**2
        for far, outer in difference.items():
            shared = outer[far:] * variances[: n - far]
            for near in range(far + 1):
                rows = slice(near, n - far + near)
                banded[far - near, rows] += shared * difference[near][rows]
        self._factor = _cholesky(banded)
        pivots = self._factor[0] if wander == 1 else self._factor[0] / self._rates
        self.log_determinant = float(2 * (np.log(np.abs(pivots)).sum() + np.log(self._gains).sum()))

    def whiten(self, values: Floats) -> Floats:
        """Turn each row of `values` into its standardised innovations."""
        filtered = self._filter.apply(values)
        if not self.wander:
            return np.divide(filtered, self._sizes, out=filtered)
        filtered[..., self._filter.rows] /= self._gains
        changes = _differenced(filtered)
        if self.wander == 2:
            changes = _differenced(np.multiply(changes, self._rates, out=changes))
        return self._solve(changes, "N")

    def precision(self, whitened: Floats) -> Floats:
        """Finish multiplying `whitened` values by the inverse of the covariance."""
        return _apply_transpose(
            self._bands, self._solve(whitened.copy() if self.wander else whitened, "T")
        )

    def level(self, residuals: Floats) -> Floats:
        """The wandering trend's expected value, given all the `residuals`."""
        if not self.wander:
            return np.zeros(len(residuals))
        weights = self._solve(self.whiten(residuals), "T")
        noise = self._sizes**2 * _apply_transpose(self._difference(), weights)
        noise[self._filter.rows] *= self._gains
        return (self._filter.apply(residuals) - noise) / self._filter.apply(np.ones(len(noise)))

    def step_moments(self, columns: Floats, splits: Ints, whitened: Floats | None = None) -> Floats:
        """For each split, the whitened cross-products of `columns` that are zero from it on.

        Whitening looks only back. So up to the split the innovations are those of the whole
        columns, `whitened`; the next few are worked out; and the rest die away through the factor alone.
        """
        n, d = columns.shape[1], self.wander
        whitened = self.whiten(columns) if whitened is None else whitened
        moments = running_products(whitened, whitened, np.append(0, splits))[..., 1:]
        earlier = [whitened[:, splits - a] * (splits >= a) for a in range(1, d + 1)]
        reach = max(self._bands)
        remainders = []
        for offset in range(reach + d):
            rows, inside = np.minimum(splits + offset, n - 1), splits + offset < n
            value = np.zeros((len(columns), len(splits)))
            for lag, band in self._bands.items():
                if lag > offset:
                    value += columns[:, np.maximum(rows - lag, 0)] * (band[rows] * (rows >= lag))
            for a, past in enumerate(earlier, 1):
                value -= past * self._factor[a, np.maximum(rows - a, 0)]
            value *= inside
            if offset >= reach:
                remainders.append((rows, value))
            else:
                value /= self._factor[0, rows] if d else 1
                moments += value[:, None] * value
            earlier = [value * (offset < reach), *earlier][:d]
        for i, (rows, first) in enumerate(remainders):
            for j, (others, second) in enumerate(remainders):
                moments += (
                    first[:, None] * second * self._inverse[np.minimum(rows, others), abs(i - j)]
                )
        return moments

    @cached_property
    def _bands(self) -> Bands:
        """All of the whitening that comes before the factor, as one matrix."""
        bands = self._filter.bands()
        if not self.wander:
            return {lag: band / self._sizes for lag, band in bands.items()}
        for band in bands.values():
            band[self._filter.rows] /= self._gains
        return _product(self._difference(), bands)

    def _difference(self) -> Bands:
        """The matrix ``D``. A second difference is the change in the slope per tick."""
        if self.wander == 1:
            return {0: self._rates, 1: -self._rates}
        earlier = _delayed(self._rates, 1)
        return {0: self._rates, 1: -self._rates - earlier, 2: earlier}

    @cached_property
    def _inverse(self) -> Floats:
        """The band of ``inv(L L')``, by row: Takahashi's recursion, as one triangular system."""
        factor, (width, n) = self._factor.copy(), self._factor.shape
        system, target = np.zeros((width * width, n * width + width * width)), np.zeros((n, width))
        for a in range(1, width):
            factor[a, n - a :] = 0
        for offset in range(width):
            for a in range(width):
                ahead = min(a, offset) * width + abs(a - offset) - offset
                system[-1 - ahead, offset + ahead :: width][:n] += factor[a]
        target[:, 0] = 1 / factor[0]
        return lapack.dtbtrs(system[:, : n * width], target.ravel())[0].reshape(n, width)

    def _solve(self, values: Floats, transpose: str) -> Floats:
        """Overwrites `values`."""
        if not self.wander or values.size == 0:
            return values
        return lapack.dtbtrs(self._factor, values.T, "L", transpose, overwrite_b=True)[0].T


def _cholesky(banded: Floats) -> Floats:
    """LAPACK's routine for three diagonals is several times as fast as its general one."""
    if len(banded) > 2 or banded.shape[1] < 2:
        return lapack.dpbtrf(banded, lower=1)[0]
    pivots, multipliers, _ = lapack.dpttrf(banded[0], banded[1, :-1])
    factor = np.zeros(banded.shape, order="F")
    factor[0] = roots = np.sqrt(pivots)
    factor[1, :-1] = multipliers * roots[:-1]
    return factor


def _differenced(values: Floats) -> Floats:
    changes = np.empty(values.shape)
    np.subtract(values.ravel()[1:], values.ravel()[:-1], out=changes.ravel()[1:])
    changes[..., 0] = values[..., 0]
    return changes


def _delayed(values: Floats, lag: int) -> Floats:
    return np.concatenate([np.zeros(lag), values])[: len(values)] if lag else values


def _product(left: Bands, right: Bands) -> Bands:
    bands: Bands = {}
    for first, outer in left.items():
        for second, inner in right.items():
            bands[first + second] = bands.get(first + second, 0) + outer * _delayed(inner, first)
    return bands


def _apply_transpose(bands: Bands, values: Floats) -> Floats:
    result = values * bands[0]
    for lag, band in bands.items():
        if lag:
            result[..., :-lag] += band[lag:] * values[..., lag:]
    return result
