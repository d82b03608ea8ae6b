"""The order of the rows, their labels, and the way back from a label to a row."""

import datetime
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from ccpstats.arrays import Ints
from ccpstats.design.dates import is_regular, looks_like_date, parse_dates
from ccpstats.design.frame import find_column, plain
from ccpstats.errors import CCPError, listed

_TIMES = pd.DatetimeIndex | pd.PeriodIndex


class Timeline(NamedTuple):
    """Positions in the caller's frame in time order, without the rows that have no time."""

    rows: Ints
    labels: pd.Index
    is_time: bool

    def doubts(self, uses_lags: bool) -> list[str]:
        if not self.is_time:
            return []
        doubts = []
        if not self.labels.is_unique:
            repeated = label_text(self.labels[self.labels.duplicated()][:1])[0]
            doubts.append(
                f"Times repeat (for one, {repeated}), so this may be a panel. "
                "Use ccp_by(..., by=...) to analyse each unit on its own."
            )
        measurable = not isinstance(self.labels, pd.CategoricalIndex)
        if uses_lags and measurable and not is_regular(self.labels):
            doubts.append(
                "There are gaps in time, and a lag reaches across them to the row before. "
                "Add the absent times as rows of NaN to stop that."
            )
        return doubts


def read_timeline(frame: pd.DataFrame, time: Hashable | None) -> Timeline:
    """Order the rows by the `time` column, or by the index if that holds dates."""
    if time is not None:
        column = find_column(frame, time, "time")
    elif _holds_dates(frame.index):
        column, time = frame.index.to_series(), frame.index.name
    else:
        return Timeline(np.arange(len(frame)), frame.index.to_flat_index(), is_time=False)
    present = np.flatnonzero(column.notna().to_numpy())
    if len(present) == 0:
        raise CCPError(f"Column {time!r} holds no times. Choose another for time=.")
    labels = _as_times(column.iloc[present].reset_index(drop=True), time or "the index")
    order = labels.argsort(kind="stable")
    return Timeline(present[order], labels[order].rename(time), is_time=True)


def _holds_dates(index: pd.Index) -> bool:
    if isinstance(index, _TIMES) or index.dtype.kind == "M":
        return True
    if len(index) == 0 or isinstance(index, pd.MultiIndex) or index.dtype.kind in "iufb":
        return False
    if isinstance(index[0], str):
        return all(isinstance(label, str) and looks_like_date(label) for label in index[:50])
    return types.infer_dtype(index, skipna=True) in ("date", "datetime", "period")


def _as_times(column: pd.Series, name: object) -> pd.Index:
    if isinstance(column.dtype, pd.CategoricalDtype):
        try:
            return _as_times(column.astype(object), name)
        except CCPError:
            if column.cat.ordered and not looks_like_date(str(column.iloc[0])):
                return pd.CategoricalIndex(column)
            raise
    column = plain(column)
    kind = types.infer_dtype(column)
    if kind == "string":
        return _parse_text(column, name)
    if kind in ("date", "datetime"):
        zones = {str(getattr(value, "tzinfo", None)) for value in column}
        return pd.DatetimeIndex(pd.to_datetime(column, utc=len(zones) > 1))
    labels = pd.Index(column.tolist() if column.dtype == object else column)
    if labels.dtype.kind == "f" and np.isfinite(labels).all() and (labels == labels.round()).all():
        return labels.astype(np.int64)
    if isinstance(labels, _TIMES) or labels.dtype.kind in "ifm":
        return labels
    raise CCPError(
        f"Column {name!r} holds {kind} values, which have no order in time. "
        "Convert it with pd.to_datetime or pd.to_numeric."
    )


def _parse_text(text: pd.Series, name: object) -> pd.Index:
    dates = parse_dates(text, name)
    if dates is not None:
        return dates
    numbers = pd.to_numeric(text, errors="coerce")
    if not numbers.hasnans:
        return _as_times(numbers, name)
    odd = [value for value in text[numbers.isna()].unique() if not looks_like_date(value)]
    reason = f"for one, {odd[0]!r}" if odd else "its spellings are mixed, or a date is impossible"
    raise CCPError(
        f"Column {name!r} holds text that cannot be read as dates ({reason}). "
        "Convert it with pd.to_datetime(..., format=...)."
    )


def label_text(labels: pd.Index) -> list[str]:
    """Write labels for people: dates lose a time of day that is always midnight."""
    if isinstance(labels, pd.DatetimeIndex) and (labels == labels.normalize()).all():
        return list(labels.strftime("%Y-%m-%d"))
    return [str(label) for label in labels]


def label_rows(labels: pd.Index, label: Any, argument: str) -> slice:
    """Find the rows that `label` covers, as ``.loc[label:label]`` does."""
    key = _as_label(labels, label)
    try:
        if labels.is_monotonic_increasing:
            return slice(*map(int, labels.slice_locs(key, key)))
        found = np.atleast_1d(np.arange(len(labels))[labels.get_loc(key)])
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        raise CCPError(
            f"{argument}: {label!r} is not a time label. The labels are "
            f"{listed(label_text(labels[:3]))}, ... {label_text(labels[-1:])[0]}."
        ) from None
    if len(found) > 1:
        raise CCPError(f"{argument}: {label!r} labels several rows. Pass time= or reset the index.")
    return slice(int(found[0]), int(found[0]) + 1)


def _as_label(labels: pd.Index, label: Any) -> Any:
    """Let years and numbers be given as either text or numbers."""
    if isinstance(labels, _TIMES) and isinstance(label, int | np.integer):
        return str(label)
    if isinstance(labels, pd.DatetimeIndex) and type(label) in (pd.Period, datetime.date):
        return str(label)
    if labels.dtype.kind in "iuf" and isinstance(label, str):
        number = pd.to_numeric(label, errors="coerce")
        return label if np.isnan(number) else number
    return label
