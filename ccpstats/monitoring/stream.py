"""Rows that arrive after the history: coding them as its rows were, and noting what is amiss."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.errors import CCPError, counted, listed
from ccpstats.formula import Design
from ccpstats.formula.build import Spans, blanked, excluded_rows, require_ordinary_sizes
from ccpstats.formula.coder import Coder
from ccpstats.formula.future import Times, like_dates, read_times, time_column
from ccpstats.formula.predict import require_local_terms
from ccpstats.time.clock import Clock
from ccpstats.time.labels import label_text, one_label_text
from ccpstats.time.parts import time_names
from ccpstats.time.timeline import Timeline, holds_dates, read_timeline

BY_ROW = ("response", "exog", "rows", "positions", "exposure", "time_columns")
# A time lies far ahead if the gap before it is over so many of the history's long ones.
FAR_GAPS = 4
# A value has stuck once the history's rate of repeats gives its run less than this chance.
STUCK_CHANCE = 1e-7
DROPPED = "{} dropped for missing values"
UNTESTED = "{} left out for a wild covariate, unless its neighbours are alike"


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
        numbers, used_times = self.count + np.flatnonzero(used[reach:]), times.take(used[reach:])
        design = replace(
            history,
            response=rows.numbers(coder.response, used),
            exog=coded[:, [places.get(name, -1) for name in history.column_names]],
            labels=used_times.labels,
            times=used_times.clock,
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
        left_out = self.count + np.flatnonzero(excluded)
        return feed, Batch(design, dropped, after_gaps, left_out, is_far)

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
        columns = frame.take(places, axis=1).reset_index(drop=True)
        for name, known in types.items():
            # Unless the history wrote its times as text, which the formula may take apart.
            if name == time and (
                name not in given or known.kind != "O" or known == times.labels.dtype
            ):
                columns[name] = pd.Series(times.labels)
            elif known.kind == "M" or isinstance(known, pd.CategoricalDtype):
                columns[name] = _like(columns[name], source[name], self.spelling)
        return columns

    def _with_tail(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self.tail.empty:
            return frame
        # As objects where the types differ, since an empty column must not take the other's.
        mixed = {
            n: object
            for n, column in frame.items()
            if column.dtype != self.tail[n].dtype and column.dtype.kind != "M"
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


@dataclass(eq=False)
class Health:
    """For the response and each column: the `last` value, its `runs`, and their `limits`."""

    names: list[str]
    last: Floats
    runs: Ints
    limits: Floats
    dropped: int = 0
    gaps: int = 0
    untested: int = 0
    excluded: int = 0
    stuck: dict[str, Any] = field(default_factory=dict)  # when each last did

    @classmethod
    def after(cls, history: Design) -> Health:
        values = _variables(history)
        runs = _runs(values, values[0] * np.nan, np.zeros(values.shape[1], dtype=int))
        rates = ((runs > 1).sum(axis=0) + 1) / (len(values) + 1)
        limits = np.maximum(1 + np.log(STUCK_CHANCE) / np.log(rates), 3 * runs.max(axis=0))
        # A dummy or a constant may stay as it is for good.
        is_free = [len(np.unique(column)) > 2 for column in values.T]
        names = [history.response_name, *history.column_names]
        return cls(names, values[-1], runs[-1], np.where(is_free, np.ceil(limits), np.inf))

    def check(self, batch: Batch, history: Design, has_lags: bool) -> list[str]:
        """Count the batch's faults, and return a warning for each kind."""
        doubts, rows = [], batch.rows
        self.excluded += len(batch.excluded)
        if len(batch.dropped):
            self.dropped += len(batch.dropped)
            note = DROPPED.format(counted(len(batch.dropped), "new row"))
            doubts.append(
                _from(note, batch.dropped[0]) + ("" if rows.nobs else " Nothing was tested.")
            )
        if has_lags and len(batch.after_gaps):
            self.gaps += len(batch.after_gaps)
            doubts.append(
                f"There is a gap in time before {one_label_text(batch.after_gaps[0])}, and a lag "
                "reaches across it. Add the absent times, as rows of NaN if need be."
            )
        if len(untested := rows.labels[self._wild(rows, history)]):
            self.untested += len(untested)
            doubts.append(_from(UNTESTED.format(counted(len(untested), "new row")), untested[0]))
        if rows.nobs:
            runs = _runs(values := _variables(rows), self.last, self.runs)
            self.last, self.runs = values[-1], runs[-1]
            for row, column in np.argwhere(runs == self.limits):
                self.stuck[self.names[column]] = rows.labels[row]
            stale = np.flatnonzero((runs >= self.limits).any(axis=0))
            doubts += [self._stale(self.names[column]) for column in stale[:1]]
        return doubts

    def notes(self) -> list[str]:
        counts = {
            DROPPED.format(counted(self.dropped, "new row")): self.dropped,
            f"Lags reached across {counted(self.gaps, 'gap')} in the new rows' times": self.gaps,
            UNTESTED.format(counted(self.untested, "new row")): self.untested,
            f"{counted(self.excluded, 'new row')} excluded": self.excluded,
        }
        stale = [self._stale(name) for name in self.names if name in self.stuck]
        return [*(f"{note}." for note, count in counts.items() if count), *stale[:3]]

    def _wild(self, rows: Design, history: Design) -> Bools:
        """Mask the rows in which a covariate leaps to where it would be a gross error."""
        middles = np.median(history.exog, axis=0)
        limits = tuning.GROSS_ERROR * np.quantile(np.abs(history.exog - middles), 0.9, axis=0)
        leaps = np.abs(np.diff(rows.exog, axis=0, prepend=self.last[None, 1:]))
        is_wild = np.minimum(np.abs(rows.exog - middles), leaps) > limits
        return np.asarray(is_wild[:, (limits > 0) & ~history.response_lags].any(axis=1))

    def _stale(self, name: str) -> str:
        rows = int(self.limits[self.names.index(name)])
        when = f" by {one_label_text(self.stuck[name])}" if name in self.stuck else ""
        return f"The feed may be stale: {name} had one value for {rows} rows in a row{when}."


def _from(note: str, first: Any) -> str:
    return f"{note}, the first at {one_label_text(first)}."


def _variables(rows: Design) -> Floats:
    return np.column_stack([rows.response, rows.exog])


def _runs(values: Floats, last: Floats, runs: Ints) -> Ints:
    """For how many rows each value has been there. The `last` ones had these `runs`."""
    numbers = np.arange(len(values))[:, None]
    is_new = values != np.vstack([last, values[:-1]])
    return numbers + 1 - np.maximum.accumulate(np.where(is_new, numbers, -runs), axis=0)
