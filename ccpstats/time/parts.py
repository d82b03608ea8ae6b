"""Time that is spread over several columns, such as a year and a month."""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ccpstats.errors import DateError, clipped
from ccpstats.frames import find_column, has_own_order, plain
from ccpstats.time.calendars import YEAR_AND_WEEK, first_days
from ccpstats.time.dates import (
    DAYS,
    HALVES,
    MONTH_NUMBERS,
    MONTHS,
    QUARTERS,
    WEEKS,
    YEARS,
    parse_dates,
)
from ccpstats.time.digits import FIRST_YEAR, LAST_YEAR, SPELLED_YEARS
from ccpstats.time.instants import boxed_dates, date_index, later_by, period_starts, periods

# For each part of a year: how many a year may have, the names of its column, and its codes.
_PARTS = {
    HALVES: (2, r"half|sem", r"[hs]0?([12])"),
    QUARTERS: (4, r"quar|qtr|trim|^q$", r"(?:q|qtr|quarter) ?0?([1-4])|([1-4])q"),
    MONTHS: (12, r"mon|mth|^m[mo]?$", r"m ?(0?[1-9]|1[0-2])"),
    WEEKS: (53, r"week|wk|^w$", r"(?:w|wk|week) ?(\d\d?)"),
    DAYS: (366, r"day|doy", r"d ?(\d{3})"),
}
# The last three are the annual averages of the US Bureau of Labor Statistics.
_WHOLE_YEAR = r"annual( average| total)?|year|a(01)?|m13|q05|s03"
_CLOCK = {"h": 24, "m": 59, "s": 60}


def time_names(time: Any) -> list[Hashable]:
    """The columns that `time` names."""
    return time if isinstance(time, list) else ([time] if time is not None else [])


def as_time(names: Iterable[Hashable]) -> Any:
    """The way back: None, one column's name, or a list of several."""
    distinct = list(dict.fromkeys(names))
    return distinct if len(distinct) > 1 else next(iter(distinct), None)


def part_of_year(cell: object) -> tuple[str, int] | None:
    """Read a code such as M07, Q3 or Jul as its frequency and its number."""
    text = str(cell).strip(" .").lower()
    if text in MONTH_NUMBERS:
        return MONTHS, MONTH_NUMBERS[text]
    for frequency, (_, _, pattern) in _PARTS.items():
        if match := re.fullmatch(pattern, text):
            return frequency, int(match[match.lastindex or 0])
    return (YEARS, 1) if re.fullmatch(_WHOLE_YEAR, text) else None


def joined_times(
    frame: pd.DataFrame, names: list[Hashable], spelling: str
) -> tuple[pd.Series, str]:
    """One time for each row, missing where a part is; and the spelling that reads new rows alike.

    Parts that are no calendar's, such as a wave and a round, are ordered one within the other.
    """
    parts = [_as_numbers(plain(find_column(frame, name, "time")).rename(name)) for name in names]
    known = np.all([part.notna() for part in parts], axis=0)
    parts, times = [part[known] for part in parts], pd.Series([], dtype=float)
    if known.any():
        dates, spelling = _calendar(parts, spelling)
        times = _nested(parts) if dates is None else pd.Series(dates, parts[0].index)
    return times.reindex(range(len(frame))).rename("-".join(map(str, names))), spelling


def _as_numbers(part: pd.Series) -> pd.Series:
    if types.infer_dtype(part.astype(object), skipna=True) not in ("string", "integer"):
        return part
    numbers = pd.to_numeric(part.astype(object), errors="coerce")
    return numbers if numbers.count() == part.count() and not has_own_order(part, numbers) else part


def _calendar(parts: list[pd.Series], spelling: str) -> tuple[pd.Index | None, str]:
    first, *rest = parts
    if _holds_years(first):
        if spelling == YEAR_AND_WEEK:
            return None, spelling
        if not (found := _within_year(rest[0], spelling, has_days=len(rest) > 1)):
            return None, spelling
        (frequency, numbers), rest = found, rest[1:]
        dates, spelling = _first_days(first.astype(int), frequency, numbers), frequency
        if dates is None and frequency == WEEKS and not rest:
            return None, YEAR_AND_WEEK
    elif as_dates := _as_dates(first, spelling):
        dates, spelling = as_dates
        frequency = MONTHS if getattr(dates, "dtype", None) == "period[M]" else DAYS
    else:
        _require_largest_first(parts)
        return None, spelling
    if dates is not None and rest and frequency in (MONTHS, WEEKS):
        dates, rest = _with_days(dates, rest[0]), rest[1:]
    return (_with_clock(dates, rest) if rest else dates), spelling


def _holds_years(part: pd.Series) -> bool:
    is_named = re.search("year|yr", str(part.name).lower())
    return _is_count(part, *(SPELLED_YEARS if is_named else (FIRST_YEAR, LAST_YEAR)))


def _is_count(part: pd.Series, least: int, most: int) -> bool:
    return part.dtype.kind in "if" and bool((part.between(least, most) & (part % 1 == 0)).all())


def _as_dates(part: pd.Series, spelling: str) -> tuple[pd.Index, str] | None:
    kind = types.infer_dtype(part.astype(object))
    if kind in ("date", "datetime", "period"):
        return (pd.Index(part) if kind == "period" else boxed_dates(part)), spelling
    dates = parse_dates(part, part.name, spelling) if kind == "string" else None
    return (dates.labels, dates.spelling) if dates else None


def _within_year(part: pd.Series, spelling: str, has_days: bool) -> tuple[str, pd.Series] | None:
    """Which part of the year the column holds: by its codes, its name, or its largest number."""
    if part.dtype.kind not in "if":
        codes = {cell: code for cell in part.unique() if (code := part_of_year(cell))}
        examples = {frequency: cell for cell, (frequency, _) in codes.items()}
        if len(examples) > 1:
            mixed = " and ".join(f"{kind} ({cell!r})" for kind, cell in examples.items())
            raise DateError(f"Column {part.name!r} mixes {mixed}. Keep the rows of one of them.")
        if len(codes) < part.nunique():
            return None
        numbers = part.astype(object).map(lambda cell: codes[cell][1])
        # Months that are ordered from April on are those of a fiscal year.
        return None if has_own_order(part, numbers) else (next(iter(examples)), numbers)
    name, largest = str(part.name).lower(), part.max()
    named = [kind for kind, (_, names, _) in _PARTS.items() if re.search(names, name)]
    fitting = [
        k
        for k, (most, *_) in _PARTS.items()
        if (most - 1 if most > 12 else most) <= largest <= most
    ]
    usual = [MONTHS] if largest <= 12 and (has_days or largest > 4) else []
    frequency = next(
        iter(([spelling] if spelling in _PARTS else []) + named + usual + fitting), None
    )
    least = int(frequency != WEEKS)  # strftime has a week 0
    if frequency and _is_count(part, least, _PARTS[frequency][0]):
        return frequency, part.astype(int)
    if frequency and (named or spelling):
        odd = part[~part.isin(range(least, _PARTS[frequency][0] + 1))].iloc[0]
        raise DateError(
            f"Column {part.name!r} has {odd:g}, but a year's {frequency} run from 1 to "
            f"{_PARTS[frequency][0]}. Mend or drop those rows."
        )
    return None


def _first_days(years: pd.Series, frequency: str, numbers: pd.Series) -> pd.Index | None:
    """Periods where pandas has them, or else dates. None for weeks that are not ISO's."""
    if frequency == YEARS:
        return pd.Index(years)
    if frequency in (MONTHS, QUARTERS):
        return periods((years - 1970) * _PARTS[frequency][0] + numbers - 1, frequency[0].upper())
    if frequency == HALVES:
        return period_starts(periods((years - 1970) * 12 + 6 * numbers - 6, "M"))
    if frequency == DAYS:
        january = (years.to_numpy(int) - 1970).astype("datetime64[Y]")
        days = date_index(january.astype("datetime64[D]") + numbers.to_numpy(int) - 1)
        return days if (days.year == years).all() else None
    mondays = first_days(years, numbers, "ISO")
    return None if mondays is None else date_index(mondays.astype("datetime64[D]"))


def _with_days(starts: pd.Index, days: pd.Series) -> pd.Index | None:
    is_monthly = isinstance(starts, pd.PeriodIndex)
    if not _is_count(days, 1, 31 if is_monthly else 7):
        return None
    if is_monthly and (beyond := days.to_numpy() > starts.days_in_month).any():
        raise DateError(
            f"{starts[beyond][0]} has no day {days[beyond].iloc[0]:g}, as column {days.name!r} "
            "says. Mend or drop those rows."
        )
    first = period_starts(starts) if is_monthly else starts
    return later_by(first, pd.to_timedelta(days.to_numpy() - 1, "D"))


def _with_clock(dates: pd.Index | None, parts: list[pd.Series]) -> pd.Index | None:
    """Add hours, minutes and seconds, or a time of day."""
    if not isinstance(dates, pd.DatetimeIndex) or len(parts) > len(_CLOCK):
        return None
    for part, (unit, most) in zip(parts, _CLOCK.items(), strict=False):
        if _is_count(part, 0, most):
            dates = later_by(dates, pd.to_timedelta(part.to_numpy(), unit))
            continue
        read = parse_dates("2000-01-01 " + part.astype(str).astype(object), part.name)
        if read is None:
            return None
        dates = later_by(dates, read.labels - pd.Timestamp("2000-01-01"))
    return dates


def _require_largest_first(parts: list[pd.Series]) -> None:
    for part in parts[1:]:
        if _holds_years(part) or _as_dates(part, ""):
            # A month has fewer values than a day.
            others = sorted((p for p in parts if p is not part), key=pd.Series.nunique)
            order = [part.name, *(other.name for other in others)]
            raise DateError(f"The largest unit of time comes first. Pass time={order!r}.", "time")


def _nested(parts: list[pd.Series]) -> pd.Series:
    keys = []
    for part in parts:
        is_ordered = isinstance(part.dtype, pd.CategoricalDtype) and part.cat.ordered
        if is_ordered or part.dtype.kind in "ifM":
            keys.append(part.cat.codes if is_ordered else part)
        elif dates := _as_dates(part, ""):
            keys.append(pd.Series(dates[0], part.index))
        else:
            odd = next((cell for cell in part.unique() if not part_of_year(cell)), part.iloc[0])
            raise DateError(
                f"Column {part.name!r} has {clipped(repr(odd))}, which is no part of a date. "
                "Write it as a number, a month's name, or a code such as M07 or Q3."
            )
    texts = [part.map("{:g}".format if part.dtype.kind == "f" else str) for part in parts]
    labels = texts[0].astype(str).str.cat([text.astype(str) for text in texts[1:]], sep=" / ")
    table = pd.concat(keys, axis=1, ignore_index=True)
    order = labels[table.sort_values(list(table.columns)).index].unique()
    return labels.astype(pd.CategoricalDtype(order, ordered=True))
