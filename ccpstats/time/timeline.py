"""The one reader of a time column: the rows' order and labels, their shared dates and units."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from ccpstats.arrays import Ints
from ccpstats.errors import CCPError, clipped
from ccpstats.frames import find_column, has_own_order, plain
from ccpstats.time.calendars import YEAR_AND_WEEK
from ccpstats.time.dates import (
    Dates,
    UnclearSpelling,
    is_regular,
    local_dates,
    looks_like_date,
    parse_dates,
)
from ccpstats.time.digits import FIRST_YEAR, LAST_YEAR, number_clock
from ccpstats.time.instants import boxed_dates
from ccpstats.time.labels import TIMES, label_text
from ccpstats.time.parts import joined_times

_PANEL = "so this may be a panel. Pass unit= to ccp, or use ccp_by for each unit on its own."
# Columns are tried as units on this many rows first, which rules most of them out.
FIRST_ROWS = 5000


class Layout(NamedTuple):
    """The number of each row's date, and of its unit among the `names`."""

    dates: Ints
    units: Ints | None = None
    names: pd.Index | None = None


class Timeline(NamedTuple):
    """Positions in the caller's frame in time order, without the rows that have no time.

    The `clock` orders and spaces the labels. It is None where the rows were taken as given.
    Where rows that share a date are taken together, there is a `layout`.
    """

    rows: Ints
    labels: pd.Index
    clock: pd.Index | None = None
    spelling: str = ""
    layout: Layout | None = None

    def laid_out(self, frame: pd.DataFrame, unit: Hashable | None) -> "Timeline":
        """Number the dates and the units. Rows without a unit are left out."""
        if self.clock is None and unit is not None:
            raise CCPError("unit= needs time= as well, or an index that holds the dates.")
        if self.clock is None or (unit is None and self.clock.is_unique):
            return self
        if unit is None:
            return self._replace(layout=Layout(date_numbers(self.clock)))
        units, names = unit_numbers(frame, unit, self.rows)
        if not (known := units >= 0).any():
            raise CCPError(f"Column {unit!r} holds no units. Choose another for unit=.")
        units, labels, clock = units[known], self.labels[known], self.clock[known]
        dates = date_numbers(clock)
        if len(twice := np.flatnonzero(pd.Index(dates * len(names) + units).duplicated())):
            raise CCPError(
                f"Unit {names.tolist()[units[twice[0]]]!r} has more than one row at "
                f"{label_text(labels[twice[:1]])[0]}. Keep one row for each unit and date, or "
                "leave out unit=."
            )
        return Timeline(self.rows[known], labels, clock, self.spelling, Layout(dates, units, names))

    def doubts(self, uses_lags: bool) -> list[str]:
        if self.clock is None:
            return [f"Times repeat within the index, {_PANEL}"] if _is_panel(self.labels) else []
        doubts = []
        if not self.clock.is_unique and not self.layout:
            repeated = label_text(self.labels[self.clock.duplicated()][:1])[0]
            doubts.append(f"Times repeat (for one, {repeated}), {_PANEL}")
        measurable = not isinstance(self.clock, pd.CategoricalIndex)
        clock = self.clock.unique() if self.layout else self.clock
        if uses_lags and measurable and not is_regular(clock):
            doubts.append(
                "There are gaps in time, and a lag reaches across them to the row before. "
                "Add the absent times as rows of NaN to stop that."
            )
        return doubts


def read_timeline(frame: pd.DataFrame, time: Any, spelling: str = "") -> Timeline:
    """Order the rows by the `time` column or columns, or by the index if that holds dates."""
    if isinstance(time, list):
        column, spelling = joined_times(frame, time, spelling)
        week_spelling = (
            YEAR_AND_WEEK if spelling == YEAR_AND_WEEK else ""
        )  # the others are read already
        return read_timeline(column.to_frame(), column.name, week_spelling)._replace(
            spelling=spelling
        )
    if time is not None:
        column = find_column(frame, time, "time")
    elif holds_dates(frame.index):
        column, time = frame.index.to_series(), frame.index.name
    else:
        return Timeline(np.arange(len(frame)), frame.index.to_flat_index())
    present = np.flatnonzero(column.notna().to_numpy())
    if len(present) == 0:
        raise CCPError(f"Column {time!r} holds no times. Choose another for time=.")
    dates = _as_times(column.iloc[present].reset_index(drop=True), time or "the index", spelling)
    order = dates.clock.argsort(kind="stable")
    labels = dates.labels[order].rename(time)
    return Timeline(present[order], labels, dates.clock[order], dates.spelling)


def holds_dates(index: pd.Index) -> bool:
    """Whether the values are dates, or text that looks like them."""
    if isinstance(index, TIMES) or index.dtype.kind == "M":
        return True
    if len(index) == 0 or isinstance(index, pd.MultiIndex) or index.dtype.kind in "iufb":
        return False
    if isinstance(index[0], str):
        return all(isinstance(label, str) and looks_like_date(label) for label in index[:50])
    return types.infer_dtype(index, skipna=True) in ("date", "datetime", "period")


def _is_panel(labels: pd.Index) -> bool:
    """Whether a level of the index runs through the same times for one unit after another."""
    if not isinstance(labels[0], tuple):
        return False
    index = pd.MultiIndex.from_tuples(labels)
    levels = [index.get_level_values(number) for number in range(index.nlevels)]
    # In (year, quarter), the quarter repeats too; but there the first level is the time.
    has_units = any(level.dtype.kind not in "iuf" and not holds_dates(level) for level in levels)

    def is_time(level: pd.Index) -> bool:
        if level.dtype.kind not in "iuf":
            return holds_dates(level)
        is_year = level.min() >= FIRST_YEAR and level.max() <= LAST_YEAR
        return (is_year and not level.is_monotonic_increasing) or (
            has_units and level is levels[-1]
        )

    return any(is_time(level) and not level.is_unique for level in levels)


def _as_times(column: pd.Series, name: object, spelling: str) -> Dates:
    column = plain(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _categories(column, name, spelling)
    kind = types.infer_dtype(column)
    if kind == "string":
        return _parse_text(column, name, spelling)
    if kind in ("date", "datetime"):
        return _boxed_dates(column, name)
    labels = pd.Index(column.tolist() if column.dtype == object else column)
    if labels.dtype.kind == "f" and (np.abs(labels) < 2**63).all() and (labels % 1 == 0).all():
        labels = labels.astype(np.int64)
    if labels.dtype.kind in "if":
        return Dates(labels, number_clock(labels, name))
    if isinstance(labels, TIMES) or labels.dtype.kind == "m":
        return Dates(labels, labels)
    raise CCPError(
        f"Column {name!r} holds {kind} values, which have no order in time. "
        "Convert it with pd.to_datetime or pd.to_numeric."
    )


def _categories(column: pd.Series, name: object, spelling: str) -> Dates:
    """Dates have an order of their own. Other ordered categories keep theirs."""
    as_ordered = Dates(pd.CategoricalIndex(column), pd.CategoricalIndex(column))
    try:
        dates = _as_times(column.astype(object), name, spelling)
    except CCPError:
        if column.cat.ordered and not looks_like_date(str(column.iloc[0])):
            return as_ordered
        raise
    is_numbers = dates.labels.dtype.kind in "if"
    return as_ordered if is_numbers and has_own_order(column, dates.labels) else dates


def _boxed_dates(column: pd.Series, name: object) -> Dates:
    zones = {str(getattr(value, "tzinfo", None)) for value in column}
    if len(zones) == 1:
        labels = boxed_dates(column)
        return Dates(labels, labels)
    if "None" in zones:
        raise CCPError(f"Column {name!r} has times with and without a zone. Give all one, or none.")
    local = pd.DatetimeIndex([value.replace(tzinfo=None) for value in column])
    return local_dates(local, pd.DatetimeIndex(pd.to_datetime(column, utc=True)))


def _parse_text(text: pd.Series, name: object, spelling: str) -> Dates:
    dates = parse_dates(text, name, spelling)
    if dates is not None:
        return dates
    numbers = pd.to_numeric(text, errors="coerce")
    if not numbers.hasnans:
        return _as_times(numbers, name, spelling)
    odd = next((value for value in text[numbers.isna()] if not looks_like_date(value)), None)
    reason = "its spellings are mixed, or a date is impossible"
    raise UnclearSpelling(
        f"Column {name!r} holds text that cannot be read as dates "
        f"({reason if odd is None else f'for one, {clipped(repr(odd))}'})."
    )


def date_numbers(clock: pd.Index) -> Ints:
    """Count the distinct times of a sorted `clock`, from 0."""
    return np.append(0, np.cumsum(clock[1:] != clock[:-1]))


def unit_numbers(frame: pd.DataFrame, unit: Hashable, rows: Ints) -> tuple[Ints, pd.Index]:
    """Number the units of `rows` in the order of their names; -1 where there is none."""
    column = plain(find_column(frame, unit, "unit"), rows)
    try:
        numbers, names = pd.factorize(column, sort=True)
    except TypeError:
        raise CCPError(f"unit={unit!r} must hold names or numbers, one for each row.") from None
    return numbers, pd.Index(names.tolist(), name=unit, tupleize_cols=False)


def likely_unit(frame: pd.DataFrame, rows: Ints, dates: Ints) -> Hashable | None:
    """A column or index level whose values recur from date to date, and never within one."""
    for name in (*filter(None, frame.index.names), *frame.columns):
        try:
            if all(
                are_units(unit_numbers(frame, name, rows[:most])[0], dates[:most], most is None)
                for most in (FIRST_ROWS, None)
            ):
                return name
        except CCPError:
            continue
    return None


def are_units(numbers: Ints, dates: Ints, must_recur: bool = True) -> bool:
    """Whether no number comes twice on a date, and on average each comes on two dates."""
    pairs = pd.Index(dates * (numbers.max() + 2) + numbers)
    return pairs.is_unique and (not must_recur or 2 * len(np.unique(numbers)) <= len(numbers))
