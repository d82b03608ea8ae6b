"""The findings of `monitor`: which subsets have fallen so far, and when."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.adjust import Model, choose_model
from ccpstats.analysis.causal import CausalFindings
from ccpstats.analysis.notes import dropped_notes, screening_notes
from ccpstats.arrays import Floats
from ccpstats.design import Scope
from ccpstats.design.coder import Coder
from ccpstats.design.stream import Stream
from ccpstats.engines.basis import condition
from ccpstats.errors import CCPError, counted
from ccpstats.sequential import CusumWatch, Steps, SubsetWatch
from ccpstats.sequential.columns import Columns, Prepared
from ccpstats.sequential.watch import MEMORY

MONITOR_TYPES = ("causal", "OLS-CUSUM")
# Tuned: a subset falls on the history itself at this share of alpha.
HISTORY_SHARE = 0.02
# The path keeps at most this many rows, evenly spaced.
PATH_ROWS = 1024
NUMBERS_AT_ONCE = 2**16


class MonitorFindings:
    """`watches` has the subsets still standing, and `fallen` the label at which each other fell."""

    WORKING = ("columns", "coder")

    def __init__(self, history: CausalFindings, kind: str, scope: Scope) -> None:
        design, alpha, is_causal = history.design, history.settings.alpha, kind == "causal"
        if condition(np.vstack([design.exog.T, design.response]), design.ncoef).fits_perfectly:
            raise CCPError(
                "The terms fit the history exactly, so there is no noise to test against."
            )
        self.design, self.kind, self.alpha = design, kind, alpha
        self.model = (
            _model(history) if is_causal else Model.blank(np.zeros(design.nobs, dtype=bool))
        )
        self.doubts = history.doubts if is_causal else list(design.doubts)
        self.history_notes = [*dropped_notes(design), *screening_notes(design, history.unscreened)]
        self.coder: Coder | None = None
        self.stream = Stream.after(design, self._coder(scope))
        variables = self.columns.catalogue.variables
        self.tail = variables[:, -self.columns.reach :].copy()
        self.watches: dict[int, Any] = {}
        # A subset that fell on the history has no label.
        self.fallen: dict[int, Any] = {}
        if is_causal:
            self._start(history, variables)
        else:
            ready = self.columns.prepare(np.hstack([variables[:, :1], variables]), 0)
            self.watches[0] = CusumWatch.after(ready.columns, ready.response, alpha)
        self.seen, self.dropped, self.stride = 0, 0, 1
        self.labels: list[Any] = []  # of the latest rows
        self.path: list[tuple[int, Any, float, float, float]] = []
        self.latest: Any = None
        self.alarm: Any = None
        self.date: Any = None

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.design, self.model, jitter=self.kind == "causal")

    def update(self, frame: pd.DataFrame, scope: Scope) -> None:
        """Everything that can refuse the rows comes before the first change of state."""
        if len(frame) == 0:
            return
        self.stream, batch = self.stream.extended(frame, self.design, self._coder(scope))
        self.dropped += batch.dropped
        size = max(NUMBERS_AT_ONCE // len(self.columns.masks(0)[0]) ** 2, 64)
        for first in range(0, len(batch.labels), size):
            variables = batch.variables[:, first : first + size]
            if self.watches:
                self._watch(variables, batch.labels[first : first + size])
            self.seen += variables.shape[1]
        self.latest = next(iter(batch.labels[-1:]), self.latest)

    def notes(self) -> list[str]:
        dropped = f"{counted(self.dropped, 'new row')} dropped for missing values."
        return [*self.doubts, *self.history_notes, *[dropped] * bool(self.dropped)]

    def _coder(self, scope: Scope) -> Coder:
        if getattr(self, "coder", None) is None:
            assert self.design.recipe is not None
            self.coder = Coder.of(self.design.recipe, scope)
        assert self.coder is not None
        return self.coder

    def _start(self, history: CausalFindings, variables: Floats) -> None:
        reach, log_p = self.columns.reach, history.log_pvalues(self.design.whole)
        ready = self.columns.prepare(variables, reach - self.design.nobs)
        rows = self.model.usable()[reach:]
        ready = Prepared._make(part[..., rows] for part in ready)
        if len(ready.response) < 2 * len(ready.columns) + 4:
            raise CCPError(f"The history of {self.design.nobs} rows is too short for this model.")
        for subset, own in enumerate(log_p):
            if own < min(np.log(HISTORY_SHARE * self.alpha), log_p.max()):
                self.fallen[subset] = None
            else:
                columns, response, shapes, _ = self._own(ready, subset)
                self.watches[subset] = SubsetWatch.after(
                    columns, response, shapes, self.model.clusters, self.alpha
                )

    def _own(self, ready: Prepared, subset: int) -> Prepared:
        columns, shapes = self.columns.masks(subset)
        return ready._replace(columns=ready.columns[columns], shapes=ready.shapes[shapes])

    def _watch(self, variables: Floats, labels: pd.Index) -> None:
        both = np.hstack([self.tail, variables])
        ready, self.tail = (
            self.columns.prepare(both, self.seen),
            both[:, -self.columns.reach :].copy(),
        )
        steps = {s: watch.take(*self._own(ready, s)) for s, watch in self.watches.items()}
        longest = max(steps, key=lambda subset: (len(steps[subset].statistic), -subset))
        count = len(steps[longest].statistic)
        self.labels = [*self.labels, *labels[max(count - MEMORY, 0) : count]][-MEMORY:]
        if is_over := all(own.crossed for own in steps.values()):
            self.alarm, self.date = (
                self.labels[-1],
                self.labels[-self.watches[longest].rows_since_change()],
            )
        self._extend_path(list(steps.values()), variables[-1], labels, is_over)
        for subset, own in sorted(steps.items(), key=lambda pair: len(pair[1].statistic)):
            if own.crossed:
                self.fallen[subset] = next(iter(labels[len(own.statistic) - 1 :]))
                del self.watches[subset]

    def _extend_path(
        self, steps: list[Steps], response: Floats, labels: pd.Index, is_over: bool
    ) -> None:
        """Follow the subset against which there is the least evidence."""
        boundary = max((own.boundary for own in steps), key=len)
        lowest = np.full(len(boundary), np.inf)
        for own in steps:
            lowest[: len(own.statistic)] = np.minimum(lowest[: len(own.statistic)], own.statistic)
        while self.seen + len(lowest) > PATH_ROWS * self.stride:
            self.stride *= 2
            self.path = [point for point in self.path if point[0] % self.stride == 0]
        numbers = self.seen + np.arange(len(lowest))
        kept = np.flatnonzero((numbers % self.stride == 0) | (is_over & (numbers == numbers[-1])))
        values = (part[kept].tolist() for part in (numbers, labels, response, lowest, boundary))
        self.path += zip(*values, strict=True)


def _model(history: CausalFindings) -> Model:
    """Require a history without a causal change, and take its adjustments."""
    design = history.design
    if history.points:
        date = design.date(history.points[-1])
        raise CCPError(
            f"The history has a causal change at {date}, so it shows no one mechanism to watch. "
            f"Start the history from {date}."
        )
    if "family" in history.model.names:
        menu = history.settings.menu
        return choose_model(design, menu._replace(allowed=set(menu.allowed) - {"family"}))
    return history.model
