"""Products with the inverse of the noise's covariance, as a search for steps needs them."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from scipy.linalg import lapack

from ccpstats.adjust.covariance import NUMBERS_AT_ONCE, Covariance, transposed_product
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.sums import running_in_batches


class Precision:
    """It holds the whitening as a matrix, which is too large to keep with every fit.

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
        self._factor = np.zeros((d + 1, self._bands.shape[1] * bool(d)))
        self._factor[0] = 1
        for lag in range(d + 1) if d else []:
            self._factor[lag, lag:n] = covariance.factor[lag, : n - lag]

    def finish(self, whitened: Floats) -> Floats:
        """Finish multiplying `whitened` values by the inverse covariance, in their own place."""
        bands = dict(enumerate(self._bands[:, : self._n]))
        for own in (
            whitened if whitened.ndim > 1 and whitened.size > NUMBERS_AT_ONCE else [whitened]
        ):
            own[:] = transposed_product(bands, self._covariance.solve(own, "T"))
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
        before = columns.take(backs, axis=1, mode="clip") * (backs >= 0)
        after = np.empty((d + reach, *before[:, 0].shape))
        for lag in range(1, d + 1):
            after[d - lag] = whitened.take(splits - lag, axis=1, mode="clip") * (splits >= lag)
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
