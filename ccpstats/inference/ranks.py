"""Normal scores: rank ``r`` of ``n`` becomes the normal quantile of ``(r - 1/2) / n``.

Some responses take one value again and again, as sparse counts and rare events do. Tied values have
residuals that differ only by the fit, so their ranks would follow the covariates, and any trend
among those would look like a change. So they are ranked under a smoothed distribution, in which
close residuals get close scores.

References
----------
Hájek and Šidák (1967), for tests on normal scores.
"""

from functools import lru_cache
from math import ceil

import numpy as np
from scipy import special
from scipy.special import ndtri

from ccpstats import tuning
from ccpstats.arrays import Floats

# Residuals that agree to this many bits of the largest one are tied.
PRECISION_BITS = 38
QUANTILES = 32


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


def tie_share(response: Floats) -> float:
    """The share of the commonest value, or 0 if it is too small to matter."""
    ordered, least = np.sort(response), ceil(max(tuning.FEWEST_TIES * len(response), 8))
    if len(ordered) < least or not (ordered[least - 1 :] == ordered[: 1 - least]).any():
        return 0.0
    return float(np.unique(ordered, return_counts=True)[1].max() / len(response))


def variance_floor(ties: float) -> float:
    """The share of the pooled variance that a run of tied values is taken to have."""
    return (tuning.BANDWIDTH * ties) ** 2 + 1e-20


def smoothed_scores(residuals: Floats, ties: float) -> Floats:
    """Normal scores of each row of `residuals`, under a kernel estimate of its distribution."""
    widths = tuning.BANDWIDTH * ties * residuals.std(axis=1, keepdims=True) + 1e-300
    knots = np.quantile(residuals, (np.arange(QUANTILES) + 0.5) / QUANTILES, axis=1)
    shares = sum(special.ndtr((residuals - knot[:, None]) / widths) for knot in knots)
    return special.ndtri((shares + 0.25) / (QUANTILES + 0.5))
