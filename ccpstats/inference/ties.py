"""Responses that take one value again and again, as sparse counts and rare events do.

Tied values have residuals that differ only by the fit, so their ranks would follow the
covariates, and any trend among those would look like a change. So they are ranked under a
smoothed distribution, in which close residuals get close scores.
"""

from math import ceil

import numpy as np
from scipy import special

from ccpstats import tuning
from ccpstats.arrays import Floats

QUANTILES = 32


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
