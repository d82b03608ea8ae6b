"""Normal scores: rank ``r`` of ``n`` becomes the normal quantile of ``(r - 1/2) / n``."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from ccpstats.arrays import Floats

# Residuals that agree to this many bits of the largest one are tied.
PRECISION_BITS = 38


def normal_scores(residuals: Floats) -> Floats:
    """Replace each row by the normal quantiles of its ranks; ties share their mean."""
    n = residuals.shape[1]
    # Packing the place into the low bits lets a plain sort, much the faster, stand for argsort.
    place_bits = n.bit_length()
    largest = np.maximum(residuals.max(axis=1), -residuals.min(axis=1))
    scale = 2.0 ** min(PRECISION_BITS, 61 - place_bits) / np.where(largest > 0, largest, 1)
    keys = np.empty(residuals.shape, dtype=np.int64)
    np.multiply(residuals, scale[:, None], out=keys, casting="unsafe")
    keys <<= place_bits
    keys |= np.arange(n)
    keys.sort(axis=1)
    tied = keys[:, 1:] - keys[:, :-1] < 2 << place_bits
    keys &= (1 << place_bits) - 1

    quantiles = _quantiles(n)
    scores = np.empty(residuals.shape)
    for row, order in enumerate(keys):
        scores[row][order] = quantiles
    for row in np.flatnonzero(tied.any(axis=1)).tolist():
        pairs = np.flatnonzero(tied[row])
        ranks = np.union1d(pairs, pairs + 1)
        group = np.cumsum(~np.isin(ranks - 1, pairs)) - 1
        means = np.bincount(group, quantiles[ranks]) / np.bincount(group)
        scores[row][keys[row, ranks]] = means[group] if len(ranks) < n or group[-1] else 0
    return scores


@lru_cache(maxsize=4)
def _quantiles(n: int) -> Floats:
    lower = ndtri((np.arange(n // 2) + 0.5) / n)
    return np.concatenate([lower, np.zeros(n % 2), -lower[::-1]])
