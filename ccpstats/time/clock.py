"""Elapsed time, the days that each row stands for, and its place in the calendar's cycles."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ccpstats.arrays import Floats, Ints
from ccpstats.time.instants import as_numbers, gaps_in_days, period_starts, whole_days
from ccpstats.time.spans import (
    START,
    Spans,
    dating_of_days,
    dating_of_months,
    spans_of_days,
    spans_of_months,
)

DAYS_IN_YEAR = 365.25
# Days in a round of each cycle that dates have.
CYCLE_DAYS = {
    "hour": 1.0,
    "weekday": 7.0,
    "weekend hour": 7.0,
    "hour of the week": 7.0,
    "day of the month": DAYS_IN_YEAR / 12,
    "time of year": DAYS_IN_YEAR,
    "month": DAYS_IN_YEAR,
}


class Timed(Protocol):
    """Rows in time order: their places in the caller's frame, their labels and their times."""

    @property
    def rows(self) -> Ints: ...

    @property
    def labels(self) -> pd.Index: ...

    @property
    def times(self) -> pd.Index | None: ...

    @property
    def dated_by(self) -> str | None: ...


@dataclass(frozen=True, eq=False)
class Clock:
    """`ticks` count the usual steps since the first row. With local `dates`, a step has `days`.

    A step is `step` of the `measure`. A clock that is carried on keeps the first one's `span`.
    If it `knows_spans`, each row is a period, a day or a month. Otherwise it is a guess that rows
    are `dated_by` their start or their end; see spans.py.
    """

    ticks: Ints
    dates: pd.DatetimeIndex | None = None
    days: float = np.nan
    measure: str = "rows"
    step: float = 1.0
    span: int | None = None
    dated_by: str = START
    knows_spans: bool = True

    @classmethod
    def of(cls, rows: Timed) -> Clock:
        """Rows that were taken as given, or whose times repeat, are one step apart."""
        if rows not in _CLOCKS:
            _CLOCKS[rows] = cls._read(rows)
        return _CLOCKS[rows]

    @classmethod
    def _read(cls, rows: Timed) -> Clock:
        if rows.times is None:
            return cls(_ticks(rows.rows, 1.0))
        dates, days, measure = _local_dates(rows), np.nan, "times"
        if dates is None or (gaps := gaps_in_days(dates)).max(initial=0) == 0:
            dates = None
        elif (days := _usual(gaps)) >= 28 and (gaps % 7).any():
            measure = "months"
        else:
            measure = "working days" if days == 1 and (dates.day_of_week < 5).all() else "days"
        gaps = np.diff(elapsed := _elapsed(rows, dates, measure))
        days = _usual(gaps) * DAYS_IN_YEAR / 12 if measure == "months" else days
        step = _usual(gaps) if np.isfinite(gaps).all() and gaps.all() else np.inf
        clock = cls(_ticks(elapsed, step), dates, days, measure, step)
        if dates is None or clock.months == 1 or days < 1.5 or _are_periods_of(rows.times, days):
            return clock
        months = clock.months
        custom = dating_of_months(dates, months) if months else dating_of_days(dates, round(days))
        return replace(clock, dated_by=rows.dated_by or custom, knows_spans=False)

    def carried_on(self, rows: Timed) -> Clock:
        """The same clock on other rows, the first of which is at the tick 0."""
        dates = None if self.dates is None else _local_dates(rows)
        ticks = _ticks(_elapsed(rows, dates, self.measure), self.step)
        return replace(self, ticks=ticks, dates=dates, span=self.span or self.ticks[-1])

    @property
    def months(self) -> int:
        """Those in a step; 0 if it is not measured in months."""
        return round(12 * self.days / DAYS_IN_YEAR) if self.measure == "months" else 0

    @cached_property
    def spans(self) -> Spans:
        """The days that each row stands for. Hours stand for their day."""
        assert self.dates is not None
        if self.months:
            return spans_of_months(self.dates, self.months, self.dated_by)
        return spans_of_days(self.dates, max(round(self.days), 1), self.dated_by)

    @cached_property
    def line(self) -> Floats:
        """Time, from -1 to 1."""
        return 2 * self.ticks / max(self.span or self.ticks[-1], 1) - 1

    @cached_property
    def powers(self) -> Floats:
        """The `polynomials` up to the square. Only a model stored in format 3 may need more."""
        return self.polynomials(3)

    def polynomials(self, count: int) -> Floats:
        """Orthogonal polynomials in time, from the constant up, with a mean square of 1."""
        n = len(self.ticks)
        powers = np.ones((min(count, n), n))
        for degree, own in enumerate(powers[1:], 1):
            own[:] = self.line * (lower := powers[:degree])[-1]
            for _ in range(2):  # the second pass removes what rounding left of the first
                own -= (lower @ own / n) @ lower
            own /= np.sqrt(own @ own / n)
        return powers

    @cached_property
    def is_mostly_even(self) -> bool:
        """Whether three rows in four follow the last by one step."""
        return bool(np.mean(np.diff(self.ticks) > 1) <= 0.25)

    @property
    def per_step(self) -> str:
        """Such as "a month"."""
        steps = {
            "an hour": 1 / 24,
            "a day": 1,
            "a week": 7,
            "a month": 30.4,
            "a quarter": 91.3,
            "a year": 365.25,
        }
        return next(
            (name for name, days in steps.items() if abs(self.days / days - 1) < 0.01), "a period"
        )

    @cached_property
    def cycles(self) -> list[str]:
        """Those that the dates resolve, and go through at least twice."""
        return self.cycles_seen(2)

    @cached_property
    def _days_spanned(self) -> float:
        assert self.dates is not None
        return float(gaps_in_days(self.dates[[0, -1]])[0] + 2 * self.days)

    def cycles_seen(self, years: float) -> list[str]:
        """The same, but for the time of year so many rounds will do."""
        if self.dates is None:
            return []
        span = self._days_spanned
        steps = {
            "day of the month": 1.5,
            "month": 1.5,
            "weekend hour": 0.6,
            "hour of the week": 0.6,
        }
        return [
            name
            for name, days in CYCLE_DAYS.items()
            if span >= (years if name == "time of year" else 2) * int(days)
            and self.days < steps.get(name, 0.6 * days)
        ]

    def places(self, cycle: str) -> tuple[Floats, Ints]:
        """The distinct phases in the `cycle`, and the number of each row's."""
        if cycle not in self._places:
            self._places[cycle] = np.unique(self._phase(cycle), return_inverse=True)
        return self._places[cycle]

    @cached_property
    def _places(self) -> dict[str, tuple[Floats, Ints]]:
        return {}

    def phase(self, cycle: str) -> Floats:
        """How far through the `cycle` each row is, from 0 to 1."""
        phases, numbers = self.places(cycle)
        return phases[numbers]

    def _phase(self, cycle: str) -> Floats:
        assert self.dates is not None
        dates = self.dates
        if "hour" in cycle:
            hours = (dates.hour + dates.minute / 60).to_numpy() / 24
            return (dates.day_of_week.to_numpy() + hours) / 7 if "the week" in cycle else hours
        if cycle == "weekday":
            return dates.day_of_week.to_numpy() / 7
        if cycle == "day of the month":
            return ((dates.day - 1) / dates.days_in_month).to_numpy()
        if cycle == "month" or self.days > 29:
            return (dates.month.to_numpy() - 1) / 12
        return ((dates.day_of_year - 1) / (365 + dates.is_leap_year)).to_numpy()

    def day_counts(self, week: str) -> Ints:
        """The days in each row's span that `week` marks, from Monday on."""
        return np.busday_count(*self.spans, week)


# Every fit asks for its design's clock, and reading the dates costs more than most fits.
_CLOCKS: WeakKeyDictionary[Timed, Clock] = WeakKeyDictionary()


def _local_dates(rows: Timed) -> pd.DatetimeIndex | None:
    """Labels such as 202053 are no dates, but their times are."""
    for own in (rows.labels, rows.times):
        if isinstance(own, pd.PeriodIndex):
            return period_starts(own)
        if isinstance(own, pd.DatetimeIndex):
            return own.tz_localize(None)
    return None


def _are_periods_of(times: pd.Index, days: float) -> bool:
    """Whether they are periods that fill a step of so many `days`, as months do not a quarter."""
    if not isinstance(times, pd.PeriodIndex):
        return False
    return bool(1.5 * gaps_in_days(period_starts(times[:1].append(times[:1] + 1)))[0] > days)


def _elapsed(rows: Timed, dates: pd.DatetimeIndex | None, measure: str) -> np.ndarray:
    times = rows.times
    if times is None:
        return rows.rows
    if dates is None:
        return as_numbers(times)
    if measure == "months":
        return (12 * dates.year + dates.month).to_numpy()
    if measure == "working days":
        whole = whole_days(dates)
        return np.busday_count(whole[0], whole)
    instants = times if isinstance(times, pd.DatetimeIndex) else dates
    return as_numbers(instants)


def _usual(gaps: np.ndarray) -> float:
    """The step of the denser stretches: the first decile."""
    gaps = gaps[gaps > 0]
    return float(np.quantile(gaps, 0.1, method="lower")) if len(gaps) else 1.0


def _ticks(elapsed: np.ndarray, step: float) -> Ints:
    if step == np.inf:
        return np.arange(len(elapsed))
    return np.append(0, np.round(np.diff(elapsed) / step).clip(1, 1e9).cumsum()).astype(int)
