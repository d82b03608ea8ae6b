"""The covariance of the noise and of a wandering trend, in time linear in the rows.

With ``F`` the autoregressive filter and ``D`` the first or second difference, ``F y = m + e`` and
``D m = w`` for independent ``e`` and ``w``. So ``D F y`` has a banded covariance ``L L'``, and
``inv(L) D F`` whitens. On evenly spaced rows this is an ARIMA(p, d, d) model; without lags, the
local level model for d = 1 and the smooth trend model for d = 2.

References
----------
Harvey (1989), for the local level and the smooth trend.
Vecchia (1988), for the filter after a gap.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ccpstats.arrays import Floats, Ints
from ccpstats.engines.algebra import running_in_batches
from ccpstats.model.spectra import walk_spectrum

# Rows further apart than this many steps count as this far apart.
FURTHEST = 5000
# A lower triangular matrix: for each lag, its entries by row.
Bands = dict[int, Floats]
# The variance that stands for no knowledge.
DIFFUSE = 1e12
# Tuned for speed: the size of a block, and its least length.
NUMBERS_AT_ONCE, FEWEST_ROWS = 2**16, 2048


class Filter:
    """For rows at `ticks`; `ar` maps lags to coefficients.

    At the start and after a gap, a row is regressed on the same earlier rows, with the
    covariances that their distances in time imply (Vecchia 1988). That is exact for an AR(1).
    These odd `rows` have `slopes` of their own, and `variances` after the filter other than 1.
    """

    def __init__(self, ticks: Ints, ar: dict[int, float]) -> None:
        self.ar, self.n, self.lags = ar, len(ticks), np.array(sorted(ar), dtype=int)
        self.rows, self.variances = self.lags[:0], np.zeros(0)
        self.slopes: Floats = np.zeros((0, 0))
        self.reach = max(ar, default=0)
        if not ar:
            return
        lags, most = self.lags, self.reach
        self.rows = rows = odd_rows(ticks, most)
        exists, self._earlier = rows[:, None] >= lags, np.maximum(rows[:, None] - lags, 0)
        distances = np.minimum(ticks[rows, None] - ticks[self._earlier], FURTHEST + lags)
        covariances = _autocovariances(ar, max(distances.max(), most))
        among = covariances[np.abs(distances[:, :, None] - distances[:, None])]
        among = np.where(exists[:, :, None] & exists[:, None], among, np.eye(len(lags)))
        cross = np.where(exists, covariances[distances], 0)
        self.slopes = np.linalg.solve(among, cross[..., None])[..., 0]
        self.variances = covariances[0] - (self.slopes * cross).sum(axis=1)

    def apply(self, values: Floats, first: int = 0) -> Floats:
        """Filter each row of `values` into a new array.

        If they begin at a later row than the `first` of all, the result holds only from `reach` on.
        """
        result = np.array(values, dtype=float, order="C")
        if not (self.ar and result.size):
            return result
        # End to end, one series runs into the first rows of the next; those are odd anyway.
        before, after = values.ravel(), result.ravel()
        for lag, slope in self.ar.items():
            if lag < values.shape[-1]:
                blas.daxpy(before[:-lag], after[lag:], a=-slope)
        odd = self.odd_within(first, first + values.shape[-1])
        if len(rows := self.rows[odd] - first):
            earlier = values.take(self._earlier[odd] - first, axis=-1)
            past = np.einsum("...ij,ij->...i", earlier, self.slopes[odd])
            result[..., rows] = values[..., rows] - past
        return result

    def odd_within(self, first: int, stop: int) -> slice:
        """The places of the odd rows that can be filtered from the rows `first` to `stop` alone."""
        if stop - first == self.n:
            return slice(None)
        return slice(*self.rows.searchsorted([first + (self.reach if first > 0 else 0), stop]))

    def bands(self) -> dict[int, Floats]:
        """The filter as a matrix: for each lag, the entries by row."""
        bands: dict[int, Floats] = {0: np.ones(self.n)}
        for lag, slopes in zip(self.lags.tolist(), self.slopes.T, strict=True):
            bands[lag] = np.full(self.n, -self.ar[lag])
            bands[lag][self.rows] = -slopes
        return bands


def odd_rows(ticks: Ints, lag: int) -> Ints:
    """The rows that lack any of the last `lag` ticks."""
    after_gaps = lag + np.flatnonzero(ticks[lag:] - ticks[:-lag] > lag)
    return np.concatenate([np.arange(min(lag, len(ticks))), after_gaps])


def polynomial(ar: dict[int, float]) -> Floats:
    """The filter's coefficients, by lag."""
    taps = np.zeros(max(ar, default=0) + 1)
    taps[0], taps[list(ar)] = 1, [-slope for slope in ar.values()]
    return taps


def _autocovariances(ar: dict[int, float], last: int) -> Floats:
    """Solve Yule and Walker's equations, and carry on by the recursion up to lag `last`."""
    from scipy.signal import lfilter

    taps = polynomial(ar)
    system, places = np.zeros((len(taps), len(taps))), np.arange(len(taps))
    np.add.at(system, (places[:, None], np.abs(places[:, None] - places)), taps)
    first = np.linalg.solve(system, places == 0)
    if last < len(first):
        return first
    return lfilter(np.convolve(first, taps)[: len(taps)], taps, np.arange(last + 1) == 0)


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
        """The noise's spectrum where the rows are evenly spaced and the scale is 1."""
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
        """Whiten `values` that cover only the last rows, and are zero in all earlier ones."""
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
        wanted, filtered = slice(rows.start - first, None), self._filter.apply(values, first)
        if not self.wander:
            return np.divide(filtered[..., wanted], self._sizes[rows], out=filtered[..., wanted])
        odd = self._filter.odd_within(first, rows.stop)
        filtered[..., self._filter.rows[odd] - first] /= self._gains[odd]
        changes = _differenced(filtered)
        if self.wander == 2:
            changes = _differenced(
                np.multiply(changes, self._rates[first : rows.stop], out=changes)
            )
        changes = changes[..., wanted]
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
    """The spectrum of the noise that a `Covariance` with these parts whitens."""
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
    """A banded matrix as LAPACK stores it: by lag, and then by column."""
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


class Precision:
    """Products with the inverse covariance. Its matrix is too large to keep with every fit.

    That matrix and the factor are stored by lag and row, with room for rows past the last.
    """

    def __init__(self, covariance: Covariance) -> None:
        self._covariance, d = covariance, covariance.wander
        # First, so that its scratch arrays are gone before the bands are made.
        self._inverse = _inverse_band(covariance.factor) if d else np.zeros((0, 0))
        bands = covariance.bands()
        self._n, self.reach = (n := len(bands[0])), max(bands)
        self._bands = np.zeros((self.reach + 1, n + self.reach + d + 1))
        for lag in list(bands):
            self._bands[lag, :n] = bands.pop(lag)
        self._factor = np.zeros((d + 1, self._bands.shape[1] if d else 0))
        self._factor[0] = 1
        for lag in range(d + 1) if d else []:
            self._factor[lag, lag:n] = covariance.factor[lag, : n - lag]

    def finish(self, whitened: Floats) -> Floats:
        """Finish multiplying `whitened` values by the inverse covariance, in their own place."""
        bands = dict(enumerate(self._bands[:, : self._n]))
        is_large = whitened.ndim > 1 and whitened.size > NUMBERS_AT_ONCE
        for series in whitened if is_large else [whitened]:
            series[:] = transposed_product(bands, self._covariance.solve(series, "T"))
        return whitened

    def step_moments(
        self, columns: Floats, batches: Sequence[Ints], whitened: Floats
    ) -> Iterator[Floats]:
        """For each split in some `batches`, the cross-products of `columns` that are 0 from it on.

        They are those of the innovations, and whitening looks only back. So up to the split the
        innovations are those of the whole columns, `whitened`.
        """
        running = running_in_batches(whitened, whitened, batches)
        for splits, moments in zip(batches, running, strict=True):
            if self.reach:
                moments += self._after_splits(columns, splits, whitened)
            yield moments

    def _after_splits(self, columns: Floats, splits: Ints, whitened: Floats) -> Floats:
        """The next few innovations are worked out, and the rest die away through the factor."""
        d, reach = self._covariance.wander, self.reach
        # Row split + offset looks back to the row `back` before the split at the lag offset + back.
        backs = splits - np.arange(1, reach + 1)[:, None]
        before = np.where(backs >= 0, columns.take(backs, axis=1, mode="clip"), 0)
        after = np.empty((d + reach, *before[:, 0].shape))
        for lag in range(1, d + 1):
            earlier = whitened.take(splits - lag, axis=1, mode="clip")
            after[d - lag] = np.where(splits >= lag, earlier, 0)
        for offset, value in enumerate(after[d:]):
            taps = self._bands[offset + 1 :].take(rows := splits + offset, axis=1)
            np.einsum("cbs,bs->cs", before[:, : len(taps)], taps, out=value)
            if d:
                factor = self._factor.take(rows, axis=1)
                for lag in range(1, d + 1):
                    value -= after[d + offset - lag] * factor[lag]
                value /= factor[0]
        moments: Floats = np.einsum("ocs,oks->cks", after[d:], after[d:])
        for left, right in self.dying_away(after[reach:], splits + reach):
            moments += left[:, None] * right
        return moments

    def dying_away(self, last: Floats, rows: Ints | int) -> list[tuple[Floats, Floats]]:
        """Pairs whose products sum to those of the innovations from `rows` on.

        The values have no more part in those, which follow from the `last` d innovations alone.
        """
        d = self._covariance.wander
        carried = [
            sum(last[i - lag] * self._factor[lag, rows + i] for lag in range(i + 1, d + 1))
            for i in range(d)
        ]
        return [
            (left, right * self._inverse[np.minimum(rows + min(i, j), self._n - 1), abs(i - j)])
            for (i, left), (j, right) in product(enumerate(np.array(carried)), repeat=2)
        ]


def _inverse_band(factor: Floats) -> Floats:
    """The band of ``inv(L L')``, by row: Takahashi's recursion, as one triangular system."""
    factor, (width, n) = factor.copy(), factor.shape
    system, target = np.zeros((width * width, n * width + width * width)), np.zeros((n, width))
    for a in range(1, width):
        factor[a, n - a :] = 0
    for offset in range(width):
        for a in range(width):
            ahead = min(a, offset) * width + abs(a - offset) - offset
            system[-1 - ahead, offset + ahead :: width][:n] += factor[a]
    target[:, 0] = 1 / factor[0]
    return lapack.dtbtrs(system[:, : n * width], target.ravel())[0].reshape(n, width)
