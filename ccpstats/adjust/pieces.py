"""Weighted least squares with its own coefficients in each piece."""

import numpy as np

from ccpstats.arrays import Floats
from ccpstats.intervals import Interval

# Directions with less than this share of the largest variance count as collinear.
COLLINEAR = 1e-11


class PiecewiseFit:
    """Projects on `columns` (given as rows, and well conditioned) under `weights`."""

    def __init__(self, columns: Floats, weights: Floats, pieces: list[Interval]) -> None:
        self.pieces, self.weights, self.columns = pieces, weights, columns
        self.lengths = np.array([len(piece) for piece in pieces])
        weighted = columns * weights
        grams = np.array([weighted[:, p.rows] @ weighted[:, p.rows].T for p in pieces])
        spreads, axes = np.linalg.eigh(grams)
        counts = spreads > COLLINEAR * spreads.max(axis=1, keepdims=True, initial=0)
        self.ranks = counts.sum(axis=1)
        self._whiteners = axes / np.sqrt(np.where(counts, spreads, np.inf))[:, None]
        self.basis = self.whitened(weighted)

    def whitened(self, columns: Floats) -> Floats:
        """Express `columns` in the coordinates that make the weighted ones orthonormal."""
        pairs = zip(self._whiteners, self.pieces, strict=True)
        return np.hstack([whitener.T @ columns[:, piece.rows] for whitener, piece in pairs])

    def predict(self, response: Floats, columns: Floats) -> Floats:
        """Fit `response`, and apply each piece's coefficients to `columns`."""
        weighted, fitted = response * self.weights, np.empty(len(response))
        for whitener, piece in zip(self._whiteners, self.pieces, strict=True):
            slopes = whitener @ (self.basis[:, piece.rows] @ weighted[piece.rows])
            fitted[piece.rows] = slopes @ columns[:, piece.rows]
        return fitted

    def clear(self, weighted: Floats) -> Floats:
        """Take the columns out of each row of `weighted`, in place."""
        for piece in self.pieces:
            basis, part = self.basis[:, piece.rows], weighted[:, piece.rows]
            part -= (part @ basis.T) @ basis
        return weighted

    def totals(self, values: np.ndarray) -> Floats:
        """The sum of `values` in each piece."""
        return np.add.reduceat(values, [piece.start for piece in self.pieces], axis=-1, dtype=float)

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Spread one value for each piece over its rows."""
        return np.repeat(values, self.lengths, axis=-1)
