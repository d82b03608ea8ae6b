"""Rows that arrive after a design's own, a batch at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccpstats.arrays import Floats
from ccpstats.design.coder import Coder
from ccpstats.design.design import Design
from ccpstats.design.frame import find_column
from ccpstats.design.labels import label_text
from ccpstats.design.timeline import Timeline, holds_dates, read_timeline
from ccpstats.errors import CCPError, listed


class Batch(NamedTuple):
    """The complete rows of a batch: the design's columns and then the response, as rows."""

    variables: Floats
    labels: pd.Index
    dropped: int


@dataclass(frozen=True, eq=False)
class Stream:
    """As much of the past as lags need, the last time as it was written, and the rows so far."""

    tail: pd.DataFrame
    last: pd.Series | None
    count: int

    @classmethod
    def after(cls, design: Design, coder: Coder) -> Stream:
        source, timeline = coder.recipe.source, coder.sample.timeline
        ordered = source.iloc[timeline.rows]
        reach = int(coder.used.argmax()) * coder.looks_back
        times = None if timeline.clock is None else _times(ordered[-1:], coder)
        _require_short_memory(design, coder, ordered, reach)
        return cls(ordered.iloc[len(ordered) - reach :].copy(), times, len(source))

    def extended(self, frame: pd.DataFrame, design: Design, coder: Coder) -> tuple[Stream, Batch]:
        """Code the next rows, and return the stream as it is after them."""
        if absent := [repr(name) for name in self.tail.columns if name not in frame.columns]:
            raise CCPError(f"The new rows lack the column {listed(absent)}.")
        if not frame.columns[frame.columns.isin(self.tail.columns)].is_unique:
            raise CCPError("The new rows have two columns of one name. Rename or drop one.")
        times = None if self.last is None else _times(frame, coder)
        labels = pd.RangeIndex(self.count, self.count + len(frame))
        if times is not None:
            labels = self._labels(times, coder)
        both, reach = frame[self.tail.columns], len(self.tail)
        if reach:
            # As objects, since an empty column must not take the other part's type.
            both = pd.concat([self.tail.astype(object), both.astype(object)], ignore_index=True)
        variables, used = _coded(design, coder, both, labels[[0] * reach].append(labels), reach)
        last = None if times is None else times.iloc[-1:].copy()
        stream = Stream(both.iloc[len(both) - reach :].copy(), last, self.count + len(frame))
        return stream, Batch(variables, labels[used], int((~used).sum()))

    def _labels(self, times: pd.Series, coder: Coder) -> pd.Index:
        assert self.last is not None
        if times.hasnans:
            raise CCPError("A new row has no time. Fill it in, or leave the row out.")
        both = pd.concat([self.last, times], ignore_index=True).to_frame(
            name := times.name or "time"
        )
        timeline = read_timeline(both, name, coder.recipe.spelling)
        places = np.argsort(timeline.rows)
        labels, clock = timeline.labels[places], timeline.clock
        assert clock is not None
        if len(faults := np.flatnonzero((np.diff(places) < 0) | clock.duplicated()[places][1:])):
            earlier, later = label_text(labels[faults[0] : faults[0] + 2])
            fault = (
                "is repeated" if earlier == later else f"is out of order: it comes after {earlier}"
            )
            raise CCPError(f"The row for {later} {fault}. Pass each new row once, oldest first.")
        return labels[1:].rename(coder.sample.timeline.labels.name)


def _times(frame: pd.DataFrame, coder: Coder) -> pd.Series:
    if coder.recipe.time is not None:
        return find_column(frame, coder.recipe.time, "time").reset_index(drop=True)
    if not holds_dates(frame.index):
        raise CCPError("The history has an index of dates, so the new rows need one too.")
    return pd.Series(frame.index)


def _coded(
    design: Design, coder: Coder, frame: pd.DataFrame, labels: pd.Index, skipped: int
) -> tuple[Floats, np.ndarray]:
    """The variables of the complete rows after the first `skipped`, and which those are."""
    rows = coder.rows(frame, coder.sample.factors, Timeline(np.arange(len(frame)), labels))
    used = rows.complete & (np.arange(len(frame)) >= skipped)
    exog = coder.code(rows, used)[:, [coder.column_names.index(n) for n in design.column_names]]
    return np.vstack([exog.T, rows.numbers(coder.response, used)]), used[skipped:]


def _require_short_memory(design: Design, coder: Coder, ordered: pd.DataFrame, reach: int) -> None:
    """A row must code the same from the last few rows as from all, or batches would matter."""
    stop = len(coder.used) - int(coder.used[::-1].argmax())
    rows = slice(stop - reach - 1, stop)
    alone, _ = _coded(design, coder, ordered.iloc[rows], coder.sample.timeline.labels[rows], reach)
    known = np.append(design.exog[-1], design.response[-1])
    if not (alone.shape[1] and np.allclose(alone[:, 0], known, rtol=1e-8, atol=1e-12)):
        raise CCPError(
            "The formula depends on all rows at once, as x - x.mean() or x.cumsum() does, so new "
            "rows cannot be coded. Use center() or standardize(), or compute the column beforehand."
        )
