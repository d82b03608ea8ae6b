"""Cycles that are counted in rows, and the search for them where there are no dates."""

from math import isqrt

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.criterion import penalty
from ccpstats.adjust.cycles import ROWS, SHORT_PERIOD, Cycle
from ccpstats.adjust.fit import Fit
from ccpstats.arrays import Floats

# Enough for a week of hours.
MOST_HARMONICS = 84
# For speed alone: the periodogram is read this much too high, and so many harmonics more are tried.
GENEROUS, SPARE_HARMONICS = 1.3, 2


def in_rows(period: float) -> Cycle:
    """The cycle of so many rows, with all its harmonics."""
    return Cycle(ROWS, min(int(period / 2), MOST_HARMONICS), 0, period)


def undated_cycles(fit: Fit) -> list[Cycle]:
    """Cycles of the rows: that in which the innovations best repeat, and their strongest wave."""
    n, ticks = fit.data.n, fit.data.clock.ticks
    span = int(ticks[-1]) + 1
    longest = min(max(span // tuning.ROWS_PER_PARAMETER, min(span // 3, SHORT_PERIOD)), 1000)
    if longest < 3 or span > 8 * n:
        return []
    series = np.zeros(size := 2 ** (4 * span).bit_length())
    series[ticks] = fit.innovations / np.sqrt(fit.rss / n)
    # scipy would keep its plan for this size, which is as large as the series.
    power = np.abs(np.fft.rfft(series)) ** 2
    # Half of the padding will do for the autocovariances.
    products, periods = np.fft.irfft(power[::2])[:span], np.arange(2, longest + 1)
    # What a mean for each place in the period explains is a sum of autocovariances.
    folded = periods * (1 + 2 * _sums_at_multiples(products, longest)[2:] / n - penalty(n))
    first = size // longest + 1
    peak = first + int(power[first:-1].argmax())
    left, top, right = power[peak - 1 : peak + 2]
    # The top of the parabola through three frequencies.
    wave = size / (peak + np.clip((left - right) / (2 * (left - 2 * top + right) - 1e-300), -1, 1))
    is_clear = 2 * power[first:].max() / n > penalty(n, 2)
    found = [2.0 + int(np.argmax(folded)), *[wave] * bool(is_clear)]
    return _within_reach([*map(in_rows, found)], 2 * power / n, n)


def _sums_at_multiples(values: Floats, last: int) -> Floats:
    """For each period up to the `last`, the sum of `values` at its positive multiples."""
    short, sums = min(isqrt(len(values)), last), np.zeros(last + 1)
    sums[1 : short + 1] = [values[period::period].sum() for period in range(1, short + 1)]
    # Longer periods have few multiples, so those are the shorter loop.
    for times in range(1, len(values) // (short + 1) + 1) if short < last else []:
        own = values[times * (short + 1) : times * last + 1 : times]
        sums[short + 1 : short + 1 + len(own)] += own
    return sums


def _within_reach(cycles: list[Cycle], explained: Floats, n: int) -> list[Cycle]:
    """Leave out the higher harmonics that the periodogram shows to be far below their penalty.

    A wave at each frequency has `explained` so much of a sum of squares of `n`.
    """
    size, trimmed = 2 * (len(explained) - 1), []
    gains = [
        GENEROUS * explained[np.rint(np.arange(1, c.harmonics + 1) * size / c.period).astype(int)]
        for c in cycles
    ]
    noise = max(1 - sum(own.sum() for own in gains) / n, 1e-12)
    for cycle, own in zip(cycles, gains, strict=True):
        useful = 1 + int(np.cumsum(own / noise - penalty(n, 2)).argmax())
        trimmed.append(cycle._replace(harmonics=min(useful + SPARE_HARMONICS, cycle.harmonics)))
    return trimmed
