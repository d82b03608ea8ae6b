"""The filter that turns an autoregression in elapsed time into its innovations."""

import numpy as np
from scipy.linalg import blas

from ccpstats.arrays import Floats, Ints

# Rows further apart than this many steps count as this far apart.
FURTHEST = 5000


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
        cross = covariances[distances] * exists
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
        """Those of the odd rows that can be filtered from these rows alone."""
        if stop - first == self.n:
            return slice(None)
        return slice(*self.rows.searchsorted([first + self.reach * (first > 0), stop]))

    def bands(self) -> dict[int, Floats]:
        """Its matrix: for each lag, the entries by row."""
        bands: dict[int, Floats] = {0: np.ones(self.n)}
        for lag, own in zip(self.lags.tolist(), self.slopes.T, strict=True):
            bands[lag] = np.full(self.n, -self.ar[lag])
            bands[lag][self.rows] = -own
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
