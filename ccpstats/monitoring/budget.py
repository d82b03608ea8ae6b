"""How alpha is shared out over the rows to come, and over the changes that are tried at each.

After m rows of history, row t has ``m / t ** 2`` of it, which sums to under 1. Once a subset has
fallen, the date of its change is known, and the others are tested there at a level of their own.
"""

from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.adjust import Shift
from ccpstats.adjust.bounds import share
from ccpstats.adjust.shapes import COEFFICIENTS, GRADUAL, LEVEL
from ccpstats.arrays import Floats, Ints
from ccpstats.monitoring.examination import NOISE

KINDS = (LEVEL, GRADUAL, COEFFICIENTS, NOISE)


class Finding(NamedTuple):
    """The `evidence` for a `shift` in the rows before number `stop`, and the shift's `height`."""

    evidence: float
    shift: Shift
    stop: int
    height: float


class Budget(NamedTuple):
    """That of a regime which is watched from the row `first`, and has had these `falls`."""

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
