"""Turning a fitted spectrum into the banded filter of covariance.py, which serves gaps and weights.

That filter's spectrum is ``(1 + ratio * walk ** wander) / abs(F) ** 2``. The first factor is set to
take over where the wandering components do, and the autoregression ``F`` fits the rest.
"""

import numpy as np
from scipy.linalg import lapack

from ccpstats import tuning
from ccpstats.adjust.spectra import Spectra, walk_spectrum
from ccpstats.arrays import Floats

# Floats cannot tell a stiffer trend from a line, and a looser level is a plain random walk.
LEAST_RATIO, MOST_RATIO = 1e-10, 100.0
# The filter may reach back one row beyond a season, within these limits.
FEWEST_LAGS, MOST_LAGS = 8, 25


def wandering_for(spectra: Spectra, variances: Floats) -> tuple[int, float]:
    """The `wander` and `ratio` of a filter, for noise with these components' `variances`."""
    if not variances[spectra.wander].any():
        return 0, 0.0
    parts = variances[:, None] * spectra.values
    total = parts.sum(axis=0)
    wander = 2 if parts[-1, 2] > total[2] / 2 else 1
    slow = parts[-1] if wander == 2 else parts[spectra.wander].sum(axis=0)
    # The band in which the wandering gives way to the rest.
    band = int(np.argmax(slow < total / 2)) if (slow < total / 2).any() else len(total) - 1
    odds = slow[band] / max(total[band] - slow[band], 1e-9 * total[band])
    ratio = odds / walk_spectrum(spectra.frequencies[band]) ** wander
    return wander, float(np.clip(ratio, LEAST_RATIO, MOST_RATIO))


def autoregression_for(
    spectra: Spectra, variances: Floats, wander: int, ratio: float, period: float, tolerance: float
) -> dict[int, float]:
    """The coefficients by lag, from Yule and Walker's equations.

    The order is the least beyond which all further lags would lower the deviance by less than
    the `tolerance`.
    """
    rows, edges = int(spectra.edges[-1]), spectra.edges
    most = min(max(round(period) + 1, FEWEST_LAGS), MOST_LAGS, rows // tuning.ROWS_PER_PARAMETER)
    rest = variances @ spectra.values / (1 + ratio * walk_spectrum(spectra.frequencies) ** wander)
    limits = np.pi * np.append(np.maximum(edges[:-1] - 0.5, 0), rows) / rows
    lags = np.arange(max(most, 1) + 1)
    covariances = np.diff(limits * np.sinc(np.outer(lags, limits) / np.pi)) @ rest
    covariances[0] *= 1 + 1e-9
    factor = np.linalg.cholesky(covariances[np.abs(lags - lags[:, None])])
    errors = factor.diagonal() ** 2
    if not (order := int(np.argmax(rows * np.log(errors / errors[-1]) < tolerance))):
        return {}
    slopes = lapack.dpotrs(factor[:order, :order], covariances[1 : order + 1], lower=1)[0]
    return dict(enumerate(slopes.tolist(), 1))
