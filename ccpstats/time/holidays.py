"""Holidays, as dates or from the holidays package, and the rows on which they fall.

They are kept as a code such as "DE-BY", or as names by day.
"""

import copy
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.errors import CCPError, listed, suggestion
from ccpstats.time.clock import Clock
from ccpstats.time.dates import looks_like_date
from ccpstats.time.digits import numbered_days
from ccpstats.time.instants import date_index, period_starts, whole_days
from ccpstats.time.timeline import read_timeline

# The holidays package has none later.
LAST_YEAR = 2100


def is_code(holidays: Any) -> bool:
    """Whether this names a country or a market, perhaps with a subdivision."""
    is_shaped = isinstance(holidays, str) and re.fullmatch(r"[A-Za-z]+([-_ ].+)?", holidays)
    return bool(is_shaped) and not looks_like_date(holidays)


def read_holidays(holidays: Any, first_year: int = LAST_YEAR) -> str | pd.Series:
    """A code, or names by day. Dates without names go by their day of the year.

    One of the package's objects is filled in from the `first_year` on, so that it serves for
    forecasts and can be stored. Its names by day bear the name of its class.
    """
    if is_code(holidays):
        return str(holidays)
    if isinstance(holidays, Mapping) and getattr(holidays, "expand", False):
        return _by_day(_filled(holidays, first_year)).rename(type(holidays).__name__)
    days = _days(holidays)
    names = list(holidays.values()) if isinstance(holidays, Mapping) else days.strftime("%m-%d")
    return pd.Series(list(map(str, names)), days, dtype=object)


def holiday_counts(clock: Clock, holidays: str | pd.Series) -> pd.DataFrame:
    """A column for each of the `holidays` that falls in these rows."""
    named = _in_years(holidays, holiday_years(clock))
    days, names = whole_days(named.index), named.to_numpy()
    counts = {
        name: clock.spans.count_of(np.unique(days[names == name])) for name in np.unique(names)
    }
    return pd.DataFrame({name: count for name, count in counts.items() if count.any()}, dtype=float)


def holiday_years(clock: Clock) -> range:
    """The years for which these rows need holidays."""
    if clock.dates is None:
        raise CCPError(
            "holidays= needs rows with dates. Name their column in time=; give fiscal years and "
            "quarters as pandas periods, which say when they start."
        )
    return clock.spans.years


def coverage_doubts(holidays: str | pd.Series, years: range) -> list[str]:
    """Say for which of the `years` the package has nothing. A user's own list may be any."""
    name = holidays if isinstance(holidays, str) else holidays.name
    known = set(_in_years(holidays, years).index.year)
    if name is None or not (lacking := [year for year in years if year not in known]):
        return []
    where = f"in {listed(lacking)}"
    if known and max(lacking) < min(known):
        where = f"before {min(known)}"
    elif known and min(lacking) > max(known):
        where = f"after {max(known)}"
    return [
        f"The holidays package has no holidays for {name} {where}, so those rows count as "
        "ordinary days. To cover them, pass a list of dates."
    ]


def _in_years(holidays: str | pd.Series, years: range) -> pd.Series:
    return _by_day(_of_code(holidays, years)) if isinstance(holidays, str) else holidays


def _by_day(calendar: Mapping[Any, str]) -> pd.Series:
    return pd.Series(list(calendar.values()), date_index(list(calendar)), dtype=object)


def _filled(calendar: Any, first_year: int) -> Any:
    """A copy in which each year has been asked for, which is how the package fills it in."""
    copied = copy.deepcopy(calendar)
    with warnings.catch_warnings():  # of years that may never be needed
        warnings.simplefilter("ignore")
        for year in range(first_year, LAST_YEAR + 1):
            copied.get(f"{year:04}-01-01")
    return copied


def _days(holidays: Any) -> pd.DatetimeIndex:
    is_many = isinstance(holidays, Iterable) and not isinstance(holidays, str)
    frame = pd.DataFrame({"holidays": list(holidays) if is_many else [holidays]})
    if frame.empty or frame["holidays"].hasnans:
        raise CCPError("holidays= is empty, or has a missing date.")
    timeline = read_timeline(frame, "holidays")
    days = timeline.labels[np.argsort(timeline.rows)]
    if days.dtype.kind == "i" and (spelled := numbered_days(days.to_numpy())) is not None:
        return spelled
    days = period_starts(days) if isinstance(days, pd.PeriodIndex) else days
    if not isinstance(days, pd.DatetimeIndex):
        raise CCPError(f"holidays= takes dates or a country code such as 'US', not {days[0]}.")
    return date_index(whole_days(days))


def _of_code(code: str, years: range) -> Any:
    try:
        import holidays
    except ImportError:
        raise CCPError(
            f"holidays={code!r} needs the holidays package. Run: pip install holidays"
        ) from None
    country, *region = re.split("[-_ ]", code, maxsplit=1)
    try:
        whole = holidays.country_holidays(country.upper())
    except NotImplementedError:
        raise CCPError(
            f"holidays={code!r} is no country code that the holidays package knows. "
            "Give one such as 'US' or 'DE-BY', or a list of dates."
        ) from None
    subdivision = _subdivision(whole, region[0], code) if region else None
    # Left to itself, the package translates the names as the locale says.
    return type(whole)(years=years, subdiv=subdivision, language=whole.default_language)


def _subdivision(country: Any, wanted: str, code: str) -> str:
    """The package's own spelling, which may be a code or a name."""
    names = [*country.subdivisions, *country.subdivisions_aliases]
    for name in names:
        if name.casefold() == wanted.casefold():
            return str(name)
    raise CCPError(
        f"holidays={code!r}: the holidays package knows no subdivision {wanted!r} of that "
        f"country. {suggestion(wanted, names, 'subdivisions')}"
    )
