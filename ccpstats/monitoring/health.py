"""What is amiss with the feed: rows without values, gaps under lags, and values that have stuck."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.errors import counted
from ccpstats.formula import Design
from ccpstats.monitoring.stream import Batch
from ccpstats.time.labels import one_label_text

# A value has stuck once the history's rate of repeats gives its run less than this chance.
STUCK_CHANCE = 1e-7
DROPPED = "{} dropped for missing values"
UNTESTED = "{} left out for a wild covariate, unless its neighbours are alike"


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
        is_free = [len(np.unique(own)) > 2 for own in values.T]
        names = [history.response_name, *history.column_names]
        return cls(names, values[-1], runs[-1], np.where(is_free, np.ceil(limits), np.inf))

    def check(self, batch: Batch, history: Design, has_lags: bool) -> list[str]:
        """Count the batch's faults, and return a warning for each kind."""
        doubts, rows = [], batch.rows
        self.excluded += len(batch.excluded)
        if len(batch.dropped):
            self.dropped += len(batch.dropped)
            note = DROPPED.format(counted(len(batch.dropped), "new row"))
            doubts.append(_from(note, batch.dropped[0]) + " Nothing was tested." * (not rows.nobs))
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
