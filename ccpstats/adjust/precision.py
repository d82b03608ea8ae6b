"""Products with the inverse of the noise's covariance, as a search for steps needs them."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ccpstats.adjust.covariance import NUMBERS_AT_ONCE, Covariance, transposed_product
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.sums import running_products


class Precision:
    """It holds the whitening as a matrix, which is too large to keep with every fit."""

    def __init__(self, covariance: Covariance) -> None:
        self._covariance, bands = covariance, covariance.bands()
        self._bands = np.zeros((max(bands) + 1, len(bands[0])))
        for lag in list(bands):
            self._bands[lag] = bands.pop(lag)

    def finish(self, whitened: Floats) -> Floats:
        """Finish multiplying `whitened` values by the inverse covariance, in their own place."""
        for own in (
            whitened if whitened.ndim > 1 and whitened.size > NUMBERS_AT_ONCE else [whitened]
        ):
            own[:] = transposed_product(
                dict(enumerate(self._bands)), self._covariance.solve(own, "T")
            )
        return whitened

    def step_moments(self, columns: Floats, splits: Ints, whitened: Floats | None = None) -> Floats:
        """For each split, the whitened cross-products of `columns` that are zero from it on.

        Whitening looks only back. So up to the split the innovations are those of the whole
        columns, `whitened`; the next few are worked out; and the rest die away through the factor.
        """
        n, d = columns.shape[1], self._covariance.wander
        whitened = self._covariance.whiten(columns) if whitened is None else whitened
        moments = running_products(whitened, whitened, np.append(0, splits))[..., 1:]
        earlier = [whitened[:, splits - a] * (splits >= a) for a in range(1, d + 1)]
        reach, remainders = len(self._bands) - 1, []
        # Row split + offset looks back to the row `back` before the split at the lag offset + back.
        backs = np.arange(1, reach + 1)[:, None]
        before = columns[:, np.maximum(splits - backs, 0)] * (splits >= backs)
        for offset in range(reach + d):
            rows, inside = np.minimum(splits + offset, n - 1), splits + offset < n
            taps = self._bands[offset + 1 :, rows]
            value = np.einsum("cbs,bs->cs", before[:, : len(taps)], taps)
            for a, past in enumerate(earlier, 1):
                value -= past * self._covariance.factor[a, np.maximum(rows - a, 0)]
            value *= inside
            if offset >= reach:
                remainders.append((rows, value))
            else:
                value /= self._covariance.factor[0, rows] if d else 1
                moments += value[:, None] * value
            earlier = [value * (offset < reach), *earlier][:d]
        for i, (rows, left) in enumerate(remainders):
            for j, (others, right) in enumerate(remainders):
                moments += (
                    left[:, None] * right * self._inverse[np.minimum(rows, others), abs(i - j)]
                )
        return moments

    @cached_property
    def _inverse(self) -> Floats:
        """The band of ``inv(L L')``, by row: Takahashi's recursion, as one triangular system."""
        factor, (width, n) = self._covariance.factor.copy(), self._covariance.factor.shape
        system, target = np.zeros((width * width, n * width + width * width)), np.zeros((n, width))
        for a in range(1, width):
            factor[a, n - a :] = 0
        for offset in range(width):
            for a in range(width):
                ahead = min(a, offset) * width + abs(a - offset) - offset
                system[-1 - ahead, offset + ahead :: width][:n] += factor[a]
        target[:, 0] = 1 / factor[0]
        return lapack.dtbtrs(system[:, : n * width], target.ravel())[0].reshape(n, width)
