"""The findings of `monitor`: which subsets have fallen so far, and the alarms."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.formula import Design, Scope
from ccpstats.formula.coder import Coder
from ccpstats.model import Model
from ccpstats.model.family import require_family
from ccpstats.monitoring.alarms import Alarm
from ccpstats.monitoring.cusum import ClassicalWatch
from ccpstats.monitoring.screen import OLDEST
from ccpstats.monitoring.stream import Batch, Feed, Health
from ccpstats.monitoring.watch import InvarianceWatch, Steps
from ccpstats.time.clock import Clock
from ccpstats.time.labels import one_label_text

# The path keeps at most this many rows, evenly spaced.
PATH_ROWS = 1024
FAR_AHEAD = "The row for {} lies far ahead, and may be mistyped. It waits for a later one."
MISTYPED = "The row for {} is left out as mistyped, since earlier times came after it."


class WatchFindings:
    """`fallen` has the label at which each subset fell in this regime; None on the history."""

    UNSTORED = ("coder", "clock")
    # A last row whose time may be mistyped, and the feed as it would be after it.
    waiting: tuple[Feed, Batch] | None = None

    def __init__(
        self,
        history: Design,
        watch: InvarianceWatch | ClassicalWatch,
        feed: Feed,
        alpha: float,
        restarts: bool,
    ) -> None:
        self.design, self.watch, self.feed = history, watch, feed
        self.alpha, self.restarts, self.health = alpha, restarts, Health.after(history)
        self.history_notes: list[str] = []
        self.fallen: dict[int, Any] = {}
        self.alarms: list[Alarm] = []
        self.seen, self.stride = 0, 1
        self.labels: list[Any] = []  # of the latest rows
        self.path: list[tuple[int, Any, float, float, float]] = []
        self.latest: Any = None

    @property
    def kind(self) -> str:
        return "causal" if isinstance(self.watch, InvarianceWatch) else "OLS-CUSUM"

    @property
    def standing(self) -> list[int]:
        return [subset for subset in range(len(self.design.subsets)) if subset not in self.fallen]

    @property
    def chosen(self) -> tuple[Design, Model]:
        """The current model, after the rows on which it was chosen."""
        if isinstance(self.watch, InvarianceWatch):
            return self.watch.learnt, self.watch.model
        return self.design, Model.blank(self.design.nobs)

    @cached_property
    def clock(self) -> Clock:
        return Clock.of(self.design)

    def notes(self) -> list[str]:
        waiting = [FAR_AHEAD.format(one_label_text(self.waiting[0].time))] if self.waiting else []
        return [*self.history_notes, *self.health.notes(), *waiting]

    def update(self, frame: pd.DataFrame, scope: Scope, waits: bool = False) -> list[str]:
        """Return what to warn of. All that can refuse the rows comes before any change of state.

        If it `waits`, incomplete rows at the end are not taken, since they may yet be filled in.
        """
        if len(frame) == 0:
            return ["There are no new rows, so the feed may be stale."]
        vars(self).pop("views", None)  # what was stored of the summary and the tables
        if "coder" not in vars(self):
            assert self.design.recipe is not None
            self.coder = Coder.of(self.design.recipe, scope)
        feed, steps, doubts = self.feed, [], []
        if self.waiting and not self.waiting[0].count_known(frame[:1], self.design):
            feed, steps = self.waiting[0], [self.waiting]
        elif self.waiting and self.waiting[0].time not in feed.times(frame, self.design).labels:
            doubts.append(MISTYPED.format(one_label_text(self.waiting[0].time)))
        coding = self.design, self.clock, self.coder
        after, batch = feed.extended(frame, *coding)
        settled = np.append(batch.rows.rows, batch.excluded)
        if waits and len(settled) and (whole := settled.max() + 1) < after.count:
            return self.update(frame.iloc[: whole - feed.count], scope)
        if isinstance(self.watch, InvarianceWatch):
            require_family(batch.rows, self.watch.settings.family)
        if batch.ends_far_ahead:
            steps += [feed.extended(frame[:-1], *coding)] if len(frame) > 1 else []
            self.waiting = (steps[-1][0] if steps else feed).extended(frame[-1:], *coding)
            doubts.append(FAR_AHEAD.format(one_label_text(after.time)))
        else:
            steps, self.waiting = [*steps, (after, batch)], None
        return [*(doubt for step in steps for doubt in self._take(*step)), *doubts]

    def _take(self, feed: Feed, batch: Batch) -> list[str]:
        self.feed, rows, done = feed, batch.rows, 0
        while done < rows.nobs and self.standing:
            done += self._watch(rows.take(slice(done, None)))
        self.seen += rows.nobs - done
        self.latest = next(iter(rows.labels[-1:]), self.latest)
        return self.health.check(batch, self.design, self.coder.looks_back)

    def _watch(self, rows: Design) -> int:
        """Take some of these rows, up to the next alarm at most, and return their number."""
        standing, steps = np.array(self.standing), self.watch.take(rows)
        count, crossed = len(steps.boundary), np.abs(steps.statistics) > steps.boundary[:, None]
        labels = rows.labels[:count].tolist()
        falls = np.where(crossed.any(axis=0), crossed.argmax(axis=0), count)
        for subset in sorted(standing[falls[standing] < count].tolist(), key=falls.__getitem__):
            self.fallen[subset] = labels[falls[subset]]
        is_there = np.arange(count)[:, None] <= falls[standing]
        lowest = np.where(is_there, steps.statistics[:, standing], np.inf).min(axis=1)
        self._extend_path(steps._replace(statistics=lowest), rows)
        self.seen, self.labels = self.seen + count, [*self.labels, *labels][-2 * OLDEST :]
        if not self.standing:
            self._ring()
        return count

    def _ring(self) -> None:
        change = self.watch.explain()
        date = self.labels[-change.rows :][0]
        self.alarms.append(Alarm(self.labels[-1], date, change.size, change.shape))
        if self.restarts and isinstance(self.watch, InvarianceWatch):
            self.watch.restart(change)
            self.fallen = {}

    def _extend_path(self, steps: Steps, rows: Design) -> None:
        """Follow the subset against which there is the least evidence. An alarm's row stays."""
        numbers = self.seen + np.arange(len(steps.boundary))
        while numbers[-1] >= PATH_ROWS * self.stride:
            self.stride *= 2
            self.path = [p for p in self.path if p[0] % self.stride == 0 or abs(p[3]) > p[4]]
        is_alarm = np.abs(steps.statistics) > steps.boundary
        kept = np.flatnonzero((numbers % self.stride == 0) | is_alarm)
        values = numbers, rows.labels, rows.response, steps.statistics, steps.boundary
        self.path += zip(*(column[kept].tolist() for column in values), strict=True)
