"""Reading new rows' times as the history's were read."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccpstats.errors import CCPError, clipped
from ccpstats.formula.design import Design
from ccpstats.frames import find_column
from ccpstats.time.calendars import calendar_clock
from ccpstats.time.digits import number_clock
from ccpstats.time.instants import as_numbers, date_index, in_unit, period_starts, periods
from ccpstats.time.labels import label_text
from ccpstats.time.parts import joined_times
from ccpstats.time.timeline import holds_dates, read_timeline


class Times(NamedTuple):
    """Labels, and the `clock` that orders and spaces them; None where rows are only counted."""

    labels: pd.Index
    clock: pd.Index | None

    def take(self, rows: slice | np.ndarray) -> "Times":
        return Times(self.labels[rows], None if self.clock is None else self.clock[rows])

    def followed_by(self, later: "Times") -> tuple[pd.Index, pd.Index]:
        assert self.clock is not None
        return self.labels.append(later.labels), self.clock.append(later.clock)


def time_column(frame: pd.DataFrame, history: Design, spelling: str) -> pd.Series:
    """The column that the history's times came from, or its stand-in for an index."""
    assert history.recipe is not None
    time, name = history.recipe.time, history.labels.name
    if isinstance(time, list):
        return joined_times(frame, time, spelling)[0]
    if (time is None or time not in (*frame.columns, *frame.index.names)) and holds_dates(
        frame.index
    ):
        return pd.Series(frame.index)
    if time is None and (name is None or name not in frame.columns):
        raise CCPError("The history has an index of dates, so the new rows need one too.")
    return find_column(frame, name if time is None else time, "time").reset_index(drop=True)


def read_times(column: pd.Series, history: Design, spelling: str, last: Times) -> Times:
    """Give the times, in the order in which they came, the history's type and zone."""
    if column.hasnans:
        raise CCPError("A new row has no time. Fill it in, or leave the row out.")
    known, clock, name = history.labels, history.times, history.labels.name or "time"
    if isinstance(clock, pd.CategoricalIndex):
        if (codes := clock.categories.get_indexer(column.astype(object))).min() < 0:
            raise _unlike(column[codes < 0], history)
        labels = pd.CategoricalIndex(pd.Categorical.from_codes(codes, dtype=clock.dtype))
        return Times(labels.rename(known.name), pd.Index(codes))
    if isinstance(known, pd.CategoricalIndex):
        labels = pd.Index(column.astype(object), dtype=object, name=known.name)
        return _coded(labels, history, last, partial(_text_clock, spelling=spelling))
    if known.dtype.kind in "iuf":
        labels = _numbers(column, history)
        if known.equals(clock):
            return Times(labels, labels)
        return _coded(labels, history, last, partial(number_clock, name=name))
    timeline = read_timeline(column.rename(name).to_frame(), name, spelling)
    assert timeline.clock is not None and clock is not None
    times = Times(timeline.labels, timeline.clock).take(np.argsort(timeline.rows))
    if isinstance(known, pd.PeriodIndex):
        times = Times(periods := as_named(times.labels, column, known), periods)
    if isinstance(known, pd.DatetimeIndex | pd.PeriodIndex):
        if not isinstance(times.labels, pd.DatetimeIndex | pd.PeriodIndex):
            raise _unlike(column, history)
        instants = like_dates(times.clock, clock)
        # Text whose offset from UTC varies is labelled by the local time that it shows.
        is_local = getattr(clock, "tz", None) and not getattr(known, "tz", None)
        times = Times(times.labels.tz_localize(None) if is_local else instants, instants)
    elif type(times.labels) is not type(known):
        raise _unlike(column, history)
    return times._replace(labels=times.labels.rename(known.name))


def as_named(labels: pd.Index, column: pd.Series, known: pd.Index) -> pd.Index:
    """Take `labels` from a `column` of text, such as 2010Q1, as the names of `known` periods.

    A fiscal year has other months than the calendar year of the same name.
    """
    if not isinstance(known, pd.PeriodIndex) or isinstance(column.dtype, pd.PeriodDtype):
        return labels
    with suppress(ValueError):
        periods = pd.PeriodIndex(names := labels.astype(str), freq=known.freq)
        if periods.astype(str).equals(names):
            return periods
    return labels


def like_dates(dates: pd.Index, known: pd.Index) -> pd.Index:
    """Turn dates or periods into the kind that are `known`. One without a zone is in theirs."""
    if isinstance(known, pd.PeriodIndex):
        is_period = isinstance(dates, pd.PeriodIndex)
        return (period_starts(dates) if is_period else dates.tz_localize(None)).to_period(
            known.freq
        )
    if isinstance(dates, pd.PeriodIndex):
        days = dates.asfreq("D", "end" if known.is_month_end.all() else "start")
        dates = date_index(days.asi8.astype("datetime64[D]"))
    dates = in_unit(dates, known.unit)
    if dates.tz is not None and known.tz is None:
        raise CCPError(
            f"The new rows' times have the zone {dates.tz}, and the history's have none. "
            "Convert them to the history's local time, and drop the zone with tz_localize(None)."
        )
    if dates.tz is not None:
        return dates.tz_convert(known.tz)
    local = dates.tz_localize(known.tz, ambiguous="NaT", nonexistent="NaT")
    if len(unclear := dates[local.isna() & dates.notna()]):
        raise CCPError(f"The clocks change in {known.tz} at {unclear[0]}. Give that time a zone.")
    return local


def _coded(
    labels: pd.Index, history: Design, last: Times, read: Callable[[pd.Index], pd.Index | None]
) -> Times:
    """Labels such as 202053 or 2020-W53 are `read` with the history's, which show their kind.

    They are placed by their distance from the `last`, as a week 53 can reveal another calendar.
    """
    known = pd.Index(history.labels.to_numpy())
    alone, both = read(known), read(known.append([last.labels, labels]))
    if alone is None or both is None or both.dtype != alone.dtype or last.clock is None:
        raise _unlike(labels[-1:], history)
    own = both[-len(labels) - 1 :]
    if isinstance(own, pd.DatetimeIndex) and isinstance(last.clock, pd.DatetimeIndex):
        return Times(labels, own[1:])
    if isinstance(last.clock, pd.PeriodIndex):
        return Times(labels, periods(last.clock.asi8 + own.asi8[1:] - own.asi8[0], own.freq))
    # Fiscal years are only numbered, and so were all of these up to format 3.
    steps = np.diff(as_numbers(own)).round().cumsum().astype(int)
    return Times(labels, pd.Index(last.clock[0] + steps))


def _text_clock(labels: pd.Index, spelling: str) -> pd.Index | None:
    return calendar_clock((str(label).strip().lower() for label in labels), spelling)


def _numbers(column: pd.Series, history: Design) -> pd.Index:
    known = history.labels
    values = pd.to_numeric(column.astype(object), errors="coerce")
    if values.dtype.kind not in "iuf" or values.hasnans or column.dtype.kind in "Mm":
        raise _unlike(column, history)
    is_whole = known.dtype.kind in "iu" and not (values % 1).any()
    return pd.Index(values.astype(np.int64 if is_whole else float), name=known.name)


def _unlike(times: pd.Series | pd.Index, history: Design) -> CCPError:
    return CCPError(
        f"The new time {clipped(str(next(iter(times))))} is not of the history's kind, such as "
        f"{label_text(history.labels[-1:])[0]}."
    )
