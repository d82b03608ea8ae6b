"""Holidays, as dates or a country's, and the rows on which they fall."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.errors import CCPError
from ccpstats.time.clock import Clock
from ccpstats.time.timeline import read_timeline


def read_holidays(holidays: Any) -> str | pd.Series:
    """A country's code, or names by day. Dates without names go by their day of the year."""
    if isinstance(holidays, str) and not any(map(str.isdigit, holidays[:2])):
        return holidays
    days = _days(holidays)
    names = list(holidays.values()) if isinstance(holidays, Mapping) else days.strftime("%m-%d")
    return pd.Series(list(map(str, names)), days, dtype=object)


def holiday_counts(clock: Clock, holidays: str | pd.Series) -> pd.DataFrame:
    """A column for each of the `holidays` that falls in these rows."""
    if clock.dates is None:
        raise CCPError("holidays= needs rows with dates. Name their column in time=.")
    starts = clock.dates.normalize()
    if isinstance(holidays, str):
        # The last row may reach into the next year.
        holidays = read_holidays(_of_country(holidays, range(starts[0].year, starts[-1].year + 2)))
    assert isinstance(holidays, pd.Series)
    days, names = holidays.index, holidays.to_numpy()
    if clock.days > 29:  # a month or a quarter may be dated by any of its days
        months = round(clock.days / 30.4)
        starts, days = ((12 * d.year + d.month - 1) // months for d in (starts, days))
        stops = starts + 1
    else:
        stops = starts + pd.Timedelta(days=max(round(clock.days), 1))
    own = [days[names == name].unique().sort_values() for name in np.unique(names)]
    counts = np.array([d.searchsorted(stops) - d.searchsorted(starts) for d in own], dtype=float)
    return pd.DataFrame(counts.T, columns=np.unique(names)).loc[:, counts.any(axis=1)]


def _days(holidays: Any) -> pd.DatetimeIndex:
    is_many = isinstance(holidays, Iterable) and not isinstance(holidays, str)
    frame = pd.DataFrame({"holidays": list(holidays) if is_many else [holidays]})
    if frame.empty or frame["holidays"].hasnans:
        raise CCPError("holidays= is empty, or has a missing date.")
    timeline = read_timeline(frame, "holidays")
    days = timeline.labels[np.argsort(timeline.rows)]
    days = days.to_timestamp() if isinstance(days, pd.PeriodIndex) else days
    if not isinstance(days, pd.DatetimeIndex):
        raise CCPError(f"holidays= takes dates or a country code such as 'US', not {days[0]}.")
    return days.tz_localize(None).normalize()


def _of_country(code: str, years: range) -> dict[Any, str]:
    try:
        import holidays
    except ImportError:
        raise CCPError(
            f"holidays={code!r} needs the holidays package. Run: pip install holidays"
        ) from None
    country, _, region = code.upper().partition("-")
    try:
        # Left to itself, the package translates the names as the locale says.
        language = holidays.country_holidays(country).default_language
        return dict(holidays.country_holidays(country, region or None, years, language=language))
    except NotImplementedError:
        raise CCPError(
            f"holidays={code!r} is no country code that the holidays package knows. "
            "Give one such as 'US' or 'DE-BY', or a list of dates."
        ) from None
