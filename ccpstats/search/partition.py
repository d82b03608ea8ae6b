"""The default search: the fewest regimes such that each has an invariant subset."""

from dataclasses import dataclass
from typing import ClassVar

from ccpstats import tuning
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
        search = _Search(problem)
        points = search.split_until_stable(problem.whole)
        seen = []
        while points not in seen:
            seen.append(points)
            points = search.improve(points)
        return Segmentation(points)

    def evidence(self, problem: Problem, found: Segmentation, row: int) -> Evidence:
        """Report the test that decided: whether the rows around `row` pass as one regime."""
        interval = found.around(row, problem.whole)
        decided = problem.tester.test.searches_dates or row in found.points
        return Evidence(interval, None if decided else row, len({*found.points, row}))


class _Search:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.tester, self.whole = problem, problem.tester, problem.whole
        self.locate, self.both_pass = Locator(problem).locate, problem.both_pass

    def split_until_stable(self, interval: Interval) -> list[int]:
        if not self.needs_split(interval, self.problem.alpha):
            return []
        point = self.locate(interval)
        before, after = interval.split(point)
        return [*self.split_until_stable(before), point, *self.split_until_stable(after)]

    def needs_split(self, interval: Interval, level: float) -> bool:
        fits = len(interval) >= 2 * self.problem.min_size or bool(self.problem.dates_in(interval))
        return fits and not self.tester.passes(interval, level)

    def improve(self, points: list[int]) -> list[int]:
        """Make the first move that changes anything."""
        if not points:
            return points
        level = _level(self.problem, len(points))
        for move in (self.drop_one, self.join_two, self.relocate, self.split_again):
            if (moved := move(points, level)) != points:
                return moved
        return points

    def drop_one(self, points: list[int], level: float) -> list[int]:
        around = dict(zip(points, self.whole.around(points), strict=True))
        needless = [point for point in points if self.tester.passes(around[point], level)]
        weakest = max(
            needless, key=lambda point: self.tester.stability(around[point]), default=None
        )
        return [point for point in points if point != weakest]

    def join_two(self, points: list[int], level: float) -> list[int]:
        edges = [self.whole.start, *points, self.whole.stop]
        for first in range(len(points) - 1):
            interval = Interval(edges[first], edges[first + 3])
            point = self.locate(interval)
            if self.both_pass(interval, point, level):
                return [*points[:first], point, *points[first + 2 :]]
        return points

    def relocate(self, points: list[int], level: float) -> list[int]:
        points = list(points)
        for place, point in enumerate(points):
            interval = self.whole.around(points)[place]
            moved = self.locate(interval)
            if self.both_pass(interval, moved, level) or not self.both_pass(interval, point, level):
                points[place] = moved
        return points

    def split_again(self, points: list[int], level: float) -> list[int]:
        """Moving a point can leave a regime that fails, even at the next point's level."""
        level = _level(self.problem, len(points) + 1)
        for regime in self.whole.split(*points):
            if self.needs_split(regime, level):
                return sorted([*points, self.locate(regime)])
        return points


def _level(problem: Problem, points: int) -> float:
    """The level at which each of so many `points` must be needed."""
    return problem.alpha / (
        min(points, tuning.MOST_SHARES) if problem.tester.sample.episodes else points
    )
