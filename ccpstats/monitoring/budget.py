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

        At a known date a step has the `_likeness` of its `height`. Another kind must be the known
        one; but new slopes show as noise where the terms are absent.
        """
        tests = np.full(np.shape(log_p), tuning.TESTS_PER_ROW)
        for number, event in enumerate(self.events, 1):
            is_alike = event.shift.kind in (kind, COEFFICIENTS if kind == NOISE else kind)
            if likeness := _likeness(height, event.height) if kind == LEVEL else float(is_alike):
                # These shares, too, sum to under 1 however many dates there are.
                at_date = self._row_shares(counts) * number * (number + 1) / likeness
                row, is_due = event.shift.row, likeness * (counts - starts) >= event.stop - starts
                tests = np.where(is_due & (starts == row), np.minimum(tests, at_date), tests)
        return np.asarray(-log_p - np.log(tests / share(kind, KINDS)))

    def _row_shares(self, counts: Ints) -> Floats:
        return self.history_rows / (self.history_rows + counts - self.first) ** 2.0


def _likeness(height: float | None, known: float) -> float:
    """The part of a known date's level that a step of this `height` has; all if not yet measured.

    Half the `known` height has all. A lower step takes rows in proportion to its inverse square to
    show, and is not due sooner: till then, the noise that picked the date could account for it.
    """
    if height is None:
        return 1.0
    return min(2 * height / known, 1) ** 2 if height * known > 0 else 0.0
