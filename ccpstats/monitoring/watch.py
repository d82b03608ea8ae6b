"""The causal watch: it keeps the latest rows, and chooses their model again as they grow."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccpstats import tuning
from ccpstats.adjust import Model
from ccpstats.arrays import Bools, Floats
from ccpstats.formula import Design
from ccpstats.monitoring.alarms import Size, Trigger, describe
from ccpstats.monitoring.evidence import MEANS, OLDEST, Factors
from ccpstats.monitoring.regressors import Regressors
from ccpstats.monitoring.sequential import SequentialTest
from ccpstats.monitoring.stream import joined, plain_clock
from ccpstats.settings import Settings
from ccpstats.time.clock import Clock
from ccpstats.time.holidays import holiday_counts

# Three years of days, or the history's length if that is more.
KEPT_ROWS = 1200
# The latest rows take no part in choosing the model, lest it absorb a change that has just begun.
HELD_BACK = 40
# A date is plausible within this much of the largest log Bayes factor.
PLAUSIBLE = 4


class Steps(NamedTuple):
    """By row, each subset's `statistics` and their `boundary`; and whether it `is_tested`."""

    statistics: Floats
    boundary: Floats
    is_tested: Bools


class Regime(NamedTuple):
    """It is dated to the row `date`, and learnt from the row `start` on."""

    date: int
    start: int


class CausalWatch:
    """Rows are numbered from the history's first, and the `rows` end before number `count`.

    The current regime is watched from row `first`. Each subset `fell_at` some count, or never.
    """

    UNSTORED = ("regressors",)
    tick: int  # of the last row
    due: int  # the count at which the model is chosen again

    def __init__(
        self,
        history: Design,
        model: Model,
        settings: Settings,
        holidays: str | pd.Series | None,
        changes: list[int],
        standing: Bools,
    ) -> None:
        self.settings, self.holidays = settings, holidays
        self.rows = replace(history, recipe=None, index=pd.RangeIndex(0), holidays=None)
        if history.times is not None:  # the caller's rows may have come in any order
            self.rows = replace(
                self.rows, rows=np.sort(history.rows), times=plain_clock(history.times)
            )
        self.count = self.first = self.history_rows = history.nobs
        self.regimes = [Regime(row, row) for row in changes]
        self.fell_at = np.where(standing, np.inf, -np.inf)
        self.learnt, self.model = with_holidays(self.rows, holidays), model
        self._replay()
        self._schedule(self.count)

    @cached_property
    def regressors(self) -> Regressors:
        return Regressors(self.learnt, self.model, self.settings.season, self.holidays)

    def take(self, rows: Design) -> Steps:
        """Test rows until no subset stands. It may stop sooner."""
        if self.count >= self.due:
            self._relearn()
        regressors, rows = self.regressors, rows.take(slice(self.due - self.count))
        past, test = self.rows.take(slice(-regressors.reach, None)), self.test
        ticks = regressors.clock.carried_on(past).ticks
        ready = regressors.prepare(joined(past, rows), self.tick - ticks[-1])
        evidence, numbers = [], self.count - self.first + np.arange(rows.nobs)
        for row, number in enumerate(numbers.tolist(), past.nobs):
            if not (is_tested := self._is_tested[test.subsets]).all():
                test.keep(is_tested)
            test.take(regressors, ready, row, number)
            self.count, self.tick = self.count + 1, int(ready.ticks[row])
            evidence.append(self._log_evidence())
            self.fell_at[(evidence[-1] > self._bar) & (self.fell_at == np.inf)] = self.count
            if self.fell_at.max() < np.inf:
                break
        self._keep(rows.take(slice(count := len(evidence))))
        # Over the latest row's prior, the evidence stays level and the boundary rises.
        lift = -np.log(self._prior(numbers[:count]))
        statistics = np.maximum(np.array(evidence) + lift[:, None], 0) / np.log(10)
        return Steps(
            statistics, (self._bar + lift) / np.log(10), ready.is_scored[past.nobs :][:count]
        )

    def explain(self) -> tuple[int, Size]:
        """The rows since the change that has felled the last subset, and what changed."""
        (dates, kinds), subsets = self._factors(), self.test.subsets
        # The last to fall say roughly when, and the clearest of those that fell with them exactly.
        last = dates[self.fell_at[subsets] == self.count].max(axis=0)
        is_plausible = last >= last.max() - PLAUSIBLE
        lengths = self.count - self.first - self.test.evidence.starts
        held = self.fell_at[subsets] > self.count - lengths[is_plausible].max()
        best = np.where(held[:, None] & is_plausible, dates, -np.inf).argmax()
        own, place = divmod(int(best), dates.shape[1])
        kind, row = MEANS[int(kinds[:, own, place].argmax())], self.rows.nobs - int(lengths[place])
        seen = Trigger(row, kind, subsets[own], subsets[held], self._changes)
        row, size = describe(with_holidays(self.rows, self.holidays), self.regressors, seen)
        return self.rows.nobs - row, size

    def restart(self, length: int) -> None:
        """Go on from the next row. The last `length` belong to neither regime for sure."""
        self.regimes = [own for own in self.regimes if own.start > self.count - self.rows.nobs]
        self.regimes.append(Regime(self.count - length, self.count))
        self.first, self.fell_at[:] = self.count, np.inf
        self._replay()
        self._schedule(self.count)

    def catch_up(self, rows: Design) -> None:
        """Take rows that have been watched already, and so raise no alarm."""
        self.count += rows.nobs
        self._keep(rows)
        self._replay()

    @property
    def _bar(self) -> float:
        return -np.log(self.settings.alpha)

    @property
    def _is_tested(self) -> Bools:
        return self.fell_at > self.count - tuning.SHARED_ROWS

    @property
    def _changes(self) -> list[slice]:
        """For each regime that starts among the kept rows, those between its date and its start."""
        offset = self.count - self.rows.nobs
        return [slice(max(a - offset, 0), b - offset) for a, b in self.regimes if b > offset]

    def _keep(self, rows: Design) -> None:
        self.rows = joined(self.rows, rows).take(slice(-max(KEPT_ROWS, self.history_rows), None))

    def _relearn(self) -> None:
        self.learnt = with_holidays(self.rows.take(slice(-HELD_BACK)), self.holidays)
        self.model = self.settings.model(self.learnt)
        vars(self).pop("regressors", None)
        self._replay()
        self._schedule(self.count - HELD_BACK)

    def _schedule(self, learnt: int) -> None:
        """Set the row at which the model is next chosen.

        The model now rests on the rows before number `learnt`.
        """
        start = self.regimes[-1].start if self.regimes else 0
        more = max(int((learnt - start) * (tuning.RELEARN_GROWTH - 1)), HELD_BACK)
        self.due = learnt + more + HELD_BACK

    def _replay(self) -> None:
        """Run the test afresh on the kept rows."""
        regressors, offset, learnt = self.regressors, self.count - self.rows.nobs, self.learnt
        # Rows may have left since the model was chosen, and its clock starts at the first of those.
        gone = int(np.searchsorted(learnt.rows, self.rows.rows[0]))
        ends = joined(learnt.take(slice(gone)), self.rows.take(slice(1)))
        ready = regressors.prepare(self.rows, regressors.clock.carried_on(ends).ticks[-1])
        ready.is_learnt[: learnt.nobs - gone] &= ~self.model.outliers[gone:]
        for change in self._changes:
            ready.is_scored[change] = False
        self.test = SequentialTest.under(regressors, np.flatnonzero(self._is_tested))
        starts, watched = {own.start for own in self.regimes}, max(self.first, self.count - OLDEST)
        for row, number in enumerate(range(offset, self.count)):
            self.test.take(
                regressors, ready, row, number - self.first if number >= watched else None
            )
            if number + 1 in starts:
                self.test.start_regime(regressors)
        self.tick = int(ready.ticks[-1])

    def _prior(self, numbers: np.ndarray) -> Floats:
        """After m rows of history, row t gets m / t² of the prior. That sums to under 1."""
        return self.history_rows / (self.history_rows + numbers + 1.0) ** 2

    def _factors(self) -> Factors:
        dates, kinds = self.test.factors(self.regressors, self.count - self.first - 1)
        return Factors(dates + np.log(self._prior(self.test.evidence.starts)), kinds)

    def _log_evidence(self) -> Floats:
        """Each subset's log Bayes factor, summed over the candidate dates.

        If a larger subset has just fallen to a step, the odds that it is shared may raise that.
        """
        (dates, kinds), numbers = self._factors(), self.test.subsets
        top, subsets = dates.max(axis=1), self.rows.subsets[numbers]
        own = top + np.log(np.exp(np.maximum(dates - top[:, None], -50)).sum(axis=1))
        evidence = np.full(len(self.fell_at), -1e9)
        evidence[numbers], standing = own, self.fell_at[numbers] == np.inf
        for larger in np.flatnonzero(own > self._bar).tolist():
            place = dates[larger].argmax()
            inside = standing & (subsets <= subsets[larger]).all(axis=1)
            if inside.any() and MEANS[kinds[:, larger, place].argmax()] in ("level", "trend"):
                odds = self.test.shared_odds(larger, place)
                # A subset that lacks a cause is not the one on which the level rests.
                odds += tuning.LACKING_ODDS * self.regressors.lacks_a_cause[numbers]
                shared = np.where(inside, np.minimum(odds, own[larger]), -1e9)
                evidence[numbers] = np.maximum(evidence[numbers], shared)
        return evidence


def with_holidays(rows: Design, holidays: str | pd.Series | None) -> Design:
    """The rows with a column for each holiday that falls among them."""
    if holidays is None:
        return rows
    counts = holiday_counts(Clock.of(rows), holidays)
    return rows if counts.empty else replace(rows, holidays=counts.to_numpy())
