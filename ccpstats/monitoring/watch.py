"""The causal watch: it keeps the latest rows, and tests the standing subsets after each of them.

The screen looks at every row, and calls for an examination where its evidence passes the boundary.
Only an examination makes a subset fall, and its model then serves the screen for the next rows.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.glm import FAMILIES
from ccpstats.formula import Design
from ccpstats.formula.holidays import with_holidays
from ccpstats.inference.tails import chi2_log_sf
from ccpstats.model import Model, Shift
from ccpstats.model.shapes import COEFFICIENTS, GRADUAL
from ccpstats.monitoring.alarms import Description, likeliest, size_and_shape
from ccpstats.monitoring.examination import NOISE, UNFINISHED, Examination, Window
from ccpstats.monitoring.screen import KINDS, Budget, Finding, Screen
from ccpstats.monitoring.stream import joined, plain_clock
from ccpstats.settings import Settings

# A model is fitted to three years of days, or to the history's length if that is more.
WINDOW_ROWS = 1200
# For speed: rows are screened in blocks of so many, and a model serves for at least so many.
BLOCK_ROWS, FEWEST_ROWS = 64, 12


class Steps(NamedTuple):
    """By row, each subset's `statistics` and their `boundary`."""

    statistics: Floats
    boundary: Floats


class Look(NamedTuple):
    """A subset's last examination, of the rows before number `stop` with the `suspected` shift.

    Each shift that fell short is not examined again before the count that `waits` has for it.
    """

    stop: int
    suspected: Shift | None = None
    waits: tuple[tuple[Finding, int], ...] = ()


class Suspects(NamedTuple):
    """By row and by kind, the screen's most `evidence` and the `starts` that have it."""

    evidence: Floats
    starts: Ints

    def at(self, row: int, least: float = -np.inf) -> list[Shift]:
        """The shifts with more than the `least` evidence, from the strongest down."""
        shifts = [
            Shift(start, kind, length=UNFINISHED if kind == GRADUAL else 1)
            for start, kind in zip(self.starts[row].tolist(), KINDS, strict=True)
        ]
        return [shifts[k] for k in np.argsort(-self.evidence[row]) if self.evidence[row, k] > least]

    def in_mean(self, row: int) -> Shift | None:
        return next((shift for shift in self.at(row) if shift.kind != NOISE), None)


class InvarianceWatch:
    """Rows are numbered from the history's first, and the `rows` end before number `count`.

    The current regime is watched from row `first`, and follows the earlier `changes`. Each subset
    that stands has its last look, and each other that has fallen since then its finding.
    """

    UNSTORED = ("_examinations",)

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
            in_order, times = np.sort(history.rows), plain_clock(history.times)
            self.rows = replace(self.rows, rows=in_order, times=times)
        self.count = self.first = self.history_rows = history.nobs
        self.changes = [Shift(row, COEFFICIENTS) for row in changes]
        self.learnt, self.model = with_holidays(self.rows, holidays), model
        self.falls: dict[int, Finding] = {}
        self.go_on(np.flatnonzero(standing).tolist())

    def go_on(self, subsets: Iterable[int]) -> None:
        """Watch these `subsets`, each under a model of the rows so far, until the next is due."""
        self.looks = dict.fromkeys(subsets, Look(self.count))
        self._examinations.clear()
        regime = self.count - max((change.row for change in self.changes), default=0)
        growth = min(regime, self._window_rows) * (tuning.RELEARN_GROWTH - 1)
        self.due = self.count + max(int(growth), FEWEST_ROWS)

    def take(self, rows: Design) -> Steps:
        """Test some of these rows: up to the end of a block, or until a subset falls."""
        rows = rows.take(slice(min(self.due - self.count, BLOCK_ROWS - self.count % BLOCK_ROWS)))
        in_range = int(np.append(self._is_in_range(rows.response), False).argmin())
        counts = self.count + 1 + np.arange(max(in_range, 1))
        boundary, suspected = self._budget.boundary(counts), dict[int, Shift | None]()
        self.rows, self.count = joined(self.rows, rows.take(slice(len(counts)))), int(counts[-1])
        evidence: Floats = np.zeros((1, len(self.rows.subsets)))
        if in_range:
            evidence, suspected = self._test(counts)
        stop = self.rows.nobs - len(counts) + len(evidence)  # the rest were not tested
        kept = int(self._window_rows * tuning.RELEARN_GROWTH)
        self.rows = self.rows.take(slice(max(stop - kept, 0), stop))
        self.count = int(counts[len(evidence) - 1])
        if self.looks and (self.count == self.due or not in_range):
            self.learnt = self._rows_before(self.count)
            self.model = self.settings.model(self.learnt)
            self.go_on(self.looks)
            # A change that has just begun must not pass for noise in the new models.
            self.looks = {subset: Look(self.count, suspected.get(subset)) for subset in self.looks}
        return Steps(evidence / np.log(10), boundary[: len(evidence)] / np.log(10))

    def explain(self) -> Description:
        """Describe the last change, in the subset that was the first to show it."""
        start = self._budget.falls[-1].shift.row
        subset = min(
            (subset for subset, fall in self.falls.items() if fall.stop > start),
            key=lambda subset: (self.falls[subset].stop, -self.falls[subset].evidence),
        )

        def examined(shift: Shift) -> Examination:
            suspected = None if shift.kind == NOISE else shift
            return self._examination(subset, Look(self.count, suspected))

        # The screen's starts are sparse, and its kinds are alike in their first rows.
        shift = likeliest(examined(self.falls[subset].shift), self.falls[subset].shift, self.first)
        size, shape = size_and_shape(examined(shift), shift)
        return Description(self.count - shift.row, size, shape)

    def restart(self, change: Description) -> None:
        """Go on from the next row, with every coefficient free to differ since the `change`."""
        row = self.count - change.rows
        self.changes = [shift for shift in self.changes if shift.row > self.count - self.rows.nobs]
        self.changes.append(Shift(row, COEFFICIENTS))
        # It may still be building up, whatever its first rows looked like, and for any length.
        lengths = change.rows, 2 * change.rows, 4 * change.rows, UNFINISHED
        self.changes += [Shift(row, GRADUAL, length=length) for length in lengths]
        self.first, self.falls = self.count, {}
        self.go_on(range(len(self.rows.subsets)))

    def _test(self, counts: Ints) -> tuple[Floats, dict[int, Shift | None]]:
        """The evidence by row and subset until one falls; and each one's likeliest shift then."""
        evidence, budget = np.zeros((len(counts), len(self.rows.subsets))), self._budget
        suspects = {subset: self._screened(subset, counts) for subset in self.looks}
        boundary = budget.boundary(counts)
        for row, count in enumerate(counts.tolist()):
            for subset, found in suspects.items():
                waiting = [old.evidence for old, until in self.looks[subset].waits if count < until]
                evidence[row, subset] = max(found.evidence[row].max(), 0, *waiting)
                if found.evidence[row].max() > boundary[row]:
                    look, shifts = Look(count, found.in_mean(row)), found.at(row, boundary[row])
                    evidence[row, subset] = max(self._examine(subset, look, shifts, budget), 0)
                    if subset in self.looks and count < self.count:
                        later = self._screened(subset, counts[row + 1 :])
                        found.evidence[row + 1 :], found.starts[row + 1 :] = later
            if len(self.looks) < len(suspects):
                break
        return evidence[: row + 1], {s: found.in_mean(row) for s, found in suspects.items()}

    def _examine(self, subset: int, look: Look, shifts: list[Shift], budget: Budget) -> float:
        """Test the `shifts`, let the subset fall or wait, and return the most evidence."""
        examination, count = self._examination(subset, look), np.array(look.stop)
        waits = {found.shift.kind: (found, until) for found, until in self.looks[subset].waits}
        findings, boundary = [], float(budget.boundary(count))
        for shift in shifts:
            log_p, height = examination.test(shift)
            tested = np.array(shift.row), count, np.array(log_p)
            evidence = float(budget.evidence(shift.kind, *tested, height))
            findings.append(Finding(evidence, shift, look.stop, height))
            # For speed, it waits for half the rows that it would need at its pace so far.
            lacking = min((boundary - evidence) / (1e-9 - log_p), 1) * (look.stop - shift.row)
            waits[shift.kind] = findings[-1], look.stop + int(lacking / 2)
        self.looks[subset] = look._replace(waits=tuple(waits.values()))
        if max(findings).evidence > boundary:
            self.falls[subset] = max(findings)
            del self.looks[subset], self._examinations[subset]
        return max(findings).evidence

    def _screened(self, subset: int, counts: Ints) -> Suspects:
        """Screen the last rows, which have these `counts`."""
        screen, budget, shape = self._screen(subset), self._budget, (len(counts), len(KINDS))
        found = Suspects(np.full(shape, -np.inf), np.zeros(shape, int))
        known = [event.shift.row for event in budget.events]
        for kind in screen.kinds:
            starts, ratios = screen.ratios(kind, self.first, known)
            ratios, evidence = ratios[-len(counts) :], np.full((len(counts), len(starts)), -np.inf)
            for (_, shift, count, _), until in self.looks[subset].waits:
                is_alike = (starts <= shift.row + (count - shift.row) // 4) & (shift.kind == kind)
                ratios[np.ix_(counts < until, is_alike)] = 0
            is_best = ratios == ratios.max(axis=1, keepdims=True, initial=0)
            rows, places = np.nonzero((is_best | np.isin(starts, known)) & (ratios > 0))
            log_p = chi2_log_sf(ratios[rows, places], screen.data.width(Shift(0, kind)))
            evidence[rows, places] = budget.evidence(kind, starts[places], counts[rows], log_p)
            if len(starts):
                found.evidence[:, KINDS.index(kind)] = evidence.max(axis=1)
                found.starts[:, KINDS.index(kind)] = starts[evidence.argmax(axis=1)]
        return found

    def _screen(self, subset: int) -> Screen:
        """Screen the last block. It starts at a fixed row, so that batches do not matter."""
        examination = self._examination(subset, look := self.looks[subset])
        # The last rows may have looked like outliers, and yet be the start of a change.
        later = np.arange(look.stop - tuning.SHORTEST_EPISODE, self.count)
        settled = int(examination.window.numbers.searchsorted(later[0]))
        both = joined(
            examination.window.rows.take(slice(settled)), self.rows.take(later - self.count)
        )
        numbers = np.append(examination.window.numbers[:settled], later)
        first = numbers.searchsorted(max(look.stop, (self.count - 1) // BLOCK_ROWS * BLOCK_ROWS))
        return Screen(examination, with_holidays(both, self.holidays), numbers, settled, int(first))

    @cached_property
    def _examinations(self) -> dict[int, tuple[Look, Examination]]:
        """Each subset's last examination. It can be made again, and so is not stored."""
        return {}

    def _examination(self, subset: int, look: Look) -> Examination:
        known, look = self._examinations, look._replace(waits=())
        if subset not in known or known[subset][0] != look:
            shared = (made.window for other, made in known.values() if other.stop == look.stop)
            window = next(shared, None) or Window(
                self._rows_before(look.stop), look.stop, self.model, self.settings.model_options
            )
            known[subset] = look, Examination(window, subset, self.changes, look.suspected)
        return known[subset][1]

    @property
    def _budget(self) -> Budget:
        return Budget(self.settings.alpha, self.history_rows, self.first, [*self.falls.values()])

    @property
    def _window_rows(self) -> int:
        return max(WINDOW_ROWS, self.history_rows)

    def _rows_before(self, count: int) -> Design:
        stop = self.rows.nobs - (self.count - count)
        rows = self.rows.take(slice(max(stop - self._window_rows, 0), stop))
        return with_holidays(rows, self.holidays)

    def _is_in_range(self, response: Floats) -> Bools:
        """Mask the values that the model's family or its log can take. Others need a new model."""
        if family := FAMILIES[self.model.family]:
            return family.allows(response)
        return response + (np.inf if self.model.log_offset is None else self.model.log_offset) > 0
