"""The covariance of the noise and of a wandering trend, in time linear in the rows.

With ``F`` the autoregressive filter and ``D`` the first or second difference, ``F y = m + e`` and
``D m = w`` for independent ``e`` and ``w``. So ``D F y`` has a banded covariance ``L L'``, and
``inv(L) D F`` whitens. On evenly spaced rows this is an ARIMA(p, d, d) model; without lags, the
local level model for d = 1 and the smooth trend model for d = 2 (Harvey 1989).
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ccpstats.arrays import Floats, Ints
from ccpstats.engines.sums import running_products

# A lower triangular matrix: for each lag, its entries by row.
Bands = dict[int, Floats]
# Rows further apart than this many steps count as this far apart.
FURTHEST = 5000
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
        self.wander, n = wander, len(ticks)
        self._bands: Bands
        self._filter, variances = _autoregression(ticks, ar)
        if not wander:
            self._bands = {
                k: band / (scale * np.sqrt(variances)) for k, band in self._filter.items()
            }
            self.log_determinant = float(-2 * np.log(self._bands[0]).sum())
            return
        # Each row passes a constant alike, so that a gap does not move the level.
        gains = np.maximum(sum(self._filter.values()) / (1 - sum(ar.values())), 0.1)
        self._filter = {lag: band / gains for lag, band in self._filter.items()}
        self._variances = variances * (scale / gains) ** 2
        gaps = np.diff(ticks, prepend=ticks[0] - 1.0)
        self._difference: Bands = {0: np.ones(n), 1: -np.ones(n)}
        if wander == 2:
            self._difference = _product(self._difference, {0: 1 / gaps, 1: -1 / gaps})
            gaps = (gaps + _delayed(gaps, 1)) / 2
        self._bands = _product(self._difference, self._filter)
        banded = np.zeros((wander + 1, n))
        banded[0] = ratio * gaps * scale**2
        if starts is not None:
            banded[0, starts] = DIFFUSE * (scale.max() * (1 - sum(ar.values()))) ** 2
        for far, outer in self._difference.items():
            for near in range(far + 1):
                shared = outer * _delayed(self._variances, far)
                shared *= _delayed(self._difference[near], far - near)
                banded[far - near, : n - far + near] += shared[far - near :]
        self._factor = lapack.dpbtrf(banded, lower=1)[0]
        self.log_determinant = float(2 * np.log(np.abs(self._factor[0] / self._bands[0])).sum())

    def whiten(self, values: Floats) -> Floats:
        """Turn each row of `values` into its standardised innovations."""
        return self._solve(_apply(self._bands, values), "N")

    def precision(self, whitened: Floats) -> Floats:
        """Finish multiplying `whitened` values by the inverse of the covariance."""
        return _apply_transpose(self._bands, self._solve(whitened, "T"))

    def level(self, residuals: Floats) -> Floats:
        """The wandering trend's expected value, given all the `residuals`."""
        if not self.wander:
            return np.zeros(len(residuals))
        weights = self._solve(self.whiten(residuals), "T")
        noise = self._variances * _apply_transpose(self._difference, weights)
        return (_apply(self._filter, residuals) - noise) / sum(self._filter.values())

    def step_moments(self, columns: Floats, splits: Ints) -> Floats:
        """For each split, the whitened cross-products of `columns` that are zero from it on.

        Whitening looks only back. So up to the split the innovations are those of the whole
        columns; the next few are worked out; and the rest die away through the factor alone.
        """
        n, d, whitened = columns.shape[1], self.wander, self.whiten(columns)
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
        if not self.wander or values.size == 0:
            return values
        return lapack.dtbtrs(self._factor, values.T, uplo="L", trans=transpose)[0].T


def _autoregression(ticks: Ints, ar: dict[int, float]) -> tuple[Bands, Floats]:
    """The filter, and each row's variance after it.

    At the start and after a gap, a row is regressed on the same earlier rows, with the
    covariances that their distances in time imply (Vecchia 1988). That is exact for an AR(1).
    """
    n, lags = len(ticks), np.array(sorted(ar), dtype=int)
    bands, variances = {0: np.ones(n)} | {k: np.full(n, -ar[k]) for k in lags.tolist()}, np.ones(n)
    if not ar:
        return bands, variances
    most = lags[-1]
    rows = np.append(
        np.arange(min(most, n)), most + np.flatnonzero(ticks[most:] - ticks[:-most] > most)
    )
    exists = rows[:, None] >= lags
    distances = (ticks[rows, None] - ticks[np.maximum(rows[:, None] - lags, 0)]).clip(
        max=FURTHEST + lags
    )
    covariances = _autocovariances(ar, max(distances.max(), most))
    among = covariances[np.abs(distances[:, :, None] - distances[:, None])]
    among = np.where(exists[:, :, None] & exists[:, None], among, np.eye(len(lags)))
    cross = covariances[distances] * exists
    slopes = np.linalg.solve(among, cross[..., None])[..., 0]
    variances[rows] = covariances[0] - (slopes * cross).sum(axis=1)
    for lag, own in zip(lags.tolist(), slopes.T, strict=True):
        bands[lag][rows] = -own
    return bands, variances


def _autocovariances(ar: dict[int, float], last: int) -> Floats:
    """Solve Yule and Walker's equations, and carry on by the recursion up to lag `last`."""
    from scipy.signal import lfilter

    taps = polynomial(ar)
    system, places = np.eye(len(taps)), np.arange(len(taps))
    for lag, slope in ar.items():
        system[places, np.abs(places - lag)] -= slope
    first = np.linalg.solve(system, places == 0)
    return lfilter(np.convolve(first, taps)[: len(taps)], taps, np.arange(last + 1) == 0)


def polynomial(ar: dict[int, float]) -> Floats:
    """The filter's coefficients, by lag."""
    taps = np.zeros(max(ar, default=0) + 1)
    taps[0], taps[list(ar)] = 1, [-slope for slope in ar.values()]
    return taps


def _delayed(values: Floats, lag: int) -> Floats:
    return np.concatenate([np.zeros(lag), values])[: len(values)] if lag else values


def _product(left: Bands, right: Bands) -> Bands:
    bands: Bands = {}
    for first, outer in left.items():
        for second, inner in right.items():
            bands[first + second] = bands.get(first + second, 0) + outer * _delayed(inner, first)
    return bands


def _apply(bands: Bands, values: Floats) -> Floats:
    result = values * bands[0]
    for lag, band in bands.items():
        if lag:
            result[..., lag:] += band[lag:] * values[..., :-lag]
    return result


def _apply_transpose(bands: Bands, values: Floats) -> Floats:
    result = values * bands[0]
    for lag, band in bands.items():
        if lag:
            result[..., :-lag] += band[lag:] * values[..., lag:]
    return result
