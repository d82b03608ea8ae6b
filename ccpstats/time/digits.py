"""Dates written as plain numbers, such as 198302, 1983.2 or 21983."""

import numpy as np
import pandas as pd

from ccpstats.arrays import Bools, Floats
from ccpstats.time.calendars import numbered_weeks
from ccpstats.time.dates import AmbiguousDates
from ccpstats.time.instants import calendar_days, periods

# A bare number may be a year in the first range; and in the second, if a month follows it.
FIRST_YEAR, LAST_YEAR = 1700, 2200
SPELLED_YEARS = 1000, 2999


def number_clock(numbers: pd.Index, name: object) -> pd.Index:
    """The periods or days that numbers spell, or else the numbers, if their order is time's."""
    values = numbers.to_numpy(dtype=float)
    if len(np.unique(values)) < 3 or not np.isfinite(values).all() or values.min() < 0:
        return numbers
    clock = _year_first(values)
    if clock is not None:
        return clock
    if reading := _misleading(values):
        raise AmbiguousDates(
            f"Column {name!r} has numbers such as {numbers[-1]} that look like {reading}, and do "
            "not sort in time order."
        )
    return numbers


def _year_first(values: Floats) -> pd.Index | None:
    for scale, base in [(1, 100), (1, 10), (100, 100), (10, 10)]:
        year, part = np.divmod(np.round(values * scale, 6), base)
        if not _is_year(year, *SPELLED_YEARS).all() or (part % 1).any() or not np.ptp(part):
            continue
        # Quarters may be numbered 01 to 04.
        if part.min() >= 1 and part.max() <= 4 and (base == 10 or part.max() == 4):
            return periods(4 * (year - 1970) + part - 1, "Q")
        if base == 100 and _is_month(part).all():
            return periods(12 * (year - 1970) + part - 1, "M")
        # Days with a year of two digits, such as 190131, never get past 31.
        if (scale, base) == (1, 100) and (part.max() > 31 or not np.ptp(year)):
            return numbered_weeks(year, part)
    return numbered_days(values)


def numbered_days(values: np.ndarray) -> pd.DatetimeIndex | None:
    """The days that numbers such as 19830213 spell, if they all do."""
    year, rest = np.divmod(values, 10**4)
    is_day = _is_year(year, *SPELLED_YEARS).all() and not (values % 1).any()
    return calendar_days(year, *np.divmod(rest, 100)) if is_day else None


def _misleading(values: Floats) -> str:
    """Name the spelling, if there is one, under which `values` are dates in another order."""
    whole, hundredths = np.divmod(np.round(values * 100, 6), 100)
    if _is_year(whole).all() and np.isin(hundredths, [11, 12, *range(10, 100, 10)]).all():
        return "year.month" if np.isin(hundredths, [11, 12]).any() and hundredths.max() > 12 else ""
    if (values % 1).any():
        values = np.round(values * 10**4, 6)  # 2.1983
    head, year = np.divmod(values, 10**4)
    if (values % 1).any() or len(np.unique(head)) == 1:
        return ""
    if _is_year(year).all() and len(np.unique(year)) > 1 and _is_month(head).all():
        return "a month and a year"
    if _is_year(year).all() and _is_day_and_month(head) and not _is_sorted(values):
        return "a day, a month and a year"
    if head.min() > 0 and _is_day_and_month(values // 100) and not _is_sorted(values):
        is_year_first = _is_day_and_month(values % 10**4)
        return (
            ""
            if is_year_first and len(np.unique(values % 100)) > 27
            else "a day, a month and a year"
        )
    return ""


def _is_year(values: Floats, first: int = FIRST_YEAR, last: int = LAST_YEAR) -> Bools:
    return (values >= first) & (values <= last)


def _is_month(values: Floats) -> Bools:
    return (values >= 1) & (values <= 12)


def _is_day_and_month(values: Floats) -> bool:
    first, second = np.divmod(values, 100)
    pairs = (first, second), (second, first)
    return any((_is_month(month) & (day >= 1) & (day <= 31)).all() for month, day in pairs)


def _is_sorted(values: Floats) -> bool:
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())
