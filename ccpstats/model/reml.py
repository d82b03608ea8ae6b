"""Restricted maximum likelihood (REML) for the variances of the noise's components.

With ``f`` the noise's spectrum, ``X`` the columns that are integrated out and ``rss`` the
residuals' sum of squares under the weights ``1 / f``::

    deviance = sum(log f) + log det(X' diag(1 / f) X) + (n - rank X) log(rss)

The columns of changes are fitted but not integrated out, so that the deviances of models with and
without them can be compared. A line's slope is random, with a variance of its own. The data enter
only through their cross-products in each band of frequencies, and many regressions are fitted at
once.

References
----------
Patterson and Thompson (1971), for the restricted likelihood.
Zhou and others (2019), for the multiplicative updates.
"""

from typing import NamedTuple

import numpy as np

from ccpstats.arrays import Bools, Floats, Ints

# The regression is solved so often, and between those the variances are updated so often.
ROUNDS, UPDATES = 4, 7
# What the updates leave undone costs deviance in proportion to the rows, and falls about with the
# square of the rounds. So the rounds grow with the root of the rows, from this many on.
ROWS_FOR_ROUNDS = 6400
# A column counts if this share of its squared length is left by those before it.
COLLINEAR = 1e-9
# Below this share of what the data can tell of it, a slope's variance is as good as none.
LEAST_SLOPE_VARIANCE = 1e-3


class Bands(NamedTuple):
    """The cross-`products` in each band: of the columns, then of a line, then of the response.

    A band has `counts` degrees of freedom. `changes` masks the columns that are not integrated out.
    The variance is at least `floor`, which may differ by band.
    """

    products: Floats
    counts: Floats
    changes: Bools
    floor: float | Floats = 0.0


class Estimates(NamedTuple):
    """For each regression: its deviance, its components' variances, and its changes' rank.

    `lines` are the squared t statistics of the line's slope.
    """

    deviances: Floats
    variances: Floats
    ranks: Ints
    lines: Floats


def fit_variances(
    bands: Bands, spectra: Floats, used: Bools, alive: Bools, priors: Floats | None = None
) -> Estimates:
    """Fit one regression for each row of `used`, a mask of the columns and the line.

    Its noise has the components, rows of `spectra`, that the same row of `alive` marks. With
    `priors`, the estimates minimise ``deviance - priors @ log(variances)``, and so stay above zero.
    """
    counts, width = bands.counts, used.shape[1]
    flat, by_band = bands.products.reshape(len(counts), -1), spectra.T.copy()
    used = _independent(bands.products.sum(axis=0)[:-1, :-1], used)
    # A column that is not used has a 1 on the diagonal, and zeros elsewhere.
    pairs = (used[:, :, None] & used[:, None]).astype(float)
    spare = np.where(used[:, None], 0, np.eye(width))
    # Rounding errors must not pass for noise where the fit is exact.
    least = bands.floor * counts + 1e-13 * flat[:, -1] + 1e-100
    weights = np.ones((len(used), len(counts)))
    slope_precision: Floats = np.zeros(len(used))
    outer = np.zeros((len(used), width + 1, width + 1))
    errors = np.ones((len(used), width + 1))

    rounds = int(ROUNDS * max(counts.sum() / ROWS_FOR_ROUNDS, 1) ** 0.5)
    for number in range(rounds + 1):
        gram = (weights @ flat).reshape(outer.shape)
        squares = gram[:, :-1, :-1] * pairs + spare
        inverse = np.linalg.inv(squares) * pairs
        slopes = (inverse @ gram[:, :-1, -1:])[..., 0]
        if number:
            slope_precision = _shrink_line(inverse, slopes)
        errors[:, :-1] = -slopes
        np.multiply(errors[:, :, None], errors[:, None], out=outer)
        power = np.maximum(outer.reshape(len(used), -1) @ flat.T, 0) + least
        if number == rounds:
            break
        outer[:] = 0
        outer[:, :-1, :-1] = inverse
        free = np.maximum(counts - weights * (outer.reshape(len(used), -1) @ flat.T), 1e-9)
        if number == 0:
            variances = _first_variances(power, counts, spectra, alive)
        for update in range(UPDATES):
            total = variances.dot(spectra)
            factors = (power / total / total).dot(by_band)
            if priors is not None:
                factors += np.divide(priors, variances, out=np.zeros(alive.shape), where=alive)
            factors /= (free / total).dot(by_band)
            # Plain updates creep towards a variance of zero, so every other one goes further.
            variances *= factors
            if update % 2:
                further = np.minimum(factors, 2.0)
                variances *= further * further * further
        weights = 1 / (variances @ spectra)

    integrated = used & ~np.append(bands.changes, False)
    squares[:, -1, -1] += slope_precision
    squares = np.where(integrated[:, :, None] & integrated[:, None], squares, np.eye(width))
    has_line = used[:, -1]
    rss = (power * weights).sum(axis=1) + slope_precision * slopes[:, -1] ** 2
    df = counts.sum() - integrated[:, :-1].sum(axis=1)
    deviances = np.linalg.slogdet(squares)[1] - np.log(weights) @ counts + df * np.log(rss / df)
    deviances[has_line] -= np.log(slope_precision[has_line])
    ranks = (used[:, :-1] & bands.changes).sum(axis=1)
    shrinkage = np.where(has_line, slope_precision * inverse[:, -1, -1], 1)
    return Estimates(deviances, variances, ranks, 1 / shrinkage)


def _independent(gram: Floats, used: Bools) -> Bools:
    """Leave out each column that the earlier ones span."""
    lengths = np.sqrt(gram.diagonal()) + 1e-100
    correlations = np.where(used[:, :, None] & used[:, None], gram / lengths / lengths[:, None], 0)
    factors = np.linalg.cholesky(correlations + np.eye(len(gram)) * COLLINEAR / 100)
    return np.asarray(np.diagonal(factors, axis1=1, axis2=2) ** 2 > COLLINEAR)


def _first_variances(power: Floats, counts: Floats, spectra: Floats, alive: Bools) -> Floats:
    """Each component's variance if it were alone, scaled down the worse it would then fit."""
    alone = np.where(alive, power @ (1 / spectra.T) / counts.sum(), np.inf)
    least = alone.min(axis=1, keepdims=True)
    return np.asarray(least**2 / alone / 3)


def _shrink_line(inverse: Floats, slopes: Floats) -> Floats:
    """Give the last coefficient its likeliest variance, in place, and return the precision.

    That variance is the square of the estimate less the square of its standard error.
    """
    error = np.where(inverse[:, -1, -1] > 0, inverse[:, -1, -1], np.inf)
    precision = 1 / np.maximum(slopes[:, -1] ** 2 - error, LEAST_SLOPE_VARIANCE * error)
    loadings = inverse[:, -1].copy()
    gains = loadings * (precision / (1 + precision * loadings[:, -1]))[:, None]
    slopes -= gains * slopes[:, -1:]
    inverse -= gains[:, :, None] * loadings[:, None]
    return np.asarray(precision)
