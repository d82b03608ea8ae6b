"""Time labels: writing them, the way back to their rows, and those that follow the last."""

import datetime
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.errors import CCPError, listed
from ccpstats.time.calendars import calendar_clock
from ccpstats.time.clock import Clock
from ccpstats.time.dates import MONTHS, QUARTERS, AmbiguousDates, parse_dates
from ccpstats.time.instants import date_index, in_unit, is_near, later_by, period_starts

TIMES = pd.DatetimeIndex | pd.PeriodIndex


def label_text(labels: pd.Index) -> list[str]:
    """Write labels for people: dates lose a time of day that is always midnight."""
    if isinstance(labels, pd.DatetimeIndex):
        local = labels.tz_localize(None).to_numpy()
        days = local.astype("datetime64[D]")
        if (local == days).all():
            return days.astype(str).tolist()
    return [str(label) for label in labels]


def one_label_text(label: Any) -> str:
    """The text of a single time label."""
    return label_text(pd.Index([label]))[0]


def label_rows(labels: pd.Index, label: Any, argument: str, spelling: str) -> slice:
    """Find the rows that `label` covers, as ``.loc[label:label]`` does.

    Text is read as the column was: `spelling` says how.
    """
    try:
        key, ordered = _as_label(labels, label, spelling), labels
        if isinstance(labels, pd.DatetimeIndex):
            if isinstance(key, str) and not is_near(labels):  # pandas would read it in nanoseconds
                key = pd.Period(key)
                ordered = labels.tz_localize(None).to_period(key.freq)
            elif not labels.is_monotonic_increasing:  # local times step back when summer time ends
                ordered = pd.DatetimeIndex(labels.to_series().cummax())
        if ordered.is_monotonic_increasing:
            return slice(*map(int, ordered.slice_locs(key, key)))
        found = np.atleast_1d(np.arange(len(labels))[labels.get_loc(key)])
    except AmbiguousDates:
        raise CCPError(
            f"{argument}: {label!r} could be day first or month first. Write the year first, "
            f"as in {label_text(labels[:1])[0]}."
        ) from None
    except (KeyError, TypeError, ValueError, OverflowError, pd.errors.InvalidIndexError):
        raise CCPError(
            f"{argument}: {label!r} is not a time label. The labels are "
            f"{listed(label_text(labels[:3]))}, ... {label_text(labels[-1:])[0]}."
        ) from None
    if len(found) > 1:
        raise CCPError(f"{argument}: {label!r} labels several rows. Pass time= or reset the index.")
    return slice(int(found[0]), int(found[0]) + 1)


def _as_label(labels: pd.Index, label: Any, spelling: str) -> Any:
    """Let years and numbers be given as either text or numbers."""
    if isinstance(labels, TIMES) and isinstance(label, int | np.integer):
        return str(label)
    if isinstance(labels, pd.DatetimeIndex) and type(label) in (pd.Period, datetime.date):
        return str(label)
    if not isinstance(label, str):
        return label
    if labels.dtype.kind in "iuf":
        number = pd.to_numeric(label, errors="coerce")
        return label if np.isnan(number) else number
    if isinstance(labels, pd.CategoricalIndex):
        return _category(labels.categories, label)
    return _year_first(labels, label, spelling) if isinstance(labels, TIMES) else label


def _category(categories: pd.Index, label: str) -> Any:
    """Let 2020w8 stand for 2020-W08."""
    text = [str(name).strip().lower() for name in [label, *categories]]
    clock = None if label in categories else calendar_clock(text)
    same = [] if clock is None else categories[clock[1:] == clock[0]]
    return same[0] if len(same) else label


def _year_first(labels: pd.Index, label: str, spelling: str) -> str:
    """Spell `label` so that pandas cannot misread it."""
    label = label.strip()
    if re.match(r"\d{4}-\d\d-\d\d", label):
        is_naive = isinstance(labels, pd.DatetimeIndex) and labels.tz is None
        return re.sub(r"(:\d\d) ?[-+]\d\d:?\d\d$", r"\1", label) if is_naive else label
    if isinstance(labels, pd.PeriodIndex) and labels.freqstr.startswith("Q"):
        spelling = QUARTERS
    dates = parse_dates(pd.Series([label]), "", spelling or MONTHS)
    if dates is None and re.match(r"\d\d?[-/.]\d\d?[-/.]\d\d\b", label):
        raise AmbiguousDates
    return label if dates is None else label_text(dates.labels)[0]


def next_labels(labels: pd.Index, clock: Clock, count: int) -> pd.Index:
    """The `count` labels after these distinct, sorted ones, a usual step of the `clock` apart."""
    steps = np.arange(1, count + 1)
    if isinstance(labels, pd.PeriodIndex):
        starts = _next_dates(period_starts(labels), clock, steps)
        return starts.to_period(labels.freq).rename(labels.name)
    if isinstance(labels, pd.DatetimeIndex):
        return in_unit(_next_dates(labels, clock, steps), labels.unit).rename(labels.name)
    if labels.dtype.kind not in "iufm":
        raise unknown_next(labels)
    step = np.quantile(np.diff(labels.to_numpy()), 0.1, method="lower")
    return pd.Index(labels.to_numpy()[-1] + step * steps, name=labels.name)


def unknown_next(labels: pd.Index) -> CCPError:
    """The refusal to guess."""
    return CCPError(
        f"future: it is not known which time follows {label_text(labels[-1:])[0]}. Pass a frame "
        "with the future's times."
    )


def _next_dates(dates: pd.DatetimeIndex, clock: Clock, steps: np.ndarray) -> pd.DatetimeIndex:
    local = dates.tz_localize(None).as_unit("us")
    rule = _rule(local[-60:])
    if clock.days < 0.9:  # hours elapse, whatever the wall clock says
        usual = pd.Timedelta(days=clock.step).round("us")
        return later_by(dates[-1:].repeat(len(steps)), usual * pd.Index(steps))
    if rule is not None:
        later = pd.date_range(local[-1], periods=len(steps) + 1, freq=rule, unit="us")[1:]
    elif clock.measure == "months":
        months = pd.offsets.MonthEnd if local[-3:].is_month_end.all() else _months
        later = date_index([local[-1] + months(int(k * clock.step)) for k in steps])
    elif clock.measure == "working days":
        later = pd.date_range(local[-1], periods=len(steps) + 1, freq="B", unit="us")[1:]
    else:
        later = date_index(local[-1].asm8 + np.timedelta64(round(clock.days), "D") * steps)
    is_summer = np.ones(len(steps), dtype=bool)
    return later.tz_localize(dates.tz, ambiguous=is_summer, nonexistent="shift_forward")


def _rule(dates: pd.DatetimeIndex) -> str | None:
    """Such as the last working day of each month, if pandas knows it.

    pandas 2.0 misreads the weekday unless it is given nanoseconds. So the dates are moved into
    their range, by rounds of 400 years, after which the calendar repeats.
    """
    rounds = (2260 - dates[-1].year) // 400
    near = date_index(dates.to_numpy() + np.timedelta64(146_097 * rounds, "D"))
    if len(near) < 3 or not is_near(near):
        return None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*infer_freq")  # a name or an offset serves alike
        return pd.infer_freq(near.as_unit("ns"))


def _months(count: int) -> pd.DateOffset:
    return pd.DateOffset(months=count)
