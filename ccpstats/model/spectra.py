"""The components of the noise, each with a known spectrum, and the filter that mimics their sum.

The noise is a sum of independent components, whose variances are all that is estimated::

    f(w) = sum(variance[k] * spectrum[k](w)),    variance[k] >= 0

They are white noise; five with a short memory; four for each season, whose pattern evolves; and
four that wander. The cosine transform makes all of them nearly diagonal at once, and white noise
and the random walk exactly so. Neighbouring frequencies at which no spectrum differs much form one
band, so the cost of a fit hardly grows with the rows.

A fitted spectrum is turned into the banded filter of covariance.py, which serves gaps and weights.
That filter's spectrum is ``(1 + ratio * walk ** wander) / abs(F) ** 2``. The first factor is set to
take over where the wandering components do, and the autoregression ``F`` fits the rest.

References
----------
Harvey (1989), for the components.
Strang (1999), for the cosine transform.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints

# Within a band, no component's log spectrum varies by more than this. Narrower ones only cost time.
BAND_WIDTH = 0.5
MOST_HARMONICS = 12
# Floats cannot tell a stiffer trend from a line, and a looser level is a plain random walk.
LEAST_RATIO, MOST_RATIO = 1e-10, 100.0
# The filter may reach back one row beyond a season, within these limits.
FEWEST_LAGS, MOST_LAGS = 8, 25


class Spectra(NamedTuple):
    """The `values` of each component's spectrum in each band; white noise comes first.

    A band holds `counts` cosine coefficients, from one of the `edges` up to the next, and has the
    `frequencies` in its middle. The last of the components that `wander` has a slope that wanders.
    """

    edges: Ints
    counts: Floats
    frequencies: Floats
    values: Floats
    wander: Bools


def cosine_frequencies(rows: int) -> Floats:
    """In radians. The first stands for the mean, whose variance a random walk makes infinite."""
    return np.pi * np.maximum(np.arange(rows), 0.5) / rows


def walk_spectrum(frequencies: Floats) -> Floats:
    """The spectrum of a random walk whose steps have a variance of 1."""
    return 1 / (2 * np.sin(frequencies / 2)) ** 2


@lru_cache(32)
def noise_spectra(rows: int, periods: tuple[float, ...] = (), is_timed: bool = True) -> Spectra:
    """The components for so many `rows`, with seasons of these `periods` in rows.

    Rows without times have a prior against wandering, so they need a long memory that is no trend.
    """
    frequencies = cosine_frequencies(rows)
    cosines, walk = np.cos(frequencies), walk_spectrum(frequencies)

    def autoregression(slope: float) -> Floats:
        return 1 / (1 + slope**2 - 2 * slope * cosines)

    stationary = [np.ones(rows), *map(autoregression, (-0.6, 0.5, 0.85))]
    stationary += [autoregression(0.6) ** 2, 1 + cosines]
    if not is_timed:
        stationary.append(autoregression(0.95))
    for period in periods:
        stationary += _evolving_season(frequencies, period)
    wandering = [walk, walk * autoregression(0.6), walk * autoregression(0.92), walk**2]

    spectra, steps = [*stationary, *wandering], np.zeros(rows)
    means = np.zeros((len(spectra), 1))
    for mean, logs in zip(means, map(np.log, spectra), strict=True):
        mean[:], steps[1:] = logs.mean(), np.maximum(steps[1:], np.abs(np.diff(logs)))
    edges = np.append(np.unique(steps.cumsum() // BAND_WIDTH, return_index=True)[1], rows)
    counts = np.diff(edges).astype(float)
    middles = np.sqrt(frequencies[edges[:-1]] * frequencies[edges[1:] - 1])
    values = (
        np.array([np.add.reduceat(spectrum, edges[:-1]) for spectrum in spectra])
        / counts
        / np.exp(means)
    )
    return Spectra(edges, counts, middles, values, np.arange(len(values)) >= len(stationary))


def _evolving_season(frequencies: Floats, period: float) -> list[Floats]:
    """Peaks at the harmonics, for a pattern that evolves over the sample or within a few rounds.

    In one of each pair all harmonics evolve alike, and in the other mostly the first.
    """
    harmonics = np.arange(1, min(int(period / 2), MOST_HARMONICS) + 1)
    spectra: list[Floats] = []
    for width in 1.5 / len(frequencies), 0.25 / period:
        alike, smooth = np.zeros((2, len(frequencies)))
        for harmonic in harmonics.tolist():
            peak = 1 / ((frequencies - 2 * np.pi * harmonic / period) ** 2 + width**2)
            alike += peak
            smooth += peak / harmonic**2
        spectra += [alike, smooth]
    return spectra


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
