"""The default search: the fewest regimes such that each has an invariant subset.

References
----------
Huang, Peters and Pfister (2024), for the definition of a causal change point.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from ccpstats.intervals import Interval
from ccpstats.search.base import Evidence, Method, Problem, Segmentation
from ccpstats.search.locate import Locator


@dataclass(frozen=True)
class Partition(Method):
    """Split until every regime has an invariant subset, then merge what need not be apart.

    Examples
    --------
    >>> from ccpstats import ccp, datasets
    >>> ccp("volume ~ 1", datasets.load_nile(), method=Partition()).breakpoints
    array([28])
    """

    default_test: ClassVar[str] = "scan"
    default_min_size: ClassVar[float] = 0.05
    serves_glms: ClassVar[bool] = True

    @property
    def title(self) -> str:
        return "partition"

    def search(self, problem: Problem, candidates: list[int]) -> Segmentation:
        search = FewestRegimes(
            problem.whole,
            passes=problem.tester.passes,
            stability=problem.tester.stability,
            locate=Locator(problem).locate,
            has_room=lambda interval: (
                len(interval) >= 2 * problem.min_size or bool(problem.dates_in(interval))
            ),
            alpha=problem.alpha,
        )
        return Segmentation(search.points())

    def evidence(self, problem: Problem, found: Segmentation, row: int) -> Evidence:
        """Report the test that decided: whether the rows around `row` pass as one regime."""
        interval = found.around(row, problem.whole)
        decided = problem.tester.test.searches_dates or row in found.points
        return Evidence(interval, None if decided else row, len({*found.points, row}))


@dataclass(frozen=True)
class FewestRegimes:
    """The search itself. An interval `passes` at a level; `stability` is its best log p-value.

    `locate` dates a change in an interval that `has_room` for one. The points share `alpha` evenly.
    """

    whole: Interval
    passes: Callable[[Interval, float], bool]
    stability: Callable[[Interval], float]
    locate: Callable[[Interval], int]
    has_room: Callable[[Interval], bool]
    alpha: float

    def points(self) -> list[int]:
        points, seen = self.split_until_stable(self.whole), []
        while points not in seen:
            seen.append(points)
            points = self.improve(points)
        # The moves may have gone round in a circle, and stopped at a point that is not needed.
        while points and (fewer := self.drop_one(points, self.alpha / len(points))) != points:
            points = fewer
        return points

    def split_until_stable(self, interval: Interval) -> list[int]:
        if not self.needs_split(interval, self.alpha):
            return []
        point = self.locate(interval)
        before, after = interval.split(point)
        return [*self.split_until_stable(before), point, *self.split_until_stable(after)]

    def needs_split(self, interval: Interval, level: float) -> bool:
        return self.has_room(interval) and not self.passes(interval, level)

    def both_pass(self, interval: Interval, point: int, level: float) -> bool:
        return all(self.passes(side, level) for side in interval.split(point))

    def improve(self, points: list[int]) -> list[int]:
        """Make the first move that changes anything."""
        if not points:
            return points
        level = self.alpha / len(points)
        for move in (self.drop_one, self.join_two, self.relocate, self.split_again):
            if (moved := move(points, level)) != points:
                return moved
        return points

    def drop_one(self, points: list[int], level: float) -> list[int]:
        around = dict(zip(points, self.whole.around(points), strict=True))
        needless = [point for point in points if self.passes(around[point], level)]
        weakest = max(needless, key=lambda point: self.stability(around[point]), default=None)
        return [point for point in points if point != weakest]

    def join_two(self, points: list[int], level: float) -> list[int]:
        edges = [self.whole.start, *points, self.whole.stop]
        for first in range(len(points) - 1):
            interval = Interval(edges[first], edges[first + 3])
            if not self.has_room(interval):
                continue
            point = self.locate(interval)
            if self.both_pass(interval, point, level):
                return [*points[:first], point, *points[first + 2 :]]
        return points

    def relocate(self, points: list[int], level: float) -> list[int]:
        points = list(points)
        for place, point in enumerate(points):
            interval = self.whole.around(points)[place]
            if not self.has_room(interval):  # the model's dates may lie close on either side
                continue
            moved = self.locate(interval)
            if self.both_pass(interval, moved, level) or not self.both_pass(interval, point, level):
                points[place] = moved
        return points

    def split_again(self, points: list[int], level: float) -> list[int]:
        """Moving a point can leave a regime that fails, even at the next point's level."""
        level = self.alpha / (len(points) + 1)
        for regime in self.whole.split(*points):
            if self.needs_split(regime, level):
                return sorted([*points, self.locate(regime)])
        return points
