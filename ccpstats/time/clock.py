"""Elapsed time, the days that each row stands for, and its place in the calendar.

A period says so itself. A date does not: the week of a Sunday may start or end on it. So rows are
*dated by* their span's START or its END, or lie somewhere WITHIN a span of the calendar.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ccpstats.arrays import Floats, Ints
from ccpstats.time.instants import as_numbers, gaps_in_days, period_starts, whole_days

START, END, WITHIN = "start", "end", "within"
FRIDAY = 4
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
# The days in each unit, from the largest down.
UNITS = {
    "year": DAYS_IN_YEAR,
    "month": DAYS_IN_YEAR / 12,
    "week": 7.0,
    "day": 1.0,
    "hour": 1 / 24,
    "minute": 1 / 1440,
    "second": 1 / 86400,
}
NUMBERS = [
    "no",
    "one",
    "two",
    "three",
    "four",
    "five",
    "six",
    "seven",
    "eight",
    "nine",
    "ten",
    "eleven",
    "twelve",
]
# A unit serves if the length is within this share of a whole number of them; or is exact.
ROUNDING, EXACT = 0.15, 1e-4


class Spans(NamedTuple):
    """Each row's first day, and the day after its last."""

    starts: np.ndarray
    stops: np.ndarray

    @property
    def years(self) -> range:
        """The years that the spans reach into."""
        ends = np.array([self.starts.min(), self.stops.max() - 1]).astype("datetime64[Y]")
        first, last = ends.astype(int) + 1970
        return range(first, last + 1)

    def count_of(self, days: np.ndarray) -> np.ndarray:
        """How many of these sorted `days` lie in each."""
        return days.searchsorted(self.stops) - days.searchsorted(self.starts)


def dating_of_days(dates: pd.DatetimeIndex, days: int) -> str:
    """By custom, weeks that are dated from Friday to Sunday end then, as in ``resample("W")``."""
    return END if days % 7 == 0 and np.median(dates.day_of_week) >= FRIDAY else START


def dating_of_months(dates: pd.DatetimeIndex, months: int) -> str:
    """By custom, a date at the turn of a month starts or ends its span, be that a fiscal one.

    But the first of March stands for the quarter that ends in March, as in official statistics.
    """
    day = np.median(dates.day)
    if day > 21:
        return END
    return START if day <= 7 and (dates.month % months).any() else WITHIN


def spans_of_days(dates: pd.DatetimeIndex, days: int, dated_by: str) -> Spans:
    """Spans of about so many `days`. Neighbours meet, as a retailer's four and five weeks do."""
    distinct, numbers = np.unique(whole_days(dates), return_inverse=True)
    gaps = np.diff(distinct).astype(int)
    lengths = np.where(gaps < 1.5 * days, gaps, days)
    if dated_by == END:
        return Spans((distinct + 1 - np.append(days, lengths))[numbers], distinct[numbers] + 1)
    return Spans(distinct[numbers], (distinct + np.append(lengths, days))[numbers])


def spans_of_months(dates: pd.DatetimeIndex, months: int, dated_by: str) -> Spans:
    """Spans of so many whole `months`."""
    its_month = whole_days(dates).astype("datetime64[M]")
    first = (
        its_month - {START: 0, END: months - 1, WITHIN: its_month.astype(int) % months}[dated_by]
    )
    return Spans(first.astype("datetime64[D]"), (first + months).astype("datetime64[D]"))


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
    are `dated_by` their start or their end.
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
        """The months in a step; 0 if the step is not measured in months."""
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
        for degree, power in enumerate(powers[1:], 1):
            power[:] = self.line * (lower := powers[:degree])[-1]
            for _ in range(2):  # the second pass removes what rounding left of the first
                power -= (lower @ power / n) @ lower
            power /= np.sqrt(power @ power / n)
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
        """The cycles that the dates resolve, and go through at least twice."""
        return self.cycles_seen(2)

    @cached_property
    def _days_spanned(self) -> float:
        assert self.dates is not None
        return float(gaps_in_days(self.dates[[0, -1]])[0] + 2 * self.days)

    def cycles_seen(self, years: float) -> list[str]:
        """The cycles that the dates resolve, if so many rounds will do for the time of year."""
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
        return ((dates.day_of_year - 1) / np.where(dates.is_leap_year, 366, 365)).to_numpy()

    def day_counts(self, week: str) -> Ints:
        """The days in each row's span that `week` marks, from Monday on."""
        return np.busday_count(*self.spans, week)


# Every fit asks for its design's clock, and reading the dates costs more than most fits.
_CLOCKS: WeakKeyDictionary[Timed, Clock] = WeakKeyDictionary()


def _local_dates(rows: Timed) -> pd.DatetimeIndex | None:
    """Labels such as 202053 are no dates, but their times are."""
    for candidate in (rows.labels, rows.times):
        if isinstance(candidate, pd.PeriodIndex):
            return period_starts(candidate)
        if isinstance(candidate, pd.DatetimeIndex):
            return candidate.tz_localize(None)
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


def duration(clock: Clock, first: int, last: int) -> str:
    """The time that the rows from `first` to `last` cover, such as "about two weeks".

    It is told in the largest unit of which it is nearly two or more, unless a smaller one gives
    a small whole number.
    """
    steps = int(clock.ticks[last] - clock.ticks[first]) + 1
    if clock.dates is None or clock.measure == "working days":
        units = {"rows": "row", "working days": "working day"}
        return _counted(steps, units.get(clock.measure, "period"))
    counts = {unit: steps * clock.days / days for unit, days in UNITS.items()}
    errors = {unit: abs(round(count) / count - 1) for unit, count in counts.items()}
    small = [u for u in UNITS if errors[u] < EXACT and counts[u] < len(NUMBERS) - 0.5]
    near = [u for u in UNITS if errors[u] <= ROUNDING and round(counts[u]) >= 2]
    if not (unit := next(iter(small + near), None)):
        return _counted(steps, "period")
    return ("about " if errors[unit] >= EXACT else "") + _counted(round(counts[unit]), unit)


def _counted(count: int, unit: str) -> str:
    number = NUMBERS[count] if count < len(NUMBERS) else f"{count:,}"
    return f"{number} {unit}" + ("s" if count != 1 else "")
