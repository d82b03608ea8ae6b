"""The time labels that follow a sample's last."""

import warnings

import numpy as np
import pandas as pd

from ccpstats.errors import CCPError
from ccpstats.time.clock import Clock
from ccpstats.time.instants import date_index, in_unit, is_near, later_by, period_starts
from ccpstats.time.labels import label_text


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
