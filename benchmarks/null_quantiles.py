"""Simulate the null distributions of Bai and Perron's tests, and write the package's table.

In the limit, k supF(k) is the most that k breaks gain in the fit of a mean to q series of white
noise. As in Bai and Perron (1998), the series have 1,000 rows. It needs numba.
"""

import argparse
from pathlib import Path

import numba
import numpy as np
import pandas as pd

ROWS = 1000
COEFFICIENTS = np.array([*range(1, 11), 15, 20])
TRIMS = np.array([0.05, 0.10, 0.15, 0.20, 0.25])
MOST_BREAKS, MOST_IN_MAXIMA = 9, 5
TAILS = [0.999, 0.99, 0.95, 0.9, 0.75, 0.5, 0.35, 0.2, 0.1, 0.05, 0.025, 0.01, 0.005, 0.001]
TABLE = Path(__file__).parents[1] / "ccpstats" / "structural" / "null_quantiles.csv"


@numba.njit(fastmath=True)
def best_gains(gains, shortest, out):
    """Dynamic programming; ``gains[stop, start]`` is what one regime's own mean explains."""
    best = gains[:, 0].copy()
    for breaks in range(1, min(MOST_BREAKS, ROWS // shortest - 1) + 1):
        last, first = best.copy(), breaks * shortest
        for stop in range(first + shortest, ROWS + 1):
            if stop <= ROWS - shortest or stop == ROWS:
                earlier, from_first = last[first : stop - shortest + 1], gains[stop, first:]
                most = np.int32(0)
                for place in range(len(earlier)):
                    # Positive floats order as their bits do, and integers vectorise.
                    most = max(most, np.float32(earlier[place] + from_first[place]).view(np.int32))
                best[stop] = np.int32(most).view(np.float32)
        out[breaks - 1] = (best[ROWS] - gains[ROWS, 0]) / breaks


@numba.njit(fastmath=True)
def statistics(sums):
    """supF(k) by number of coefficients, trimming and k, from running sums of the noise."""
    out = np.full((len(COEFFICIENTS), len(TRIMS), MOST_BREAKS), np.nan)
    gains = np.zeros((ROWS + 1, ROWS + 1), np.float32)
    shares = (1 / np.arange(ROWS, 0, -1)).astype(np.float32)
    for series in range(len(sums)):
        walk = sums[series]
        for stop in range(1, ROWS + 1):
            row, share, end = gains[stop], shares[ROWS - stop :], walk[stop]
            for start in range(stop):
                row[start] += (end - walk[start]) * (end - walk[start]) * share[start]
        for place in np.flatnonzero(series + 1 == COEFFICIENTS):
            for trim in range(len(TRIMS)):
                best_gains(gains, round(TRIMS[trim] * ROWS), out[place, trim])
    return out


def quantiles(draws):
    """The rows of the table for one number of coefficients and one trimming.

    WDmax weights each supF(k) by its critical value at the level in question, and is tabled in
    units of that of supF(1).
    """
    draws, levels = draws[:, ~np.isnan(draws[0])], 1 - np.array(TAILS)
    critical = np.quantile(draws, levels, axis=0)
    tests = {("supF", k + 1): quantiles for k, quantiles in enumerate(critical.T)}
    for most in range(2, min(MOST_IN_MAXIMA, draws.shape[1]) + 1):
        tests["UDmax", most] = np.quantile(draws[:, :most].max(axis=1), levels)
        weighted = ((draws / by_level)[:, :most].max(axis=1) for by_level in critical)
        tests["WDmax", most] = list(map(np.quantile, weighted, levels))
    return tests


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20_000)
    rng, runs = np.random.default_rng(1998), parser.parse_args().runs
    noises = (rng.standard_normal((COEFFICIENTS[-1], ROWS)) for _ in range(runs))
    sums = (np.pad(noise.cumsum(axis=1), [(0, 0), (1, 0)]).astype(np.float32) for noise in noises)
    draws = np.array([statistics(walk_sums) for walk_sums in sums])
    rows = {
        (test, breaks, q, f"{trim:.2f}"): values
        for i, q in enumerate(COEFFICIENTS)
        for j, trim in enumerate(TRIMS)
        for (test, breaks), values in quantiles(draws[:, i, j]).items()
    }
    table = pd.DataFrame(rows, index=TAILS).T.rename_axis(["test", "breaks", "q", "trim"])
    table.to_csv(TABLE, float_format="%.4g", lineterminator="\n")
