"""Dates written as text."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from ccpstats.errors import CCPError

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}

_YEAR = r"(?P<year>\d{4})"
_MONTH = r"(?P<month>\d{1,2})"
_NAME = r"(?P<month>[a-z]{3,9})\.?"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_GAP = r"(?:[-/. ]|[,.] )"
_CLOCK = r"(?:,?[ t](?P<clock>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?))?"

_QUARTERS = [
    rf"{_YEAR}[-/.: ]?q(?P<quarter>[1-4])",
    rf"q(?P<quarter>[1-4])[-/. ]?{_YEAR}",
    rf"(?P<quarter>[1-4])q[- ]?{_YEAR}",
]
_WHOLE_MONTHS = [
    rf"{_YEAR}(?:[-/:]|[- ]?m){_MONTH}",
    rf"{_YEAR}\.(?P<month>\d\d)",
    rf"{_MONTH}[-/.]{_YEAR}",
    rf"{_NAME}{_GAP}?{_YEAR}",
    rf"{_YEAR}{_GAP}?{_NAME}",
]
_DAYS = [
    rf"{_YEAR}{_GAP}{_MONTH}{_GAP}{_DAY}\.?{_CLOCK}",
    rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}{_CLOCK}",
    rf"{_DAY}{_GAP}?{_NAME}{_GAP}?{_YEAR}{_CLOCK}",
    rf"(?:[a-z]+day, )?{_NAME}{_GAP}{_DAY}{_GAP}{_YEAR}{_CLOCK}",
]
_EITHER_WAY = rf"{_DAY}(?P<mark>[-/.]) ?{_MONTH}[-/.] ?{_YEAR}{_CLOCK}"
_WITH_ZONE = r"\d{4}-\d\d-\d\d[ t]\d\d:\d\d[\d:.]* ?(?:z|[-+]\d\d:?(?:\d\d)?)"


class AmbiguousDates(CCPError):
    """Text that reads as dates both day first and month first."""


def parse_dates(text: pd.Series, name: object) -> pd.Index | None:
    """Read complete `text` as quarters, months or days; None if it is no known spelling."""
    text = text.str.strip().str.lower().str.replace(r"\s+", " ", regex=True)
    readers: list[tuple[list[str], Callable[[pd.DataFrame], pd.Index | None]]] = [
        (_QUARTERS, _quarters),
        (_WHOLE_MONTHS, _months),
        (_DAYS, _days),
        ([_EITHER_WAY], lambda fields: _day_or_month_first(fields, name, text.iloc[0])),
    ]
    for patterns, read in readers:
        for pattern in patterns:
            if _all_match(text, pattern):
                dates = read(text.str.extract(f"^{pattern}$"))
                if dates is not None:
                    return dates
    if _all_match(text, _WITH_ZONE):
        stamps = pd.to_datetime(text.str.upper(), format="ISO8601", utc=True, errors="coerce")
        return None if stamps.hasnans else pd.DatetimeIndex(stamps)
    return None


def looks_like_date(text: str) -> bool:
    """Whether `text` is in one of the known spellings."""
    patterns = [*_QUARTERS, *_WHOLE_MONTHS, *_DAYS, _EITHER_WAY, _WITH_ZONE]
    matches = (re.fullmatch(pattern, text.strip().lower()) for pattern in patterns)
    months = (match.groupdict().get("month", "1") for match in matches if match)
    return any(month.isdigit() or month in _MONTHS for month in months)


def _all_match(text: pd.Series, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, text.iloc[0]) and text.str.fullmatch(pattern).all())


def _quarters(fields: pd.DataFrame) -> pd.Index:
    quarters = (fields["year"].astype(int) - 1970) * 4 + fields["quarter"].astype(int) - 1
    return _periods(quarters, "Q")


def _months(fields: pd.DataFrame) -> pd.Index | None:
    month = _month_numbers(fields["month"])
    if not month.between(1, 12).all():
        return None
    return _periods((fields["year"].astype(int) - 1970) * 12 + month - 1, "M")


def _periods(ordinals: pd.Series, frequency: str) -> pd.Index:
    values = ordinals.to_numpy(dtype=np.int64)
    return pd.PeriodIndex(pd.arrays.PeriodArray(values, dtype=pd.PeriodDtype(frequency)))


def _month_numbers(months: pd.Series) -> pd.Series:
    return months.map(lambda month: int(month) if month.isdigit() else _MONTHS.get(month, 0))


def _days(fields: pd.DataFrame) -> pd.DatetimeIndex | None:
    month = _month_numbers(fields["month"]).astype(str).astype(object)
    text = fields["year"] + "-" + month + "-" + fields["day"]
    stamps = pd.to_datetime(text, format="%Y-%m-%d", errors="coerce")
    if fields["clock"].notna().any():
        times = "2000-01-01 " + fields["clock"].fillna("0:00").astype(object)
        clock = pd.to_datetime(times, format="mixed", errors="coerce")
        stamps = stamps + (clock - pd.Timestamp("2000-01-01"))
    return None if stamps.hasnans else pd.DatetimeIndex(stamps)


def _day_or_month_first(fields: pd.DataFrame, name: object, example: str) -> pd.Index | None:
    day_first = _days(fields)
    month_first = _days(fields.rename(columns={"day": "month", "month": "day"}))
    if day_first is None or month_first is None or day_first.equals(month_first):
        return month_first if day_first is None else day_first
    # Dots mean day first by custom; a steady run of months confirms it.
    dotted = (fields["mark"] == ".").all()
    if dotted and is_regular(day_first) and not is_regular(month_first):
        return day_first
    raise AmbiguousDates(
        f"Column {name!r} has dates such as {example!r} that could be day first or month "
        f"first. Convert it with pd.to_datetime(..., format=...) to say which."
    )


def is_regular(times: pd.Index) -> bool:
    """Whether no step between the distinct `times` is long enough to have skipped one."""
    times = times.unique().sort_values()
    if len(times) < 3:
        return True
    if isinstance(times, pd.DatetimeIndex) and (times.day_of_week < 5).all():
        days = times.tz_localize(None).to_numpy().astype("datetime64[D]")
        if (np.busday_count(days[:-1], days[1:]) == 1).all():
            return True
    timelike = isinstance(times, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    steps = np.diff(times.asi8 if timelike else times.to_numpy(dtype=float))
    return bool(steps.max() <= 1.5 * np.median(steps))
