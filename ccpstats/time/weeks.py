"""Weeks that go by a year and a number, in whichever calendar the numbers fit."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ccpstats.arrays import Ints
from ccpstats.time.instants import periods

MONDAY, SUNDAY = 0, 6
# The weekday on which a calendar's weeks start, and a day of January that is always in week 1.
CALENDARS = {
    "ISO": (MONDAY, 4),
    "US epidemiological": (SUNDAY, 4),
    "Stata": (None, 1),  # they start with the year, whatever the weekday
    "%W": (MONDAY, 7),
    "%U": (SUNDAY, 7),
}


def numbered_weeks(years: ArrayLike, numbers: ArrayLike) -> pd.PeriodIndex | None:
    """The weeks in the first calendar that has them all, with the fewest gaps between them.

    Calendars differ in which years have a week 53, so the numbers that occur tell them apart.
    """
    found = (first_days(years, numbers, calendar) for calendar in CALENDARS)
    fitting = [days for days in found if days is not None]
    return periods(min(fitting, key=_uneven_steps), "7D") if fitting else None


def first_days(years: ArrayLike, numbers: ArrayLike, calendar: str) -> Ints | None:
    """Those of the weeks, in days since 1970; None if the `calendar` lacks one of them."""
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
