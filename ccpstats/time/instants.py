"""Arithmetic on dates that holds in any century.

pandas 2 makes its dates in nanoseconds, which reach from 1677 to 2262, and whose differences
overflow after 292 years.
"""

import datetime
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ccpstats.arrays import Floats
from ccpstats.errors import CCPError

_USUAL_UNIT = pd.to_datetime(["2000-01-01"]).unit


def date_index(values: np.ndarray | Sequence[datetime.date | None]) -> pd.DatetimeIndex:
    """Numpy's or Python's dates in pandas' usual unit, or in microseconds if they lie beyond it."""
    dates = pd.DatetimeIndex(np.asarray(values, dtype="datetime64[us]"))
    return dates.as_unit(_USUAL_UNIT) if is_near(dates) else dates


def boxed_dates(values: pd.Series) -> pd.DatetimeIndex:
    """As ``pd.to_datetime``, for Python's dates and times in one zone or none."""
    try:
        return pd.DatetimeIndex(pd.to_datetime(values))
    except pd.errors.OutOfBoundsDatetime:
        return date_index(values.tolist()).rename(values.name)


def in_unit(dates: pd.DatetimeIndex, unit: str) -> pd.DatetimeIndex:
    """New `dates` in the `unit` of the sample's, unless that would round them."""
    if unit == "ns" and dates.unit != "ns" and not is_near(dates):
        raise CCPError(
            "The sample's dates are in nanoseconds, which reach from 1677 to 2262. To go beyond, "
            "convert them with .as_unit('s')."
        )
    return rounded if (dates == (rounded := dates.as_unit(unit))).all() else dates


def is_near(dates: pd.DatetimeIndex) -> bool:
    """Whether nanoseconds can hold them."""
    years = dates.year
    return not ((years <= pd.Timestamp.min.year) | (years >= pd.Timestamp.max.year)).any()


def calendar_days(years: ArrayLike, months: ArrayLike, days: ArrayLike) -> pd.DatetimeIndex | None:
    """The dates with these numbers; None if one of them does not exist."""
    year, month, day = (np.asarray(part).astype(np.int64) for part in (years, months, days))
    firsts = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = firsts.astype("datetime64[D]") + (day - 1)
    exists = (year >= 1) & (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == firsts)
    return date_index(dates) if exists.all() else None


def periods(ordinals: ArrayLike, frequency: object) -> pd.PeriodIndex:
    """The periods that start so many days, months or quarters after the first of 1970."""
    values = np.asarray(ordinals).astype(np.int64)
    return pd.PeriodIndex(pd.arrays.PeriodArray(values, dtype=pd.PeriodDtype(frequency)))


def period_starts(labels: pd.PeriodIndex) -> pd.DatetimeIndex:
    """As ``to_timestamp()``."""
    if isinstance(labels.freq, pd.offsets.Nano):
        return labels.to_timestamp()
    ordinals = labels.asfreq(pd.offsets.Micro(), "start").asi8
    return date_index(ordinals.astype("datetime64[us]")).rename(labels.name)


def later_by(dates: pd.DatetimeIndex, times: pd.TimedeltaIndex) -> pd.DatetimeIndex:
    """Add `times` to `dates`. pandas would take the finer unit, which far dates do not fit."""
    return (dates + (times if is_near(dates) else times.as_unit(dates.unit))).rename(None)


def whole_days(dates: pd.DatetimeIndex) -> np.ndarray:
    """The day of each date on its own wall clock."""
    return np.asarray(dates.tz_localize(None).to_numpy().astype("datetime64[D]"))


def gaps_in_days(times: pd.DatetimeIndex | pd.TimedeltaIndex) -> Floats:
    """The time from each to the next."""
    day = np.timedelta64(1, "D") // np.timedelta64(1, times.unit)
    days, rests = np.divmod(times.asi8, day)
    return np.asarray((np.diff(days) * float(day) + np.diff(rests)) / day)


def as_numbers(times: pd.Index) -> Floats:
    """Numbers that lie as far apart as the `times`: in days, or in periods or categories."""
    if isinstance(times, pd.CategoricalIndex):
        return times.codes.astype(float)
    if isinstance(times, pd.PeriodIndex):
        return np.asarray(times.asi8 / times.freq.n)
    if times.dtype.kind in "mM":
        return np.append(0, gaps_in_days(times).cumsum())
    return times.to_numpy(float)
