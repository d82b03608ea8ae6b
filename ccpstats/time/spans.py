"""The days that each label stands for.

A period says so itself. A date does not: the week of a Sunday may start or end on it. So rows are
*dated by* their span's START or its END, or lie somewhere WITHIN a span of the calendar.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ccpstats.time.instants import whole_days

START, END, WITHIN = "start", "end", "within"
FRIDAY = 4


class Spans(NamedTuple):
    """Each row's first day, and the day after its last."""

    starts: np.ndarray
    stops: np.ndarray

    @property
    def years(self) -> range:
        """Those that the spans reach into."""
        ends = np.array([self.starts.min(), self.stops.max() - 1]).astype("datetime64[Y]")
        first, last = ends.astype(int) + 1970
        return range(first, last + 1)

    def count_of(self, days: np.ndarray) -> np.ndarray:
        """How many of these sorted `days` lie in each."""
        return days.searchsorted(self.stops) - days.searchsorted(self.starts)


def dating_of_days(dates: pd.DatetimeIndex, days: int) -> str:
    """By custom, weeks that are dated from Friday to Sunday end then, as in ``resample("W")``."""
    return END if days % 7 == 0 and np.median(dates.day_of_week) >= FRIDAY else START


def dating_of_months(dates: pd.DatetimeIndex, months: int) -> str:
    """By custom, a date at the turn of a month starts or ends its span, be that a fiscal one.

    But the first of March stands for the quarter that ends in March, as in official statistics.
    """
    day = np.median(dates.day)
    if day > 21:
        return END
    return START if day <= 7 and (dates.month % months).any() else WITHIN


def spans_of_days(dates: pd.DatetimeIndex, days: int, dated_by: str) -> Spans:
    """Spans of about so many `days`. Neighbours meet, as a retailer's four and five weeks do."""
    distinct, numbers = np.unique(whole_days(dates), return_inverse=True)
    gaps = np.diff(distinct).astype(int)
    lengths = np.where(gaps < 1.5 * days, gaps, days)
    if dated_by == END:
        return Spans((distinct + 1 - np.append(days, lengths))[numbers], distinct[numbers] + 1)
    return Spans(distinct[numbers], (distinct + np.append(lengths, days))[numbers])


def spans_of_months(dates: pd.DatetimeIndex, months: int, dated_by: str) -> Spans:
    """Spans of so many whole `months`."""
    own = whole_days(dates).astype("datetime64[M]")
    first = own - {START: 0, END: months - 1, WITHIN: own.astype(int) % months}[dated_by]
    return Spans(first.astype("datetime64[D]"), (first + months).astype("datetime64[D]"))
