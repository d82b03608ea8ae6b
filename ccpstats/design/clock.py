"""Elapsed time, and each row's place in the cycles of the calendar."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ccpstats.arrays import Floats, Ints
from ccpstats.design.design import Design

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


@dataclass(frozen=True, eq=False)
class Clock:
    """`ticks` count the usual steps since the first row. With local `dates`, a step has `days`."""

    ticks: Ints
    dates: pd.DatetimeIndex | None = None
    days: float = np.nan

    @classmethod
    def of(cls, design: Design) -> Clock:
        """Rows that were taken as given, or whose times repeat, are one step apart."""
        times, dates = design.times, _local_dates(design.labels)
        if times is None:
            return cls(np.append(0, np.diff(design.rows).clip(1).cumsum()))
        if isinstance(times, pd.CategoricalIndex):
            times = pd.Index(times.codes)
        if dates is None or (gaps := _gaps_in_days(dates)).max(initial=0) == 0:
            return cls(_ticks(times.asi8 if times.dtype.kind == "m" else times.to_numpy(float)))
        days, elapsed = _usual(gaps), np.append(0, _gaps_in_days(_instants(times, dates)).cumsum())
        if days >= 28 and (gaps % 7).any():
            elapsed = (12 * dates.year + dates.month).to_numpy()
            days = _usual(np.diff(elapsed)) * DAYS_IN_YEAR / 12
        elif days == 1 and (dates.day_of_week < 5).all():
            whole = dates.to_numpy().astype("datetime64[D]")
            elapsed = np.busday_count(whole[0], whole)
        return cls(_ticks(elapsed), dates, days)

    @cached_property
    def line(self) -> Floats:
        """Time, from -1 to 1."""
        return 2 * self.ticks / max(self.ticks[-1], 1) - 1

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

    @property
    def cycles(self) -> list[str]:
        """Those that the dates resolve, and go through at least twice."""
        if self.dates is None:
            return []
        span = (self.dates[-1] - self.dates[0]) / pd.Timedelta(days=1) + 2 * self.days
        steps = {
            "day of the month": 1.5,
            "month": 1.5,
            "weekend hour": 0.6,
            "hour of the week": 0.6,
        }
        return [
            name
            for name, days in CYCLE_DAYS.items()
            if span >= 2 * int(days) and self.days < steps.get(name, 0.6 * days)
        ]

    def phase(self, cycle: str) -> Floats:
        """How far through the `cycle` each row is, from 0 to 1."""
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
        """The days in each row's month or quarter that `week` marks, from Monday on."""
        assert self.dates is not None
        months = round(12 * self.days / DAYS_IN_YEAR)
        first = self.dates.to_numpy().astype("datetime64[M]").astype(int) // months * months
        starts, stops = (
            (first + k).astype("datetime64[M]").astype("datetime64[D]") for k in (0, months)
        )
        return np.busday_count(starts, stops, week)


def _local_dates(labels: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    return labels.tz_localize(None) if isinstance(labels, pd.DatetimeIndex) else None


def _instants(times: pd.Index, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return times if isinstance(times, pd.DatetimeIndex) else dates


def _gaps_in_days(dates: pd.DatetimeIndex) -> Floats:
    return ((dates[1:] - dates[:-1]) / pd.Timedelta(days=1)).to_numpy()


def _usual(gaps: np.ndarray) -> float:
    """The step of the denser stretches: the first decile."""
    gaps = gaps[gaps > 0]
    return float(np.quantile(gaps, 0.1, method="lower")) if len(gaps) else 1.0


def _ticks(elapsed: np.ndarray) -> Ints:
    gaps = np.diff(elapsed)
    if not (np.isfinite(gaps).all() and gaps.all()):
        return np.arange(len(elapsed))
    steps = np.round(gaps / _usual(gaps)).clip(1, 1e9)
    return np.append(0, steps.cumsum()).astype(int)
