"""Writing time labels, and the way back from a label to its rows."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.errors import CCPError, listed
from ccpstats.time.calendars import calendar_clock
from ccpstats.time.dates import MONTHS, QUARTERS, AmbiguousDates, parse_dates
from ccpstats.time.instants import is_near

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
    """The same for a label on its own."""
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
    text = [str(own).strip().lower() for own in [label, *categories]]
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
