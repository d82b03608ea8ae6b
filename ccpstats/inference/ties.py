"""Responses that take one value again and again, as sparse counts and rare events do.

Tied values have residuals that differ only by the fit, so their ranks would follow the
covariates, and any trend among those would look like a change. A little fixed noise breaks
the ties instead.
"""

from functools import lru_cache

import numpy as np

from ccpstats.arrays import Floats

# Tuned: ties matter once the commonest value has this share of the rows, and the noise that
# breaks them has this many residual deviations for each unit of that share.
FEWEST_TIES, JITTER = 0.15, 0.5


def tie_share(response: Floats) -> float:
    """The share of the commonest value, or 0 if it is too small to matter."""
    count = np.unique(response, return_counts=True)[1].max()
    return float(count / len(response)) if count >= max(FEWEST_TIES * len(response), 8) else 0.0


def variance_floor(ties: float) -> float:
    """The share of the pooled variance that a run of tied values is taken to have."""
    return (JITTER * ties) ** 2 + 1e-20


def untied(residuals: Floats, ties: float, start: int, n: int) -> Floats:
    """Add the noise to each row of `residuals`, which begin at row `start` of `n`."""
    if not ties:
        return residuals
    noise = _noise(n)[start : start + residuals.shape[1]]
    return residuals + JITTER * ties * residuals.std(axis=1, keepdims=True) * noise


@lru_cache(maxsize=1)
def _noise(n: int) -> Floats:
    # RandomState's stream is frozen, so an answer never depends on numpy's version.
    return np.random.RandomState(n).standard_normal(n)
