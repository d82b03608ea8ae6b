"""Rows too far out to belong to any regime."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from ccpstats.adjust.mean import Residuals
from ccpstats.adjust.model import Model
from ccpstats.arrays import Bools, Floats

# All tuned. A wild value lies this many times further out than nine in ten of its column,
# and than most of this many neighbours on each side.
WILD, NEIGHBOURS = 12, 7
# An outlier's residual is at least this many deviations, and as rare as this in the sample.
FAR, LEVEL = 5.0, 0.005
# Sizes are measured at this quantile, so that skewed noise keeps its tail.
QUANTILE = 0.8


def tame(variables: Floats) -> tuple[Floats, Bools]:
    """Replace wild values, such as a stray 9999, by their neighbours' median; and mask their rows.

    They would bend any fit so far that their residuals need not stand out.
    """
    tamed, wild = variables.copy(), np.zeros(variables.shape[1], dtype=bool)
    if len(wild) <= 2 * NEIGHBOURS:
        return tamed, wild
    for values in tamed:
        distances = np.abs(values - np.median(values))
        apart = distances[distances > 0]
        if len(apart) == 0:
            continue
        usual = np.partition(apart, place := int(0.9 * (len(apart) - 1)))[place]
        if len(rows := np.flatnonzero(distances > WILD * usual)):
            starts = np.clip(rows - NEIGHBOURS, 0, len(values) - 2 * NEIGHBOURS - 1)
            windows = sliding_window_view(values, 2 * NEIGHBOURS + 1)[starts]
            middles = np.median(windows, axis=1)
            local = np.median(np.abs(windows - middles[:, None]), axis=1)
            alone = np.abs(values[rows] - middles) > WILD * np.maximum(2 * local, usual / 2)
            values[rows[alone]], wild[rows[alone]] = middles[alone], True
    return tamed, wild


def far_out(residuals: Residuals, model: Model) -> Bools:
    """The rows whose studentised residuals are too large for their piece."""
    fit = residuals.fit
    coordinates = fit.whitened(fit.columns) / model.scale
    leverage = np.einsum("ij,ij->j", coordinates, coordinates)
    variance = np.where(fit.weights > 0, np.maximum(1 - leverage, 1e-6), 1 + leverage)
    sizes = np.abs(residuals.innovations) / (model.scale * np.sqrt(variance))
    far = np.zeros(len(sizes), dtype=bool)
    for piece, rank in zip(fit.pieces, fit.ranks, strict=True):
        seen = sizes[piece.rows][residuals.used[piece.rows]]
        if len(seen) > rank + 4:
            usual = np.partition(seen, place := int(QUANTILE * len(seen)))[place]
            # A quantile is about half as efficient as the standard deviation.
            limit = max(FAR, -special.stdtrit((len(seen) - rank) / 2, LEVEL / 2 / len(sizes)))
            far[piece.rows] = sizes[piece.rows] > limit * usual / special.ndtri(0.5 + QUANTILE / 2)
    far[: model.reach[-1]] = False
    # A row that merely looks back to an outlier is not one itself.
    for row in np.flatnonzero(far) if len(model.reach) > 1 else []:
        far[row] = not far[row - np.array(model.reach[1:])].any()
    return far
