"""Null distributions of the structural-change tests, computed and not tabulated.

With ``k`` coefficients, the F statistic at a fraction ``t`` of the sample tends to the squared
length of a ``k``-dimensional Ornstein-Uhlenbeck process at time ``log(t / (1 - t))``. That length
is a diffusion on a line, which a birth-and-death chain on a fine grid stands in for.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import linalg, special

from ccpstats.arrays import Floats
from ccpstats.inference.tails import maximum_log_sf

CELLS = 200
TIME_STEPS = 150
# The published critical values, and so strucchange's, describe a sample of this many rows.
REFERENCE_ROWS = 1000
# Sampling a diffusion at steps dt misses its peak by this multiple of sqrt(dt) (Siegmund).
OVERSHOOT = 0.5826
# The chain does not resolve smaller p-values.
RESOLUTION = 1e-7


def sup_f_pvalue(statistic: float, k: int, trim: float) -> float:
    """The chance that the length reaches ``sqrt(statistic)``."""
    length = _duration(trim)
    far_tail = float(np.exp(maximum_log_sf(statistic, k, length)))
    if far_tail < RESOLUTION or length <= 0 or statistic <= special.chdtri(k, 1 - 1e-9):
        return far_tail
    # The mean of sqrt(dt) over the process's time, for evenly spaced rows.
    root_step = 4 * (1 - 2 * trim) / length / np.sqrt(REFERENCE_ROWS * trim * (1 - trim))
    _, mass, rates = _chain(k, np.sqrt(statistic) + OVERSHOOT * root_step, absorbing=True)
    # The chain is reversible, so its rates are similar to a symmetric matrix.
    beside = np.sqrt(rates.diagonal(1) * rates.diagonal(-1))
    decays, modes = linalg.eigh_tridiagonal(rates.diagonal(), beside)
    return float(np.clip(1 - (np.sqrt(mass) @ modes) ** 2 @ np.exp(decays * length), 0, 1))


@lru_cache(maxsize=64)
def sup_f_quantile(level: float, k: int, trim: float) -> float:
    """The statistic whose p-value is `level`."""
    from scipy.optimize import brentq

    bounds = special.chdtri(k, [2 * level, level / 1000])
    return float(brentq(lambda x: np.log(sup_f_pvalue(x, k, trim) / level), *bounds, xtol=1e-3))


def ave_f_pvalue(statistic: float, k: int, trim: float) -> float:
    """The chance that the mean of F exceeds `statistic`."""
    if statistic <= 0 or trim >= 0.5:  # there is only one date
        return sup_f_pvalue(statistic, k, trim)
    return _mean_above_one(lambda f: f / statistic, k, trim, sup_f_pvalue(statistic, k, trim))


def exp_f_pvalue(statistic: float, k: int, trim: float) -> float:
    """The chance that the log of the mean of ``exp(F / 2)`` exceeds `statistic`."""
    if trim >= 0.5:
        return sup_f_pvalue(2 * statistic, k, trim)
    bound = sup_f_pvalue(2 * statistic, k, trim)
    return _mean_above_one(lambda f: np.exp(np.minimum(f / 2 - statistic, 50)), k, trim, bound)


def recursive_cusum_pvalue(statistic: float) -> float:
    """The chance that Brownian motion leaves ``statistic * (1 + 2 t)`` either way, by images."""
    if statistic < 0.05:
        return 1.0
    images = np.arange(1, 100)
    inside = special.ndtr((3 - 2 * images) * statistic) - special.ndtr(
        (-3 - 2 * images) * statistic
    )
    returned = -((-1.0) ** images) * np.exp(-4 * (statistic * images) ** 2) * inside
    return float(min(2 * special.ndtr(-3 * statistic) + 2 * returned.sum(), 1))


def _duration(trim: float) -> float:
    return float(2 * np.log((1 - trim) / trim))


def _chain(k: int, top: float, absorbing: bool) -> tuple[Floats, Floats, Floats]:
    """The cells' centres, stationary masses and jump rates, for lengths up to `top`."""
    edges = np.linspace(np.sqrt(special.chdtri(k, 1 - 1e-12)), top, CELLS + 1)
    below, above = special.chdtr(k, edges**2), special.chdtrc(k, edges**2)
    mass = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
    log_density = (k - 1) * np.log(edges[1:]) - edges[1:] ** 2 / 2
    density = np.exp(log_density - (k / 2 - 1) * np.log(2) - special.gammaln(k / 2))
    flow = density / (2 * (edges[1] - edges[0]))
    rates = np.diag(flow[:-1] / mass[:-1], 1) + np.diag(flow[:-1] / mass[1:], -1)
    rates -= np.diag(rates.sum(axis=1))
    if absorbing:
        rates[-1, -1] -= 2 * flow[-1] / mass[-1]
    return (edges[:-1] + edges[1:]) / 2, mass, rates


def _mean_above_one(
    function: Callable[[Floats], Floats], k: int, trim: float, bound: float
) -> float:
    """The chance that the mean of `function` of F over the splits exceeds 1, at most `bound`.

    Stepping the chain gives the mean's Laplace transform, and Abate and Whitt's Euler
    summation inverts it.
    """
    if bound <= RESOLUTION:
        return bound
    centres, mass, rates = _chain(k, np.sqrt(special.chdtri(k, 1e-12)), absorbing=False)
    length = _duration(trim)
    step = linalg.expm(rates * length / TIME_STEPS)
    weights = np.diff(special.expit(np.linspace(-length / 2, length / 2, TIME_STEPS + 1)))
    damping, terms, averaged = 20.0, 48, 12
    points = damping / 2 + 1j * np.pi * np.arange(terms)
    exponents = -np.outer(function(centres**2), points) / weights.sum()
    # The weights are symmetric and the chain reversible, so the second half mirrors the first.
    stepped = np.ones(exponents.shape, dtype=complex)
    for weight in weights[: TIME_STEPS // 2]:
        state = stepped * np.exp(weight * exponents)
        stepped = (step @ state.view(float)).view(complex)
    transform = mass / mass.sum() @ (state * stepped)
    series = (-1.0) ** np.arange(terms) * ((1 - transform) / points).real
    partial_sums = (np.cumsum(series) - series[0] / 2)[-averaged - 1 :] * np.exp(damping / 2)
    tail = partial_sums @ special.binom(averaged, np.arange(averaged + 1)) / 2**averaged
    return float(np.clip(tail, RESOLUTION, bound))
