"""Null distributions of the structural-change tests: computed, or for several breaks simulated.

With ``k`` coefficients, the F statistic at a fraction ``t`` of the sample tends to the squared
length of a ``k``-dimensional Ornstein-Uhlenbeck process at time ``log(t / (1 - t))``. That length
is a diffusion on a line, which a birth-and-death chain on a fine grid stands in for.

The p-values of Bai and Perron's tests for several breaks come from simulated quantiles.
``benchmarks/null_quantiles.py`` makes the table.

References
----------
Andrews (1993), for the limit of supF.
Andrews and Ploberger (1994), for aveF and expF.
Bai and Perron (1998), for several breaks.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np
import pandas as pd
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
# A regime is a whole number of rows, so 5% of a sample may be a little less.
SLACK = 0.1
COVERED = "1 to 20 coefficients that break, regimes of 5% to 25% of the rows, and up to 9 breaks"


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
    upper, lower = (3 - 2 * images) * statistic, (-3 - 2 * images) * statistic
    inside = special.ndtr(upper) - special.ndtr(lower)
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


def pvalue(test: str, statistic: float, breaks: int, q: int, trim: float) -> float:
    """NaN outside the table."""
    quantiles, tails = _quantiles(test, breaks, q, trim), _table()[1]
    if quantiles is None or np.isnan(statistic):
        return np.nan
    if statistic <= quantiles[-1]:
        return float(special.ndtr(np.interp(statistic, quantiles, special.ndtri(tails), left=9)))
    # The far tail is close to exponential.
    rate = np.log(tails[-3] / tails[-1]) / (quantiles[-1] - quantiles[-3])
    return float(tails[-1] * np.exp(-rate * (statistic - quantiles[-1])))


def weighted_pvalue(sups: Floats, q: int, trim: float) -> float:
    """The level at which WDmax over these supF(k), with that level's weights, just rejects."""
    rows = [_quantiles("supF", k + 1, q, trim) for k in range(len(sups))]
    if (ratios := _quantiles("WDmax", len(sups), q, trim)) is None or any(r is None for r in rows):
        return np.nan
    tails = _table()[1]
    excess = (sups[:, None] / np.array(rows)).max(axis=0) / ratios
    if excess[-1] > 1:  # beyond the table, Bonferroni's bound is close
        least = min(pvalue("supF", sup, k, q, trim) for k, sup in enumerate(sups, 1))
        return min(len(sups) * least, float(tails[-1]))
    return float(special.ndtr(np.interp(-1, -excess, special.ndtri(tails), left=9)))


def critical_value(test: str, breaks: int, q: int, trim: float, level: float = 0.05) -> float:
    """NaN outside the table. That of WDmax is in units of supF(1)'s."""
    quantiles, tails = _quantiles(test, breaks, q, trim), _table()[1]
    if quantiles is None:
        return np.nan
    return float(np.interp(-special.ndtri(level), -special.ndtri(tails), quantiles))


def _quantiles(test: str, breaks: int, q: int, trim: float) -> Floats | None:
    """Interpolate in `q` and `trim`. Where only the smaller trimming has room, it is used."""
    table = _table()[0]
    name = "supF" if breaks == 1 else test
    qs, trims = sorted({key[2] for key in table}), sorted({key[3] for key in table})
    if not (qs[0] <= q <= qs[-1] and (1 - SLACK) * trims[0] <= trim <= trims[-1] + 1e-9):
        return None
    corners = [
        (share * other, table[name, breaks, own_q, own_trim])
        for own_q, share in _neighbours(qs, q)
        for own_trim, other in _neighbours(trims, trim)
        if (name, breaks, own_q, own_trim) in table
    ]
    if not corners:
        return None
    return np.average([row for _, row in corners], axis=0, weights=[w + 1e-12 for w, _ in corners])


def _neighbours(grid: list[float], value: float) -> list[tuple[float, float]]:
    place = float(np.interp(value, grid, np.arange(len(grid))))
    below = min(int(place), len(grid) - 2)
    return [(grid[below], below + 1 - place), (grid[below + 1], place - below)]


@cache
def _table() -> tuple[dict[tuple[str, int, float, float], Floats], Floats]:
    with files(__package__).joinpath("null_quantiles.csv").open() as file:
        table = pd.read_csv(file, index_col=[0, 1, 2, 3])
    return dict(zip(table.index, table.to_numpy(), strict=True)), table.columns.to_numpy(float)
