"""A quick look at each new row, and the share of alpha against which its evidence is set.

The screen holds the model and the noise as they were last fitted, and tries many starts of a
change. It only says when an examination is worth making.

After ``m`` rows of history, row ``t`` has the share ``m / t ** 2`` of alpha, and these sum to under
1. Once a subset has fallen, the date of its change is known, and the others are tested there at a
level of their own.

References
----------
Brown, Durbin and Evans (1975), for recursive residuals.
Chu, Stinchcombe and White (1996), for a level that holds over an endless watch.
"""

from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.glm import GAUSSIAN
from ccpstats.formula import Design
from ccpstats.model import Shift
from ccpstats.model.bounds import share
from ccpstats.model.covariance import Covariance
from ccpstats.model.profile import Recursion
from ccpstats.model.refit import variables_of
from ccpstats.model.shapes import COEFFICIENTS, GRADUAL, LEVEL
from ccpstats.monitoring.examination import NOISE, Examination

KINDS = (LEVEL, GRADUAL, COEFFICIENTS, NOISE)
# A change may have started so many rows ago. The starts that are tried thin out with their age.
OLDEST, STARTS_PER_OCTAVE = 512, 4


class Finding(NamedTuple):
    """The `evidence` for a `shift` in the rows before number `stop`, and the shift's `height`."""

    evidence: float
    shift: Shift
    stop: int
    height: float


class Budget(NamedTuple):
    """The shares of alpha in a regime that is watched from the row `first`, after these `falls`."""

    alpha: float
    history_rows: int
    first: int
    falls: list[Finding]

    @property
    def events(self) -> list[Finding]:
        """The first fall to each distinct change."""
        events: list[Finding] = []
        for fall in self.falls:
            if not events or fall.shift.row >= events[-1].stop:
                events.append(fall)
        return events

    def boundary(self, counts: Ints) -> Floats:
        """The evidence at which a subset falls, at each of these `counts` of rows."""
        return -np.log(self.alpha * self._row_shares(counts))

    def evidence(
        self, kind: str, starts: Ints, counts: Ints, log_p: Floats, height: float | None = None
    ) -> Floats:
        """Minus the log of Bonferroni's bound, for changes of one `kind` from these `starts`.

        The subsets share the noise that picked a known date, so the change must outlast the rows
        that showed it. Chance alone would fade to half the known height in as many rows again.
        """
        tests = np.full(np.shape(log_p), tuning.TESTS_PER_ROW)
        for number, event in enumerate(self.events, 1):
            if likeness := _likeness(kind, height, event):
                rows_needed = tuning.CONFIRMING_AGE * (event.stop - event.shift.row) / likeness
                is_confirmed = (starts == event.shift.row) & (counts - starts >= rows_needed)
                # These shares, too, sum to under 1 however many dates there are.
                at_date = self._row_shares(counts) * number * (number + 1) / likeness
                tests = np.where(is_confirmed, np.minimum(tests, at_date), tests)
        return np.asarray(-log_p - np.log(tests / share(kind, KINDS)))

    def _row_shares(self, counts: Ints) -> Floats:
        return self.history_rows / (self.history_rows + counts - self.first) ** 2.0


def _likeness(kind: str, height: float | None, known: Finding) -> float:
    """The part of a `known` date's level that a change has. A `height` of None is not measured yet.

    A step has all from half the known height up. A lower one needs rows as its inverse square.
    """
    if kind != LEVEL:  # new slopes show as noise where their terms are absent
        return float(known.shift.kind in (kind, COEFFICIENTS if kind == NOISE else kind))
    if height is None:
        return 1.0
    return min(2 * height / known.height, 1) ** 2 if height * known.height > 0 else 0.0


class Screen:
    """Screens the rows of `both` from the place `first` on. The rows have these `numbers`.

    The `settled` ones at its start are as the `examination` has them, without their outliers.
    """

    def __init__(
        self, examination: Examination, both: Design, numbers: Ints, settled: int, first: int
    ) -> None:
        self._examination, self._numbers, self._first = examination, numbers, first
        parts = examination.fit.parts
        carried, clock = examination.carried, examination.carried.clock(both)
        variables = variables_of(both, carried.space.blank, despiked=False)[0]
        variables[:, :settled] = carried.space.variables[:, :settled]
        self.data, columns, scale = carried.observed(both, clock, variables, settled)
        self._covariance = Covariance(clock.ticks, scale, parts.ar, parts.wander, parts.ratio)
        whitened = self._covariance.whiten(columns)
        self._mean = Recursion(whitened[:-1], whitened[-1], first, examination.fit.data.floor)
        # The scale may have followed a change in the noise, which must still show in the sizes.
        known = carried.known_scale(both, clock, variables)
        self._sizes = np.abs(self._mean.errors) * scale / known
        self.kinds = [LEVEL, GRADUAL] if self.data.has_constant else []
        if self.data.shifting.any():
            self.kinds.append(COEFFICIENTS)
        # The dispersion of counts is free.
        if examination.window.space.blank.family == GAUSSIAN:
            self.kinds.append(NOISE)

    def ratios(self, kind: str, since: int, known: list[int]) -> tuple[Ints, Floats]:
        """The starts from the number `since` on, and by row their ratios; 0 where not tried.

        The dates that are `known` are not thinned out.
        """
        numbers, width = self._numbers, self.data.width(shift := Shift(0, kind))
        starts = np.arange(max(since, numbers[self._first] - OLDEST), numbers[-1] + 1)
        ages = numbers[self._first :, None] + 1 - starts
        spacing = 2 ** np.log2(np.maximum(ages // STARTS_PER_OCTAVE, width)).astype(int)
        # The first rows of a ramp or of new slopes look like an outlier.
        fewest = tuning.SHORTEST_EPISODE if kind == LEVEL else self._examination.window.shortest
        is_tried = (starts % spacing == 0) | np.isin(starts, known)
        is_tried &= (ages >= fewest) & (ages <= OLDEST)
        starts, is_tried = starts[is_tried.any(axis=0)], is_tried[:, is_tried.any(axis=0)]
        if len(starts) == 0:
            return starts, np.zeros(is_tried.shape)
        places = numbers.searchsorted(starts)
        rows = np.arange(min(places[0], self._first), len(numbers))
        rises = np.clip(rows - places[:, None] + 1, 0, None if kind == GRADUAL else 1)
        paths = rises[:, None] * self.data.breaking(shift)[:, rows]
        if kind == NOISE:
            return starts, np.where(is_tried, self._of_sizes().ratios(paths), 0)
        whitened = self._covariance.whiten_last(paths.reshape(-1, len(rows)))
        return starts, np.where(is_tried, self._mean.ratios(whitened.reshape(paths.shape)), 0)

    def _of_sizes(self) -> Recursion:
        """The regression of the roots of the errors' sizes on a level for each regime."""
        sizes = np.minimum(self._sizes, tuning.CLIP * self._sizes[: self._first].mean())
        starts = np.array([0, *{change.row for change in self._examination.earlier}])
        levels = (np.arange(len(sizes)) >= starts[:, None]).astype(float)
        return Recursion(levels, np.sqrt(sizes), self._first, 1e-14)
