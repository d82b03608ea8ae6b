"""The covariance of the noise and of a wandering trend, in time linear in the rows.

With ``F`` the autoregressive filter and ``D`` the first or second difference, ``F y = m + e`` and
``D m = w`` for independent ``e`` and ``w``. So ``D F y`` has a banded covariance ``L L'``, and
``inv(L) D F`` whitens. On evenly spaced rows this is an ARIMA(p, d, d) model; without lags, the
local level model for d = 1 and the smooth trend model for d = 2 (Harvey 1989).
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ccpstats.adjust.autoregression import Filter, polynomial
from ccpstats.adjust.spectra import walk_spectrum
from ccpstats.arrays import Floats, Ints

# A lower triangular matrix: for each lag, its entries by row.
Bands = dict[int, Floats]
# The variance that stands for no knowledge.
DIFFUSE = 1e12
# Tuned for speed: the size of a block, and its least length.
NUMBERS_AT_ONCE, FEWEST_ROWS = 2**16, 2048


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
        self.wander, self.ratio, self._filter, n = wander, ratio, Filter(ticks, ar), len(ticks)
        odd, self._sizes = self._filter.rows, scale.astype(float, copy=bool(ar))
        if ar:
            self._sizes[odd] *= np.sqrt(self._filter.variances)
        if not wander:
            self.log_determinant = float(2 * np.log(self._sizes).sum())
            return
        # Each row passes a constant alike, so that a gap does not move the level.
        self._gains = np.maximum(
            (1 - self._filter.slopes.sum(axis=1)) / (1 - sum(ar.values())), 0.1
        )
        if ar:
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
        self.factor = _cholesky(banded)
        pivots = self.factor[0] if wander == 1 else self.factor[0] / self._rates
        self.log_determinant = float(2 * (np.log(np.abs(pivots)).sum() + np.log(self._gains).sum()))

    def spectrum(self, frequencies: Floats) -> Floats:
        """That of the noise where the rows are evenly spaced and the scale is 1."""
        return filter_spectrum(self._filter.ar, self.wander, self.ratio, frequencies)

    def whiten(self, values: Floats) -> Floats:
        """Turn each row of `values` into its standardised innovations."""
        if values.size <= NUMBERS_AT_ONCE:
            return self.whiten_rows(values, slice(0, values.shape[-1]), values)
        whitened = np.empty(values.shape)
        count = values.size // values.shape[-1]
        for rows, block in self.blocks(lambda rows: values[..., rows], count):
            whitened[..., rows] = block
        return whitened

    def whiten_last(self, values: Floats) -> Floats:
        """The same for `values` of the last rows only, which are zero in all earlier ones."""
        start = len(self._sizes) - values.shape[-1]
        zeros = np.zeros((len(values), min(self._filter.reach + self.wander, start)))
        return self.whiten_rows(np.hstack([zeros, values]), slice(start, len(self._sizes)), zeros)

    def blocks(self, read: Callable[[slice], Floats], count: int) -> Iterator[tuple[slice, Floats]]:
        """Whiten `count` series a stretch of rows at a time, so that they stay in the cache."""
        n = len(self._sizes)
        block: Floats = np.zeros(0)
        pieces = max(n // max(NUMBERS_AT_ONCE // max(count, 1), FEWEST_ROWS), 1)
        for start, stop in pairwise(n * number // pieces for number in range(pieces + 1)):
            values = read(slice(max(start - self._filter.reach - self.wander, 0), stop))
            block = self.whiten_rows(values, rows := slice(start, stop), block)
            yield rows, block

    def whiten_rows(self, values: Floats, rows: slice, earlier: Floats) -> Floats:
        """The innovations in `rows`, which come after the `earlier` ones.

        The `values` end with the `rows`, and begin as far back as those look.
        """
        first = rows.stop - values.shape[-1]
        own, filtered = slice(rows.start - first, None), self._filter.apply(values, first)
        if not self.wander:
            return np.divide(filtered[..., own], self._sizes[rows], out=filtered[..., own])
        odd = self._filter.odd_within(first, rows.stop)
        filtered[..., self._filter.rows[odd] - first] /= self._gains[odd]
        changes = _differenced(filtered)
        if self.wander == 2:
            changes = _differenced(
                np.multiply(changes, self._rates[first : rows.stop], out=changes)
            )
        changes = changes[..., own]
        for lag in range(1, self.wander + 1) if rows.start else []:
            changes[..., :lag] -= (
                self.factor[lag, rows.start - lag : rows.start] * earlier[..., -lag:]
            )
        return self.solve(changes, "N", rows)

    def level(self, residuals: Floats) -> Floats:
        """The wandering trend's expected value, given all the `residuals`."""
        if not self.wander:
            return np.zeros(len(residuals))
        weights = self.solve(self.whiten(residuals), "T")
        noise = self._sizes**2 * transposed_product(self._difference(), weights)
        noise[self._filter.rows] *= self._gains
        return residuals - lapack.dtbtrs(_packed(self._filter.bands()), noise, "L")[0]

    def colouring(self, first: int) -> "Colouring":
        """What undoes the whitening of the rows from `first` on, given the earlier ones."""
        factor = self.factor if self.wander else np.ones((1, len(self._sizes)))
        return Colouring(_packed(self.bands())[:, first:], factor[:, first:])

    def bands(self) -> Bands:
        """All of the whitening that comes before the factor, as one matrix."""
        bands = self._filter.bands()
        if not self.wander:
            return {lag: np.divide(band, self._sizes, out=band) for lag, band in bands.items()}
        for band in bands.values():
            band[self._filter.rows] /= self._gains
        return _product(self._difference(), bands)

    def _difference(self) -> Bands:
        """The matrix ``D``. A second difference is the change in the slope per tick."""
        if self.wander == 1:
            return {0: self._rates, 1: -self._rates}
        earlier = _delayed(self._rates, 1)
        return {0: self._rates, 1: -self._rates - earlier, 2: earlier}

    def solve(self, values: Floats, transpose: str, rows: slice = slice(None)) -> Floats:
        """Divide by the `factor` or its transpose. The `values` may be overwritten."""
        if not self.wander or values.size == 0:
            return values
        return lapack.dtbtrs(self.factor[:, rows], values.T, "L", transpose, overwrite_b=True)[0].T


def filter_spectrum(ar: dict[int, float], wander: int, ratio: float, frequencies: Floats) -> Floats:
    """That of the noise which a `Covariance` with these parts whitens."""
    spectrum = 1 + ratio * walk_spectrum(frequencies) ** wander if wander else 1 + ratio
    if not ar:
        return np.full(len(frequencies), spectrum)
    response = np.polyval(polynomial(ar)[::-1], np.exp(1j * frequencies))
    return np.asarray(spectrum / (response.real**2 + response.imag**2))


class Colouring(NamedTuple):
    """The matrix ``inv(B) L``, which turns innovations into noise. Both are in LAPACK's form."""

    bands: Floats
    factor: Floats

    def times(self, innovations: Floats) -> Floats:
        """Colour each row of `innovations`."""
        changes = np.zeros(innovations.shape)
        for lag, band in enumerate(self.factor[: innovations.shape[1]]):
            changes[:, lag:] += (band * innovations)[:, : len(band) - lag]
        return lapack.dtbtrs(self.bands, changes.T, "L")[0].T

    def loadings(self, weights: Floats) -> Floats:
        """For each row of `weights` on the first rows' noise, the weights on their innovations."""
        rows = weights.shape[1]
        changes = lapack.dtbtrs(self.bands[:, :rows], weights.T, "L", "T")[0].T
        loadings = np.zeros(weights.shape)
        for lag, band in enumerate(self.factor[:rows, :rows]):
            loadings[:, : rows - lag] += band[: rows - lag] * changes[:, lag:]
        return loadings


def _packed(bands: Bands) -> Floats:
    """The same matrix as LAPACK stores it: by lag, and then by column."""
    packed = np.zeros((max(bands) + 1, n := len(bands[0])), order="F")
    for lag, band in bands.items():
        packed[lag, : max(n - lag, 0)] = band[lag:]
    return packed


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
    """The `right` one is used up, so that a long series holds only one of them."""
    bands: Bands = {}
    for second in list(right):
        inner = right.pop(second)
        for first, outer in left.items():
            bands[first + second] = bands.get(first + second, 0) + outer * _delayed(inner, first)
    return bands


def transposed_product(bands: Bands, values: Floats) -> Floats:
    """Multiply each row of `values` by the transpose of the matrix."""
    result = values * bands[0]
    for lag, band in bands.items():
        if lag:
            result[..., :-lag] += band[lag:] * values[..., lag:]
    return result
