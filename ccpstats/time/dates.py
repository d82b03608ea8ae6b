"""Dates written as text: in a spelling that is recognised, or in one that the user gives.

Some digits read two ways, and only a whole column can tell which. Its *spelling* records the
answer, so that one label or one new row is read alike.
"""

import datetime
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccpstats.errors import DateError
from ccpstats.time.calendars import calendar_clock
from ccpstats.time.instants import (
    as_numbers,
    calendar_days,
    date_index,
    later_by,
    periods,
    whole_days,
)

DAY_FIRST, MONTH_FIRST = "day first", "month first"
FREQUENCIES = "years", "half-years", "quarters", "months", "weeks", "days"
YEARS, HALVES, QUARTERS, MONTHS, WEEKS, DAYS = FREQUENCIES

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTH_NUMBERS = {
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
    rf"{_YEAR}[- ]?m{_MONTH}",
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
_NUMBERED = rf"{_YEAR}(?P<mark>[-/:.]){_MONTH}"
_EITHER_WAY = rf"{_DAY}(?P<mark>[-/.]) ?{_MONTH}[-/.] ?{_YEAR}{_CLOCK}"
_WITH_ZONE = r"(?P<local>\d{4}-\d\d-\d\d[ t]\d\d:\d\d[\d:.]*) ?(?P<zone>z|utc|[-+]\d\d:?(?:\d\d)?)"
_SPELLINGS = {
    DAYS: [*_DAYS, _EITHER_WAY, _WITH_ZONE],
    MONTHS: [*_WHOLE_MONTHS, rf"{_YEAR}(?:[-/:]\d\d?|\.\d\d)"],
    QUARTERS: _QUARTERS,
    WEEKS: [rf"{_YEAR}[- ]?w\d\d?"],
    HALVES: [rf"{_YEAR}[- ]?[hs][12]"],
}
# A two-digit year is never taken to lie further ahead than this.
YEARS_AHEAD = 30
EXCEL = "excel"


class UnclearSpelling(DateError):
    """Dates that a format could settle. The `cause` is the message without its cure."""

    def __init__(self, cause: str = "") -> None:
        super().__init__(cause, "date_format")
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.cause} Convert it with pd.to_datetime(..., format=...)."


class AmbiguousDates(UnclearSpelling):
    """Digits that read as dates in more than one way."""


class Dates(NamedTuple):
    """Labels to show, and a `clock` to order and space them by, which is mostly the same."""

    labels: pd.Index
    clock: pd.Index
    spelling: str = ""


def parse_dates(text: pd.Series, name: object, spelling: str = "") -> Dates | None:
    """Read complete `text` as periods or times; None if it is in no known spelling."""
    codes, distinct = pd.factorize(text.astype(object).map(lambda cell: " ".join(cell.split())))
    try:
        dates = _parse(pd.Series(distinct, dtype=object), name, spelling)
    except (pd.errors.OutOfBoundsDatetime, OverflowError):
        return None
    return dates and dates._replace(labels=dates.labels[codes], clock=dates.clock[codes])


def looks_like_date(text: str) -> bool:
    """Whether `text` is in one of the known spellings."""
    return frequency_of(text) is not None


def frequency_of(text: str) -> str | None:
    """What kind of period `text` spells, if any. A bare year is only a number."""
    text = text.strip().lower()
    for frequency, patterns in _SPELLINGS.items():
        matches = (re.fullmatch(pattern, text, re.ASCII) for pattern in patterns)
        months = (match.groupdict().get("month", "1") for match in matches if match)
        if any(month.isdigit() or month in MONTH_NUMBERS for month in months):
            return frequency
    return None


def local_dates(local: pd.DatetimeIndex, instants: pd.DatetimeIndex) -> Dates:
    """Keep each time as its own clock showed it, though the offset from UTC may vary."""
    offsets = (local - instants.tz_localize(None)).unique()
    if len(offsets) > 1:
        return Dates(local, instants)
    labels = instants.tz_convert(datetime.timezone(offsets[0].to_pytimedelta()))
    return Dates(labels, labels)


def _parse(written: pd.Series, name: object, spelling: str) -> Dates | None:
    text = written.str.lower()
    if not all(map(str.isascii, text)):
        return None
    if spelling != MONTHS and (clock := calendar_clock(text, spelling)) is not None:
        # pandas has no names for these, so they keep the user's own words.
        order = written.iloc[clock.argsort(kind="stable")]
        return Dates(pd.CategoricalIndex(written, order, ordered=True), clock)
    readers: list[tuple[list[str], Callable[[pd.DataFrame], tuple[pd.Index | None, str]]]] = [
        (_QUARTERS, lambda fields: (_quarters(fields), QUARTERS)),
        (_WHOLE_MONTHS, lambda fields: (_months(fields), MONTHS)),
        ([_NUMBERED], lambda fields: _month_or_quarter(fields, spelling)),
        (_DAYS, lambda fields: (_days(fields), spelling)),
        ([_EITHER_WAY], lambda fields: _day_or_month_first(fields, name, text.iloc[0], spelling)),
    ]
    for patterns, read in readers:
        for pattern in patterns:
            if _all_match(text, pattern):
                labels, found = read(text.str.extract(f"^{pattern}$"))
                if labels is not None:
                    return Dates(labels, labels, found)
    return _zoned(text.str.extract(f"^{_WITH_ZONE}$")) if _all_match(text, _WITH_ZONE) else None


def _zoned(fields: pd.DataFrame) -> Dates | None:
    wall = _days(fields["local"].str.extract(f"^{_DAYS[0]}$").dropna(subset="year"))
    midnight = "2000-01-01T00:00" + fields["zone"].replace({"z": "Z", "utc": "Z"})
    in_utc = pd.DatetimeIndex(pd.to_datetime(midnight, format="ISO8601", utc=True, errors="coerce"))
    if wall is None or len(wall) < len(fields) or in_utc.hasnans:
        return None
    instants = later_by(wall, in_utc - pd.Timestamp("2000-01-01", tz="UTC"))
    return local_dates(wall, instants.tz_localize("UTC"))


def _month_or_quarter(fields: pd.DataFrame, spelling: str) -> tuple[pd.Index | None, str]:
    """Read 1983:2 as a quarter if no year goes past 4, and 1983.2 as a month if one has .10."""
    digits, mark = fields["month"], fields["mark"].iloc[0]
    numbers, is_padded = digits.astype(int), (digits.str.len() == 2).all()
    if mark == "." and not (is_padded or spelling in (MONTHS, QUARTERS) or (digits == "10").any()):
        return None, ""  # perhaps decimal years
    is_short = numbers.between(1, 4).all() and spelling != MONTHS
    spans_years = fields["year"].nunique() > 1 and numbers.max() == 4
    if is_short and (mark == ":" or not is_padded) and (spelling == QUARTERS or spans_years):
        return _quarters(fields.assign(quarter=digits)), QUARTERS
    return _months(fields), MONTHS


def _all_match(text: pd.Series, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, text.iloc[0]) and text.str.fullmatch(pattern).all())


def _quarters(fields: pd.DataFrame) -> pd.Index:
    quarters = (fields["year"].astype(int) - 1970) * 4 + fields["quarter"].astype(int) - 1
    return periods(quarters, "Q")


def _months(fields: pd.DataFrame) -> pd.Index | None:
    month = _month_numbers(fields["month"])
    if not month.between(1, 12).all():
        return None
    return periods((fields["year"].astype(int) - 1970) * 12 + month - 1, "M")


def _month_numbers(months: pd.Series) -> pd.Series:
    return months.map(lambda month: int(month) if month.isdigit() else MONTH_NUMBERS.get(month, 0))


def _days(fields: pd.DataFrame) -> pd.DatetimeIndex | None:
    days = calendar_days(fields["year"], _month_numbers(fields["month"]), fields["day"])
    if days is None or fields["clock"].isna().all():
        return days
    codes, times = pd.factorize("2000-01-01 " + fields["clock"].fillna("0:00").astype(object))
    clock = pd.to_datetime(times, format="mixed", errors="coerce")
    return None if clock.hasnans else later_by(days, clock[codes] - pd.Timestamp("2000-01-01"))


def _day_or_month_first(
    fields: pd.DataFrame, name: object, example: str, spelling: str
) -> tuple[pd.Index | None, str]:
    day_first = _days(fields)
    month_first = _days(fields.rename(columns={"day": "month", "month": "day"}))
    if spelling == DAY_FIRST or (spelling != MONTH_FIRST and month_first is None):
        return day_first, DAY_FIRST
    if spelling == MONTH_FIRST or day_first is None or month_first is None:
        return month_first, MONTH_FIRST
    if day_first.equals(month_first):
        return day_first, ""
    # Dots mean day first by custom; a steady run of months confirms it.
    dotted = (fields["mark"] == ".").all()
    if dotted and is_regular(day_first) and not is_regular(month_first):
        return day_first, DAY_FIRST
    raise AmbiguousDates(
        f"Column {name!r} has dates such as {example!r} that could be day first or month first."
    )


def is_regular(times: pd.Index) -> bool:
    """Whether no step between the distinct `times` is long enough to have skipped one."""
    times = times.unique().sort_values()
    if len(times) < 3:
        return True
    if isinstance(times, pd.DatetimeIndex) and (times.day_of_week < 5).all():
        days = whole_days(times)
        if (np.busday_count(days[:-1], days[1:]) == 1).all():
            return True
    steps = np.diff(as_numbers(times))
    return bool(steps.max() <= 1.5 * np.median(steps))


def read_formatted(column: pd.Series, form: str) -> pd.Series:
    """Read `column` by the format, in which ``%q`` is the quarter. What does not fit is NaT."""
    if form == EXCEL:
        days = pd.to_numeric(column.astype(object), errors="coerce").astype(float)
        # Before day 61 Excel counts a 29 February 1900; pandas' dates end near day 130,000.
        seconds = (86400 * days.where(days.between(61, 130_000))).round() - 86400 * 25569
        return pd.to_datetime(seconds.dropna().astype(np.int64), unit="s").reindex(column.index)
    text = column.dropna().map(_as_text).astype(object)
    if len(text) and text.str.fullmatch(r"\d+").all() and not re.search("%[qVWUj]", form):
        # Stored as a number, 011983 has lost its first digit.
        width = len(re.sub("%[dmyHMS]", "00", form.replace("%Y", "0000")))
        text = text.str.zfill(width) if not form.startswith("%Y") else text
    if re.search("%[VWU]", form) and not re.search("%[uwaA]", form):
        text, form = text + " 1", form + " %u"
    if "%V" in form:
        form = form.replace("%Y", "%G")
    # Local dates stay local, so an offset is read but not applied.
    read = {cell: _read(cell, form) for cell in set(text)}
    dates = pd.Series(date_index([read[cell] for cell in text]), text.index, name=column.name)
    if "%y" in form and dates.notna().any():
        dates = _in_one_run(dates)
    if "%q" in form:
        dates = dates.dt.to_period("Q")
    return dates.reindex(column.index)


def _as_text(cell: object) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def _read(cell: str, form: str) -> datetime.datetime | None:
    try:
        date = datetime.datetime.strptime(cell, form.replace("%q", "%m"))
        if "%q" in form:
            date = date.replace(month=3 * date.month - 2)
    except re.error as error:
        raise DateError(f"The format {form} cannot be used: {error}.", "date_format") from None
    except ValueError as error:
        if "directive" in str(error) or "stray" in str(error):
            raise DateError(f"The format {form} cannot be used: {error}.", "date_format") from None
        return None
    return date.replace(tzinfo=None)


def _in_one_run(dates: pd.Series) -> pd.Series:
    """Choose centuries so that the years run on: strptime would put 68 a century after 69."""
    years = np.unique(dates.dropna().dt.year)
    last = int(years[np.diff(years, append=years[0] + 100).argmax()])
    if last > datetime.date.today().year + YEARS_AHEAD:
        last -= 100
    return dates.mask(dates.dt.year > last, dates - pd.DateOffset(years=100))
