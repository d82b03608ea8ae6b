"""One list of common changes, from the deviations, the dates' means and Bai and Perron's dating."""

from typing import NamedTuple

import numpy as np

from ccpstats.analysis import CausalFindings
from ccpstats.intervals import Interval
from ccpstats.panel.common import CommonChanges
from ccpstats.panel.level import LevelTests


class Dated(NamedTuple):
    """The dates of the causal changes: those that the `deviations` give, and the `level`."""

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
    points = list(common.points)
    for number, point in enumerate(common.points):
        window = common.panel.whole.around(points)[number]
        points[number] = _sharper_date(common, tests.findings, window, point)
    moved = set(points) - set(common.points)
    return Dated([point for point in points if point not in moved], sorted({*shifts, *moved}))


def _sharper_date(common: CommonChanges, level: CausalFindings, window: Interval, date: int) -> int:
    """The `level`'s date for the same change, if that rules this `date` out and is no vaguer."""
    for number, own in enumerate(level.points):
        if 0 < abs(own - date) < reach(common) and own in window.interior(common.settings.min_size):
            first, last = level.bounds(0.05)[number]
            earliest, latest = common.bounds(window, date, 0.05)
            if not first <= date <= last and last - first <= latest - earliest:
                return own
    return date
