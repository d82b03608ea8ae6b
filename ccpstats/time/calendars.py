"""Numbered weeks, half-years and fiscal years, and the times that they stand for."""

import datetime
import re
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ccpstats.arrays import Ints
from ccpstats.time.instants import date_index, periods

MONDAY, SUNDAY = 0, 6
# The weekday on which a calendar's weeks start, and a day of January that is always in week 1.
CALENDARS = {
    "ISO": (MONDAY, 4),
    "US epidemiological": (SUNDAY, 4),
    "Stata": (None, 1),  # they start with the year, whatever the weekday
    "%W": (MONDAY, 7),
    "%U": (SUNDAY, 7),
}
# The spelling of a year and a week that came in two columns, and are not ISO's.
YEAR_AND_WEEK = "year / week"

Fields = list[tuple[str, ...]]


def numbered_weeks(years: ArrayLike, numbers: ArrayLike) -> pd.PeriodIndex | None:
    """The weeks in the first calendar that has them all, with the fewest gaps between them.

    Calendars differ in which years have a week 53, so the numbers that occur tell them apart.
    """
    found = (first_days(years, numbers, calendar) for calendar in CALENDARS)
    fitting = [days for days in found if days is not None]
    return periods(min(fitting, key=_uneven_steps), "7D") if fitting else None


def first_days(years: ArrayLike, numbers: ArrayLike, calendar: str) -> Ints | None:
    """The weeks' first days, in days since 1970; None if the `calendar` lacks one of the weeks."""
    year, number = (np.asarray(part).astype(np.int64) for part in (years, numbers))
    weekday, day_in_week_1 = CALENDARS[calendar]

    def week_1(year: Ints) -> Ints:
        day = _new_year(year) + day_in_week_1 - 1
        return day if weekday is None else day - (day + 3 - weekday) % 7  # day 0 was a Thursday

    days, new_year = week_1(year) + 7 * (number - 1), _new_year(year)
    # Only strftime has a week 0: the days of January before week 1.
    is_zero = (number == 0) & (day_in_week_1 == 7) & (week_1(year) > new_year)
    if not (is_zero | ((number >= 1) & (days < week_1(year + 1)))).all():
        return None
    is_split = is_zero & np.isin(days, days[~is_zero])
    return np.where(is_split, new_year, days)


def _new_year(years: Ints) -> Ints:
    return (years - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)


def _uneven_steps(days: Ints) -> int:
    steps = np.diff(np.unique(days)).astype(float) / 7
    return int(np.sum(steps.round() != 1))


def calendar_clock(written: Iterable[str], spelling: str = "") -> pd.Index | None:
    """The periods or days that lower-case labels name; None if they are none of these.

    A fiscal year does not say when it starts, so it and its quarters are only numbered in order.
    """
    labels = list(written)
    readers = [(r"(\d{4}) / (\d\d?)", _weeks)] if spelling == YEAR_AND_WEEK else _READERS
    for pattern, read in readers:
        if re.fullmatch(pattern, labels[0]):
            fields = [match.groups() for label in labels if (match := re.fullmatch(pattern, label))]
            if len(fields) == len(labels) and (clock := read(fields)) is not None:
                return clock
    return None


def _weeks(fields: Fields) -> pd.Index | None:
    return numbered_weeks(*np.array(fields).T)


def _days(fields: Fields) -> pd.Index | None:
    try:
        return date_index([datetime.date.fromisocalendar(*map(int, day)) for day in fields])
    except ValueError:
        return None


def _halves(fields: Fields) -> pd.Index:
    return periods([12 * (int(year) - 1970) + 6 * (int(half) - 1) for year, half in fields], "6M")


def _fiscal_quarters(fields: Fields) -> pd.Index:
    return pd.Index([4 * int(year) + int(quarter) for year, quarter in fields])


def _fiscal_years(fields: Fields) -> pd.Index | None:
    runs_on = all(str(int(first) + 1).endswith(second) for first, second in fields)
    # Alone, 2000-01 is a month.
    is_clear = len(set(fields)) > 1 or int(fields[0][1]) > 12
    return pd.Index([int(first) for first, _ in fields]) if runs_on and is_clear else None


def _year_last(read: Callable[[Fields], pd.Index | None]) -> Callable[[Fields], pd.Index | None]:
    return lambda fields: read([field[::-1] for field in fields])


_READERS: list[tuple[str, Callable[[Fields], pd.Index | None]]] = [
    (r"(\d{4})[- ]?w ?(\d\d?)", _weeks),
    (r"(?:w|wk|week) ?(\d\d?)[-/ ](\d{4})", _year_last(_weeks)),
    (r"(\d{4})-?w(\d\d)-?([1-7])", _days),
    (r"(\d{4})[-: ]?[hs]([12])", _halves),
    (r"[hs]([12])[-/ ]?(\d{4})", _year_last(_halves)),
    (r"fy ?(\d{4})[- ]?q([1-4])", _fiscal_quarters),
    (r"q([1-4])[- ]?fy ?(\d{4})", _year_last(_fiscal_quarters)),
    (r"fy ?(\d{4})", lambda fields: pd.Index([int(year) for (year,) in fields])),
    (r"(?:fy ?)?(\d{4})[-/](\d\d|\d{4})", _fiscal_years),
]
