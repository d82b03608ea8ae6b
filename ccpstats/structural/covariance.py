"""The covariance of coefficients as Bai and Perron estimate it."""

import numpy as np

from ccpstats.arrays import Floats
from ccpstats.inference.tails import TINY

# Andrews and Monahan (1992) keep the prewhitening this far from a unit root.
LARGEST_ROOT = 0.97


def score_variance(scores: Floats, cov_type: str) -> Floats:
    """The variance of the sum of the columns of `scores`.

    For HAC, a VAR(1) prewhitens them, and the quadratic spectral kernel takes the bandwidth of
    Andrews (1991).
    """
    size, n = scores.shape
    if cov_type != "HAC" or n < 2 * size + 3:
        return scores @ scores.T * n / max(n - size, 1)
    slopes = np.linalg.lstsq(scores[:, :-1].T, scores[:, 1:].T, rcond=None)[0].T
    slopes *= LARGEST_ROOT / max(np.abs(np.linalg.eigvals(slopes)).max(), LARGEST_ROOT)
    white = scores[:, 1:] - slopes @ scores[:, :-1]
    colour = np.linalg.inv(np.eye(size) - slopes)
    return n * colour @ (white @ _smoothed(white).T / (n - 1 - size)) @ colour.T


def _smoothed(series: Floats) -> Floats:
    from scipy.signal import fftconvolve

    now, before, n = series[:, 1:], series[:, :-1], series.shape[1]
    slopes = (now * before).sum(axis=1) / ((before**2).sum(axis=1) + TINY)
    slopes = slopes.clip(-LARGEST_ROOT, LARGEST_ROOT)
    weights = np.mean((now - slopes[:, None] * before) ** 2, axis=1) ** 2 / (1 - slopes) ** 4
    curvature = (4 * slopes**2 / (1 - slopes) ** 4) @ weights / (weights.sum() + TINY)
    angles = 1.2 * np.pi * np.arange(1, n) / max(1.3221 * (curvature * n) ** 0.2, 1e-6)
    kernel = 3 * (np.sin(angles) / angles - np.cos(angles)) / angles**2
    return fftconvolve(series, np.concatenate([kernel[::-1], [1], kernel])[None], "same", axes=1)
