"""Rows that arrive after the history, a batch at a time, coded as the history's were."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccpstats.arrays import Bools, Ints
from ccpstats.errors import CCPError, listed
from ccpstats.formula import Design
from ccpstats.formula.coder import Coder
from ccpstats.formula.exclude import Spans, blanked, excluded_rows
from ccpstats.formula.locality import require_local_terms
from ccpstats.formula.magnitudes import require_ordinary_sizes
from ccpstats.formula.new_times import Times, like_dates, read_times, time_column
from ccpstats.time.clock import Clock
from ccpstats.time.labels import label_text
from ccpstats.time.parts import time_names
from ccpstats.time.timeline import Timeline, holds_dates, read_timeline

BY_ROW = ("response", "exog", "rows", "positions", "exposure", "time_columns")
# A time lies far ahead if the gap before it is over so many of the history's long ones.
FAR_GAPS = 4


class Batch(NamedTuple):
    """The complete `rows`; and the labels of the others, and of those that follow a gap in time.

    The rows that the user has `excluded` are apart from those, and go by their numbers.
    """

    rows: Design
    dropped: pd.Index
    after_gaps: pd.Index
    excluded: Ints
    ends_far_ahead: bool


@dataclass(frozen=True, eq=False)
class Feed:
    """As much of the past as lags need, the `last` time, and the `count` of the rows so far."""

    tail: pd.DataFrame
    last: Times
    count: int
    spelling: str

    @classmethod
    def after(cls, history: Design, coder: Coder, spelling: str) -> Feed:
        source, timeline = coder.recipe.source, coder.sample.timeline
        ordered = source.iloc[timeline.rows]
        reach = require_local_terms(coder, ordered)
        last = Times(timeline.labels, plain_clock(timeline.clock)).take(slice(-1, None))
        tail = ordered.iloc[len(ordered) - reach :].copy()
        return cls(tail, last, len(source), spelling or timeline.spelling)

    @property
    def time(self) -> Any:
        """The label of the last row."""
        return self.last.labels[0]

    def times(self, frame: pd.DataFrame, history: Design) -> Times:
        if self.last.clock is None:
            return Times(pd.RangeIndex(self.count, self.count + len(frame)), None)
        column = time_column(frame, history, self.spelling)
        return read_times(column, history, self.spelling, self.last)

    def count_known(self, frame: pd.DataFrame, history: Design) -> int:
        """How many of these rows, which are in order, have come before."""
        if self.last.clock is not None:
            return int(np.sum(self.times(frame, history).clock <= self.last.clock[0]))
        if len(frame) < self.count:
            raise CCPError(
                f"Without times, new rows are those after the first {self.count:,}, and there are "
                f"only {len(frame):,}. Keep the earlier rows in the file."
            )
        return self.count

    def extended(
        self, frame: pd.DataFrame, history: Design, clock: Clock, coder: Coder
    ) -> tuple[Feed, Batch]:
        """Code the next rows, and return the feed as it is after them."""
        times, reach = self.times(frame, history), len(self.tail)
        after_gaps, is_far = times.labels[:0], False
        if times.clock is not None:
            labels, spaced = self.last.followed_by(times)
            _require_order(labels, spaced)
            ticks = clock.carried_on(replace(history, labels=labels, times=spaced)).ticks
            after_gaps = times.labels[np.diff(ticks) > 1]
            long_gap = np.quantile(np.diff(clock.ticks), 0.99, method="lower")
            is_far = bool(ticks[-1] - ticks[-2] > FAR_GAPS * long_gap)
        recipe, excluded = coder.recipe, self._excluded(times.labels, coder.recipe.exclude)
        columns, spared = self._columns(frame, coder, times), time_names(recipe.time)
        if excluded.any():
            columns = blanked(columns, np.flatnonzero(excluded), recipe.parse(), spared)
        both = self._with_tail(columns)
        labels = times.labels[[0] * reach].append(times.labels) if reach else times.labels
        rows = coder.rows(both, coder.sample.factors, Timeline(np.arange(len(both)), labels))
        used = rows.complete & (np.arange(len(both)) >= reach)
        # The model of time may have brought in an intercept, as for 0 + C(month).
        coded = np.column_stack([coder.code(rows, used), np.ones(used.sum())])
        places = {name: place for place, name in enumerate(coder.column_names)}
        of_time = [owner in (history.time_terms or ()) for owner in [*coder.owners, None]]
        numbers, own = self.count + np.flatnonzero(used[reach:]), times.take(used[reach:])
        design = replace(
            history,
            response=rows.numbers(coder.response, used),
            exog=coded[:, [places.get(name, -1) for name in history.column_names]],
            labels=own.labels,
            times=own.clock,
            rows=numbers,
            positions=numbers,
            exposure=rows.numbers(coder.exposure, used) if coder.exposure else None,
            time_columns=coded[:, of_time] if history.time_terms else None,
            holidays=None,
            recipe=None,
        )
        require_ordinary_sizes(design, are_new_rows=True)
        tail = both.iloc[-reach:].copy() if reach else self.tail
        last = times.take(slice(-1, None))
        feed = replace(self, tail=tail, last=last, count=self.count + len(frame))
        dropped = times.labels[~used[reach:] & ~excluded]
        return feed, Batch(
            design, dropped, after_gaps, self.count + np.flatnonzero(excluded), is_far
        )

    def _excluded(self, labels: pd.Index, spans: Spans) -> Bools:
        excluded = np.zeros(len(labels), dtype=bool)
        for span in spans:
            with suppress(CCPError):  # labels such as weeks in text are known only to the history
                excluded |= excluded_rows(labels, (span,), self.spelling)[0]
        return excluded

    def _columns(self, frame: pd.DataFrame, coder: Coder, times: Times) -> pd.DataFrame:
        """The formula's columns, with dates and categories of the history's types."""
        source, time, given = coder.recipe.source, coder.recipe.time, frame.columns.tolist()
        types = dict(zip(source.columns.tolist(), source.dtypes.tolist(), strict=True))
        if absent := [repr(name) for name in types if name != time and name not in given]:
            raise CCPError(f"The new rows lack the column {listed(absent)}.")
        if any(given.count(name) > 1 for name in types):
            raise CCPError("The new rows have two columns of one name. Rename or drop one.")
        places = [given.index(name) for name in types if name in given]
        own = frame.take(places, axis=1).reset_index(drop=True)
        for name, known in types.items():
            # Unless the history wrote its times as text, which the formula may take apart.
            if name == time and (
                name not in given or known.kind != "O" or known == times.labels.dtype
            ):
                own[name] = pd.Series(times.labels)
            elif known.kind == "M" or isinstance(known, pd.CategoricalDtype):
                own[name] = _like(own[name], source[name], self.spelling)
        return own

    def _with_tail(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self.tail.empty:
            return frame
        # As objects where the types differ, since an empty column must not take the other's.
        mixed = {
            n: object
            for n, own in frame.items()
            if own.dtype != self.tail[n].dtype and own.dtype.kind != "M"
        }
        return pd.concat([self.tail.astype(mixed), frame.astype(mixed)], ignore_index=True)


def joined(first: Design, second: Design) -> Design:
    """The rows of one design and then of another."""
    pairs = {name: (getattr(first, name), getattr(second, name)) for name in BY_ROW}
    arrays: dict[str, Any] = {
        name: np.concatenate(pair) for name, pair in pairs.items() if pair[0] is not None
    }
    times = None if first.times is None else first.times.append(second.times)
    return replace(first, labels=first.labels.append(second.labels), times=times, **arrays)


def plain_clock(clock: pd.Index | None) -> pd.Index:
    """Ordered categories are spaced by their codes."""
    return pd.Index(clock.codes.astype(int)) if isinstance(clock, pd.CategoricalIndex) else clock


def _like(column: pd.Series, known: pd.Series, spelling: str) -> pd.Series:
    if isinstance(known.dtype, pd.CategoricalDtype):
        is_known = column.isin(known.cat.categories) | column.isna()
        return column.astype(object).astype(known.dtype) if is_known.all() else column
    if column.dtype == known.dtype:
        return column
    if not holds_dates(pd.Index(column.dropna())):
        return column if column.notna().any() else column.astype(object).astype(known.dtype)
    timeline = read_timeline(column.to_frame("date"), "date", spelling)
    dates = like_dates(timeline.clock, pd.DatetimeIndex(known))
    return pd.Series(dates, timeline.rows).reindex(column.index)


def _require_order(labels: pd.Index, clock: pd.Index) -> None:
    if len(faults := np.flatnonzero(clock[1:] <= clock[:-1])):
        earlier, later = label_text(labels[faults[0] : faults[0] + 2])
        fault = "is repeated" if earlier == later else f"is out of order: it comes after {earlier}"
        raise CCPError(f"The row for {later} {fault}. Pass each new row once, oldest first.")
