"""The profile likelihood of a shift after each new row, under a noise that is held fixed.

It equals that of profile.py on the rows so far. Recursive residuals (Brown, Durbin and Evans 1975)
turn it into running sums, so that a block of rows costs about as much as one fit.
"""

import numpy as np
from scipy import linalg

from ccpstats.adjust.fit import whitener
from ccpstats.arrays import Floats
from ccpstats.engines.batches import quadratic_forms

# The precision of a standardised column's coefficient before any row has shown it.
RIDGE = 1e-8


class Recursion:
    """A `response` regressed on `columns`, both whitened, and carried on from the row `first`."""

    def __init__(self, columns: Floats, response: Floats, first: int, floor: float) -> None:
        earlier, later = slice(first), slice(first, None)
        gram = columns[:, earlier] @ columns[:, earlier].T
        ridge = RIDGE * np.trace(gram) / max(len(gram), 1) * np.eye(len(gram))
        self._basis, self._first = whitener(gram + ridge)[0] @ columns, first
        # The root of the covariance of the later rows' prediction errors.
        stacked = np.vstack([np.eye(len(response) - first), self._basis[:, later]])
        self._root = np.linalg.qr(stacked, mode="r")
        self.errors = response - (self._basis[:, earlier] @ response[earlier]) @ self._basis
        self.errors[later] = self._recursive(self.errors[later])
        counts = np.arange(first, len(response))[:, None] + 1
        self._rss = np.cumsum(self.errors**2)[later, None] + counts * floor
        self._least, self._df = counts * floor, np.maximum(counts - len(columns), 1)

    def ratios(self, paths: Floats) -> Floats:
        """By later row and by change, the likelihood ratio for the change's `paths`.

        They come by change, by column and by row, and are zero before the rows that they cover.
        """
        skipped, first = len(self.errors) - paths.shape[-1], self._first
        earlier, later = np.split(paths, [first - skipped], axis=-1)
        slopes = earlier @ self._basis[:, skipped:first].T
        later = self._recursive(later - slopes @ self._basis[:, first:])
        scores = np.cumsum(later * self.errors[first:], axis=-1)
        scores += earlier @ self.errors[skipped:first, None]
        variances = np.cumsum(later[:, :, None] * later[:, None], axis=-1)
        variances += (earlier @ earlier.swapaxes(1, 2) - slopes @ slopes.swapaxes(1, 2))[..., None]
        by_row = np.moveaxis(variances, -1, 0), np.moveaxis(scores, -1, 0)
        left = self._rss - quadratic_forms(*by_row, floor=1e-6)[0]
        return self._df * np.log(self._rss / np.maximum(left, self._least + 1e-13 * self._rss))

    def _recursive(self, values: Floats) -> Floats:
        flat = linalg.solve_triangular(self._root, values.reshape(-1, len(self._root)).T, "T")
        return np.asarray(flat.T.reshape(values.shape))
