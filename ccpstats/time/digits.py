"""Dates written as plain numbers, such as 198302, 1983.2 or 21983."""

import numpy as np
import pandas as pd

from ccpstats.arrays import Bools, Floats
from ccpstats.time.dates import AmbiguousDates

FIRST_YEAR, LAST_YEAR = 1700, 2200


def number_clock(numbers: pd.Index, name: object) -> pd.Index:
    """Space numbers as the dates that they spell, and refuse those whose order is not time's."""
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
    for scale, base, parts in [(1, 100, 12), (1, 10, 4), (100, 100, 12), (10, 10, 4), (1, 100, 52)]:
        year, part = np.divmod(np.round(values * scale, 6), base)
        if _is_year(year).all() and np.isin(part, range(1, parts + 1)).all():
            # Quarters may be numbered 01 to 04.
            return pd.Index(year * (4 if part.max() == 4 else parts) + part)
    if _is_year(values // 10**4).all() and not (values % 1).any():
        days = pd.to_datetime(values.astype(int).astype(str), format="%Y%m%d", errors="coerce")
        return None if days.hasnans else days
    return None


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


def _is_year(values: Floats) -> Bools:
    return (values >= FIRST_YEAR) & (values <= LAST_YEAR)


def _is_month(values: Floats) -> Bools:
    return (values >= 1) & (values <= 12)


def _is_day_and_month(values: Floats) -> bool:
    first, second = np.divmod(values, 100)
    pairs = (first, second), (second, first)
    return any((_is_month(month) & (day >= 1) & (day <= 31)).all() for month, day in pairs)


def _is_sorted(values: Floats) -> bool:
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())
