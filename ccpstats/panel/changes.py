"""One list of common changes, from the deviations, the dates' means and Bai and Perron's dating."""

from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.explain.verdicts import NONE_HELD, Verdict
from ccpstats.intervals import Interval
from ccpstats.panel.common import CommonChanges
from ccpstats.panel.level import LevelTests


class Dated(NamedTuple):
    """The dates of the causal changes: those that the deviations show, and the `level` alone."""

    deviations: list[int]
    level: list[int]

    @property
    def points(self) -> list[int]:
        return sorted([*self.deviations, *self.level])


def reach(common: CommonChanges) -> int:
    """Changes fewer than this many dates apart count as one."""
    return max(common.settings.min_size, min(3, common.panel.whole.stop // 4))


def causal_dates(common: CommonChanges, tests: LevelTests) -> Dated:
    """The deviations' change points, and those shifts in the level that are causal.

    A shift of the reference's level is causal if every otherwise stable subset has it.
    """
    level = np.log(tests.findings.settings.alpha)
    shifts = [
        date
        for date in tests.findings.points
        if all(abs(date - point) >= reach(common) for point in common.points)
        and tests.found_at(date)[common.accepted].max() < level
    ]
    return Dated(common.points, shifts)


def verdict_of(
    common: CommonChanges, tests: LevelTests, stable: int | None, window: Interval, date: int
) -> Verdict:
    """Judge a break across which the subset `stable` holds, by whether another term moved."""
    if stable is None:
        return NONE_HELD
    design, level = common.panel.design, tests.findings
    others = [
        t for t in np.flatnonzero(~common.subsets[stable]).tolist() if t in common.panel.owners
    ]
    limit = np.log(tuning.MOVED_LEVEL / max(2 * len(others), 1))
    moved = {
        t
        for t in others
        if min(common.moved(window, stable, t, date), tests.moved(stable, t, date)) < limit
    }
    near = [
        v
        for c, v in zip(level.changes, level.verdicts, strict=True)
        if abs(c.row - date) < reach(common)
    ]
    moved |= {design.terms.index(name) for verdict in near for name in level.moved(verdict)}
    if moved:
        return Verdict("non-causal", tuple(sorted(moved)))
    reason = next((verdict.reason for verdict in near if verdict.reason), "it could be chance")
    return Verdict("undecided", reason=reason)
