"""Harmonic regression on each row's place in the day, the week or the year.

A pattern that drifts has its waves (cycles.py) again, times a polynomial in time.

References
----------
Harvey (1989), for seasons as sums of waves.
Djuric (1996), for the penalty of a free frequency.
"""

from collections.abc import Sequence
from itertools import compress
from math import isqrt
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Floats
from ccpstats.engines.algebra import row_dots, take_out
from ccpstats.model.criterion import penalty
from ccpstats.model.cycles import ROWS, SHORT_PERIOD, Cycle
from ccpstats.model.fit import WIDEST, Fit, whitener
from ccpstats.model.reml import COLLINEAR
from ccpstats.time.clock import CYCLE_DAYS, Clock

HOLIDAYS, EACH_HOLIDAY = "holidays", "each holiday"
# A month's or a quarter's total follows the number of these days in it.
DAY_COUNTS = {"number of days": "1111111", "number of working days": "1111100"}
# Half as many harmonics as a cycle has places give each place its own level.
MOST_HARMONICS = {"hour of the week": 84, "weekday": 3, "month": 6, "day of the month": 15}
USUAL_HARMONICS = 26
PLAIN_CYCLES = ("hour", "weekday", "time of year", ROWS)
# Enough to give each month a level of its own.
CHANGING_HARMONICS = 6
MOST_NUMBERS = 2**26
# Enough for a week of hours.
HARMONICS_OF_A_PERIOD = 84
# For speed alone: the periodogram is read this much too high, and so many harmonics more are tried.
GENEROUS, SPARE_HARMONICS = 1.3, 2


class Calendar(NamedTuple):
    """The `periods` that the user gave, if any, and a column for each holiday.

    A calendar that `forecasts` drifts at most linearly, and takes a single year as a round.
    """

    clock: Clock
    periods: Sequence[float] | None
    holidays: Floats | None
    forecasts: bool = False

    def candidates(self) -> list[Cycle]:
        """Each cycle that the dates or the user name, with all its harmonics."""
        clock, n = self.clock, len(self.clock.ticks)
        if self.periods is not None:
            cycles = [in_rows(period) for period in self.periods]
        else:
            names = clock.cycles_seen(tuning.FORECAST_YEARS) if self.forecasts else clock.cycles
            cycles = [Cycle(name, _harmonics(name, clock.days)) for name in names]
        if self.periods is None and 29 < clock.days < 100:
            cycles += [Cycle(name, 0) for name in DAY_COUNTS]
        most = min(n // 4, MOST_NUMBERS // n // 2)
        cycles = [cycle._replace(harmonics=min(cycle.harmonics, most)) for cycle in cycles]
        if self.holidays is not None and 1 < self.holidays.shape[1] <= most:
            cycles.append(Cycle(EACH_HOLIDAY, 0))
        return cycles

    def columns(self, cycle: Cycle) -> Floats:
        """As rows: the cosine and the sine of each harmonic in turn."""
        clock = self.clock
        if cycle.name in (HOLIDAYS, EACH_HOLIDAY):
            assert self.holidays is not None
            return (
                self.holidays.T if cycle.name == EACH_HOLIDAY else self.holidays.sum(axis=1)[None]
            )
        if cycle.name in DAY_COUNTS:
            counts = clock.day_counts(DAY_COUNTS[cycle.name])
            return (counts / counts.mean() - 1)[None]
        return cycle.waves(clock)

    def waves(self) -> list[Cycle]:
        """The first two harmonics of each plain cycle, which the noise's size may follow."""
        cycles = [cycle for cycle in self.candidates() if cycle.name in PLAIN_CYCLES]
        return [cycle._replace(harmonics=min(cycle.harmonics, 2)) for cycle in cycles]

    def seasons(self) -> tuple[Cycle, ...]:
        """The patterns that may change: each plain cycle's first harmonic, and its first few."""
        cycles = [cycle for cycle in self.candidates() if cycle.name in PLAIN_CYCLES]
        return tuple(
            cycle._replace(harmonics=harmonics)
            for cycle in cycles
            for harmonics in sorted({1, min(cycle.harmonics, CHANGING_HARMONICS)})
            if cycle.harmonics
        )

    def highest_drift(self, cycle: Cycle) -> int:
        """The degree in time up to which its pattern may change: slowly, beside its own rounds."""
        rounds = (self.clock.ticks[-1] + 1) / cycle.steps(self.clock)
        return min(int(rounds // tuning.ROWS_PER_PARAMETER), 1 if self.forecasts else 3)

    def all_columns(self, cycles: Sequence[Cycle]) -> Floats:
        return np.vstack([np.zeros((0, len(self.clock.ticks))), *map(self.columns, cycles)])


def choose_calendar(fit: Fit, calendar: Calendar, may_drift: bool = True) -> Fit:
    """Add the cycle that lowers the criterion most, for as long as one does.

    A cycle that the user names is added in any case, with the harmonics that suit it best.
    """
    n = fit.data.n
    cycles = [Cycle(HOLIDAYS, 0)] if calendar.holidays is not None else []
    total = 0.0
    candidates = dict.fromkeys(named := calendar.candidates(), float(len(named)))
    bare = fit
    if fit.parts.cycles or cycles:
        bare = fit.with_parts(
            cycles=tuple(cycles), calendar=calendar.all_columns(cycles), calendar_penalty=0.0
        )
    if calendar.periods is None and calendar.clock.dates is None:
        # A free frequency is known to within n ** -1.5, so there are that many (Djuric 1996).
        candidates |= {cycle: n**1.5 if cycle.period % 1 else n for cycle in undated_cycles(bare)}
    while candidates:
        basis = bare.basis[:-1]
        found = [
            _best_harmonics(bare, basis, calendar, *candidate) for candidate in candidates.items()
        ]
        is_named = [calendar.periods is not None and c in named and c.period for c in candidates]
        required = [best for best in compress(found, is_named) if best[0] > -np.inf]
        candidates = {
            candidate: candidates[candidate]
            for candidate, best in zip(candidates, found, strict=True)
            if best[0] > -penalty(n) or best in required
        }
        margin, cost, cycle = max(required or found)
        if margin <= 0 and not required:
            break
        candidates = {
            o: among
            for o, among in candidates.items()
            if o._replace(harmonics=cycle.harmonics) != cycle
        }
        if may_drift and cycle.harmonics and cycle.drift < calendar.highest_drift(cycle):
            candidates[cycle._replace(drift=cycle.drift + 1)] = 1.0
        cycles, total = [*cycles, cycle], total + cost
        bare = bare.with_parts(
            cycles=tuple(cycles), calendar=calendar.all_columns(cycles), calendar_penalty=total
        )
    if bare.parts.calendar is not None and len(bare.parts.calendar) > WIDEST:
        return bare.with_parts(calendar=bare.part("calendar")[None])
    return bare


def _best_harmonics(
    fit: Fit, basis: Floats, calendar: Calendar, cycle: Cycle, among: float
) -> tuple[float, float, Cycle]:
    """Choose the cycle's number of harmonics. Return the criterion's fall, the penalty and it."""
    whitened = fit.covariance.whiten(calendar.columns(cycle))
    longest = row_dots(whitened, whitened).max()
    rest = take_out(basis, whitened)
    transform, pivots = whitener(rest @ rest.T)
    is_new = pivots**2 > COLLINEAR * longest + 1e-100
    explained = np.where(is_new, (transform @ (rest @ fit.innovations)) ** 2, 0).cumsum()
    ends = (
        np.arange(1, len(rest), 2)
        if cycle.harmonics and cycle.name != "month"
        else np.array([len(rest) - 1])
    )
    added = is_new.cumsum()[ends]
    penalties = penalty(fit.data.n, among=among) + penalty(fit.data.n) * (added - 1)
    gains = fit.gain(explained[ends]) * (fit.df - added) / fit.df
    place = int((margins := np.where(added > 0, gains - penalties, -np.inf)).argmax())
    return (
        margins[place],
        penalties[place],
        cycle._replace(harmonics=int(ends[place] + 1) // 2 if cycle.harmonics else 0),
    )


def _harmonics(name: str, days: float) -> int:
    return min(
        MOST_HARMONICS.get(name, USUAL_HARMONICS),
        round((1 if name == "weekend hour" else CYCLE_DAYS[name]) / days) // 2,
    )


def in_rows(period: float) -> Cycle:
    """The cycle of so many rows, with all its harmonics."""
    return Cycle(ROWS, min(int(period / 2), HARMONICS_OF_A_PERIOD), 0, period)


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
    found = [2.0 + int(np.argmax(folded)), *([wave] if is_clear else [])]
    return _within_reach([*map(in_rows, found)], 2 * power / n, n)


def _sums_at_multiples(values: Floats, last: int) -> Floats:
    """For each period up to the `last`, the sum of `values` at its positive multiples."""
    short, sums = min(isqrt(len(values)), last), np.zeros(last + 1)
    sums[1 : short + 1] = [values[period::period].sum() for period in range(1, short + 1)]
    # Longer periods have few multiples, so those are the shorter loop.
    for times in range(1, len(values) // (short + 1) + 1) if short < last else []:
        multiples = values[times * (short + 1) : times * last + 1 : times]
        sums[short + 1 : short + 1 + len(multiples)] += multiples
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
    noise = max(1 - sum(by_harmonic.sum() for by_harmonic in gains) / n, 1e-12)
    for cycle, by_harmonic in zip(cycles, gains, strict=True):
        useful = 1 + int(np.cumsum(by_harmonic / noise - penalty(n, 2)).argmax())
        trimmed.append(cycle._replace(harmonics=min(useful + SPARE_HARMONICS, cycle.harmonics)))
    return trimmed
