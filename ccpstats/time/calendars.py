"""Weeks, half-years and fiscal years written as text, each numbered in order."""

import datetime
import re
from collections.abc import Callable, Iterable

import numpy as np

from ccpstats.arrays import Ints

_FISCAL = r"(?:fy ?)?(\d{4})[-/](\d\d|\d{4})"


def calendar_ordinals(written: Iterable[str]) -> Ints | None:
    """Number lower-case labels so that neighbours differ by 1; None if they are none of these."""
    labels = list(written)
    for pattern, number in _READERS:
        if re.fullmatch(pattern, labels[0]):
            matches = [re.fullmatch(pattern, label) for label in labels]
            if all(matches) and (ordinals := number([m.groups() for m in matches if m])):
                return np.array(ordinals)
    return None


def _weeks(fields: list[tuple[str, ...]]) -> list[int] | None:
    # Stata's years have 52 weeks and ISO's may have 53; only the labels can tell which these are.
    if all(1 <= int(week) <= 52 for _, week in fields):
        return [52 * int(year) + int(week) for year, week in fields]
    return _days([(*week, "1") for week in fields], per=7)


def _days(fields: list[tuple[str, ...]], per: int = 1) -> list[int] | None:
    try:
        return [datetime.date.fromisocalendar(*map(int, day)).toordinal() // per for day in fields]
    except ValueError:
        return None


def _fiscal_years(fields: list[tuple[str, ...]]) -> list[int] | None:
    runs_on = all(str(int(first) + 1).endswith(second) for first, second in fields)
    # Alone, 2000-01 is a month.
    is_clear = len(set(fields)) > 1 or int(fields[0][1]) > 12
    return [int(first) for first, _ in fields] if runs_on and is_clear else None


def _parts(count: int, year: int = 0) -> Callable[[list[tuple[str, ...]]], list[int]]:
    return lambda fields: [count * int(own[year]) + int(own[1 - year]) for own in fields]


_READERS: list[tuple[str, Callable[[list[tuple[str, ...]]], list[int] | None]]] = [
    (r"(\d{4})[- ]?w ?(\d\d?)", _weeks),
    (r"(?:w|wk|week) ?(\d\d?)[-/ ](\d{4})", lambda fields: _weeks([own[::-1] for own in fields])),
    (r"(\d{4})-?w(\d\d)-?([1-7])", _days),
    (r"(\d{4})[-: ]?[hs]([12])", _parts(2)),
    (r"[hs]([12])[-/ ]?(\d{4})", _parts(2, year=1)),
    (r"fy ?(\d{4})[- ]?q([1-4])", _parts(4)),
    (r"q([1-4])[- ]?fy ?(\d{4})", _parts(4, year=1)),
    (r"fy ?(\d{4})", lambda fields: [int(year) for (year,) in fields]),
    (_FISCAL, _fiscal_years),
]
