"""P-values of Bai and Perron's tests for several breaks, from simulated quantiles.

``benchmarks/null_quantiles.py`` makes the table.
"""

from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd
from scipy import special

from ccpstats.arrays import Floats

# A regime is a whole number of rows, so 5% of a sample may be a little less.
SLACK = 0.1
COVERED = "1 to 20 coefficients that break, regimes of 5% to 25% of the rows, and up to 9 breaks"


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
